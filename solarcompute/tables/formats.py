"""Raw batches of rows from a CSV file, a parquet file or a DataFrame."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from solarcompute.arrays import IntArray
from solarcompute.errors import InputError

BATCH_ROWS = 1 << 18
_BLOCK_CHARACTERS = 1 << 23
_MOST_LINES_IN_A_CELL = 1000
_BLANKS = " ,;\t\x1a"
_BLANK_LINE = re.compile(f"\n[{_BLANKS}]+(?=\n|$)")
_OTHER_FORMATS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"<stata_dta>")

# Given a file's header, says which of its columns to read and under which names.
Chooser = Callable[[list[str]], dict[str, str]]


@dataclass(frozen=True)
class RawBatch:
    columns: dict[str, Any]  # Arrow arrays
    row_numbers: IntArray


def read_file(path: Path, label: str, choose: Chooser) -> Iterator[RawBatch]:
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(_OTHER_FORMATS):
            raise InputError(f"{label}: this is a workbook, a Stata file or an archive. Save it as CSV or parquet.")
        is_parquet = start.startswith(b"PAR1") or path.suffix == ".parquet"
        yield from (_read_parquet if is_parquet else _read_csv)(path, label, choose)
    except (pa.ArrowException, OSError, UnicodeError, csv.Error) as error:
        cause = str(error).replace(str(path), path.name).splitlines()[0]
        raise InputError(f"{label}: the file cannot be read: {cause}") from None


def read_frame(frame: pd.DataFrame, choose: Chooser) -> Iterator[RawBatch]:
    named_levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = (frame.reset_index(named_levels) if named_levels else frame).rename(columns=str)
    chosen = choose(list(frame.columns))
    for start in range(0, len(frame), BATCH_ROWS):
        rows = frame.iloc[start : start + BATCH_ROWS]
        columns = {name: _to_arrow(rows[header]) for header, name in chosen.items()}
        yield RawBatch(columns, np.arange(start + 1, start + len(rows) + 1))


def _to_arrow(values: pd.Series) -> Any:
    try:
        array = pa.array(values, from_pandas=True)
    except pa.ArrowException:  # mixed types: as text, the bad cell can be named
        array = pa.array(values.astype(str).where(values.notna()), from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _read_parquet(path: Path, label: str, choose: Chooser) -> Iterator[RawBatch]:
    schema = pq.read_schema(path)
    chosen = choose(schema.names)
    texts = [header for header in chosen if schema.field(header).type in (pa.string(), pa.large_string())]
    start = 1
    with pq.ParquetFile(path, read_dictionary=texts, pre_buffer=False, buffer_size=1 << 20) as file:
        for batch in file.iter_batches(BATCH_ROWS, columns=list(chosen)):
            columns = {name: batch[header] for header, name in chosen.items()}
            yield RawBatch(columns, np.arange(start, start + len(batch)))
            start += len(batch)


def _read_csv(path: Path, label: str, choose: Chooser) -> Iterator[RawBatch]:
    with pa.input_stream(path) as stream:  # decompresses by the file's ending
        encoding = "utf-16" if stream.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    with io.TextIOWrapper(pa.input_stream(path), encoding, errors="surrogateescape") as text:
        row = 1
        while (line := text.readline()) and not line.strip(_BLANKS + "\n"):
            row += 1
        if not line:
            raise InputError(f"{label}: the file is empty.")
        if "\0" in line:
            raise InputError(f"{label}: this is neither parquet nor text in UTF-8. Save it as 'CSV UTF-8'.")
        _utf8(line, label, row)
        delimiter = max(",;\t|", key=line.count)
        header = next(csv.reader([line], delimiter=delimiter))
        wanted = {str(header.index(title)): name for title, name in choose(header).items()}
        row += 1
        while block := _whole_rows(text):
            table = _parse_block(block, label, row, delimiter, len(header), list(wanted))
            columns = {name: pc.utf8_trim_whitespace(table[index].combine_chunks()) for index, name in wanted.items()}
            filled = np.any([pc.binary_length(cells).to_numpy() > 0 for cells in columns.values()], axis=0)
            if filled.any():
                kept = {name: cells.filter(filled) for name, cells in columns.items()}
                yield RawBatch(kept, row + np.flatnonzero(filled))
            row += len(table)


def _whole_rows(text: TextIO) -> str:
    """The next few megabytes, ending outside any quoted cell. Lines that only look empty are emptied."""
    lines = [text.read(_BLOCK_CHARACTERS) + text.readline()]
    quotes = lines[0].count('"')
    while quotes % 2 and len(lines) < _MOST_LINES_IN_A_CELL:
        lines.append(text.readline())
        quotes += lines[-1].count('"')
    return _BLANK_LINE.sub("\n", "\n" + "".join(lines))[1:]


def _utf8(text: str, label: str, first_row: int) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError as error:
        row = first_row + text.count("\n", 0, error.start)
        raise InputError(f"{label}, row {row}: the text is not UTF-8. Save the file as 'CSV UTF-8'.") from None


def _parse_block(block: str, label: str, first_row: int, delimiter: str, width: int, wanted: list[str]) -> Any:
    # Arrow gets its own copy: a Python object left on one of its threads can abort the interpreter at exit.
    copy = pa.BufferOutputStream()
    copy.write(_utf8(block, label, first_row))
    content = copy.getvalue()
    try:
        return pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(
                column_names=[str(index) for index in range(width)], use_threads=False, block_size=content.size + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())),
        )
    except pa.ArrowInvalid as error:
        if ragged := re.search(r"Row #(\d+): Expected \d+ columns, got (\d+)", str(error)):
            row = first_row + int(ragged[1]) - 1
            raise InputError(f"{label}, row {row}: it has {ragged[2]} cells, but the header has {width}.") from None
        raise
