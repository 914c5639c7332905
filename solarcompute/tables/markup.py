"""XML that lists records: each child of the root is a row, and its children are the cells. It is read as a stream."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from solarcompute.errors import InputError
from solarcompute.tables.delimited import LONGEST_LINE, encoding_of
from solarcompute.tables.headers import Layout, OtherTableError
from solarcompute.tables.schema import RawBatch

BATCH_RECORDS, _BLOCK_BYTES, _MOST_TAGS = 50_000, 1 << 20, 10_000
_OPENING = re.compile(r"\s*(<\?xml|<!DOCTYPE|<!--|<[^<>]+>\s*<)")
_RECORD, _CELL = 2, 3  # depths


def is_xml(start: bytes) -> bool:
    return bool(_OPENING.match(start[:1000].decode(encoding_of(start), "ignore")))


class _Records:
    """Keeps only the cells that the schema may want, since a register has about a hundred to a record."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.rows, self.done = layout, list[dict[str, str]](), 0
        self.wanted: dict[str, bool] = {}  # for every tag so far, because a record leaves out its empty cells
        self._row, self._text, self._depth = dict[str, str](), list[str](), 0
        self.parser = parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.last_tag_at = 0

    def _refuse_doctype(self, *_: Any) -> None:
        """Only a DOCTYPE can define an entity or point to another file."""
        raise InputError(f"{self.layout.label}: XML with a DOCTYPE is not read. Remove it, or save the table as CSV.")

    def _refuse(self, cause: str) -> None:
        raise InputError(f"{self.layout.label}, row {self.done + len(self.rows) + 1}: {cause}")

    def _open(self, tag: str, _: Any) -> None:
        self._depth += 1
        if self._depth == _CELL:
            if tag not in self.wanted:
                self.wanted[tag] = self.layout.score([tag]) > 0
                if len(self.wanted) > _MOST_TAGS:
                    self._refuse(f"there are over {_MOST_TAGS:,} different tags, so this is no table.")
            if self.wanted[tag]:
                self.parser.CharacterDataHandler = self._text.append
        elif self._depth == _RECORD:
            self.last_tag_at = self.parser.CurrentByteIndex
            if (record := self.layout.schema.xml_record) and tag != record:
                if self.rows or self.done:
                    self._refuse(f"<{tag}> stands among the records of <{record}>.")
                raise OtherTableError(f"XML files of <{tag}> are skipped, since only <{record}> is read.")
        elif self.parser.CharacterDataHandler is not None:
            self._refuse(f"<{tag}> stands inside a cell, which must hold only text.")

    def _close(self, tag: str) -> None:
        if self._depth == _CELL and self.wanted[tag]:
            if tag in self._row:
                self._refuse(f"<{tag}> appears twice.")
            self._row[tag], self.parser.CharacterDataHandler = "".join(self._text).strip(), None
            self._text.clear()
        elif self._depth == _RECORD:
            self.rows.append(self._row)
            self._row = {}
        self._depth -= 1

    def batch(self) -> RawBatch:
        tags, rows, first = list(self.wanted), self.rows, self.done + 1
        self.rows, self.done = [], self.done + len(rows)
        columns = {
            name: pa.array([row.get(tags[k], "") for row in rows], pa.string())
            for name, k in self.layout.choose(tags).items()
        }
        return RawBatch(columns, np.arange(first, first + len(rows)))


def read_xml(stream: io.BufferedReader, layout: Layout) -> Iterator[RawBatch]:
    records, size = _Records(layout), 0
    try:
        while block := stream.read(_BLOCK_BYTES):
            records.parser.Parse(block, False)
            if (size := size + len(block)) - records.last_tag_at > LONGEST_LINE:
                raise InputError(f"{layout.label}: a record is longer than {LONGEST_LINE:,} bytes.")
            if len(records.rows) >= BATCH_RECORDS:
                yield records.batch()
        records.parser.Parse(b"", True)
    except (expat.ExpatError, LookupError) as error:
        raise InputError(f"{layout.label}: the XML is damaged or cut short: {error}.") from None
    if records.rows:
        yield records.batch()
