"""CSV and its kin: the encoding, the header under any title, and blocks of rows as text."""

import codecs
import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from solarcompute.caveats import note
from solarcompute.errors import InputError
from solarcompute.tables.headers import ROWS_SEARCHED, Layout
from solarcompute.tables.margins import is_total, is_units
from solarcompute.tables.schema import RawBatch

_BLOCK_CHARACTERS = LONGEST_LINE = 1 << 23
_MOST_LINES_IN_A_CELL = 1000
_DELIMITERS = ",;\t|"
_NO_DELIMITER = "\x1f"
_BLANKS = " ,;\t\x1a"
_BLANK_LINE = re.compile(f"\n[{_BLANKS}]+(?=\n|$)")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def encoding_of(start: bytes) -> str:
    """By its mark, or by the zeros that UTF-16 puts beside plain letters."""
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    zeros = [start[side:16:2].count(0) for side in (0, 1)]
    return marked or ("utf-8-sig" if max(zeros) < 4 or min(zeros) else "utf-16-be" if zeros[0] else "utf-16-le")


def read_text(stream: io.BufferedReader, layout: Layout) -> Iterator[RawBatch]:
    label = layout.label
    habits = layout.habits
    marked = encoding_of(stream.peek(16))
    encoding = (
        habits.given.encoding if marked == "utf-8-sig" and not stream.peek(3).startswith(codecs.BOM_UTF8) else None
    )
    text = io.TextIOWrapper(stream, encoding or marked, "strict" if encoding else "surrogateescape")
    top = [_repaired(line, layout) for line in _first_records(text, label)]
    if not "".join(top).strip(_BLANKS + "\n"):
        raise InputError(f"{label}: the file is empty.")
    if "\0" in top[0] and not top[0].rstrip("\0\n").isprintable():
        raise InputError(f"{label}: this is not text, parquet, a workbook or a Stata file.")
    row, delimiter, header = _find_header(top, layout)
    width = len(header)
    least = width if header[-1].strip() else width - 1
    habits.delimiter = delimiter
    wanted = layout.choose(header)
    for k in range(row, len(top)):
        if top[k].strip(_BLANKS + "\n"):
            if not (is_units(first := _split(top[k], delimiter), wanted, layout) or is_total(first, layout)):
                break
            top[k] = "\n"  # so that later rows keep their numbers
    block = "".join(top[row:])
    while block := block + _repaired(_whole_rows(text, label), layout):
        block = _without_footnotes(_BLANK_LINE.sub("\n", "\n" + block)[1:], delimiter, layout)
        cells = _parse(block or "\n", label, row + 1, delimiter, (least, width), sorted({0, *wanted.values()}))
        if len(cells[0]) < block.count("\n") + (not block.endswith("\n")):
            _check_quotes(block, label, row + 1, delimiter)
        columns = {name: pc.utf8_trim_whitespace(cells[index]) for name, index in wanted.items()}
        checked = list(columns.values()) or [cells[0]]
        filled = np.any([pc.binary_length(each).to_numpy() > 0 for each in checked], axis=0)
        if filled.any():
            yield RawBatch(
                {name: each.filter(filled) for name, each in columns.items()}, row + 1 + np.flatnonzero(filled)
            )
        row += len(filled)
        block = ""


def _without_footnotes(block: str, delimiter: str, layout: Layout) -> str:
    """And without a last row of totals."""
    while layout.is_footnote(last := (end := block.rstrip("\n"))[end.rfind("\n") + 1 :]) or is_total(
        _split(last, delimiter), layout
    ):
        block = end[: end.rfind("\n") + 1]
    return block


def _check_quotes(block: str, label: str, first_row: int, delimiter: str) -> None:
    """A cell may span lines, but a stray quotation mark would swallow rows in the same way."""
    rows = csv.reader(io.StringIO(block + "\n"), delimiter=delimiter, skipinitialspace=True, strict=True)
    for number in itertools.count(first_row):
        line = rows.line_num
        try:
            if next(rows, None) is None:
                return
        except csv.Error:
            if rows.line_num > line + 1:
                raise InputError(f"{label}, row {number}: a quotation mark opens a cell and is never closed.") from None


def _repaired(text: str, layout: Layout) -> str:
    """Bytes that are not UTF-8 are read as Windows-1252."""
    try:
        text.encode()
    except UnicodeEncodeError:
        guess = (
            f"{layout.label}: the text is not UTF-8, and is read as Windows-1252. If its letters come out wrong, "
            f"{layout.habits.remedy('encoding')}."
        )
        layout.habits.warn(note("encoding_guessed", guess))
        return text.translate(_WINDOWS)
    return text


def _line(text: TextIO, label: str) -> str:
    if len(line := text.readline(LONGEST_LINE)) == LONGEST_LINE:
        raise InputError(f"{label}: a line is longer than {LONGEST_LINE:,} characters.")
    return line


def _completed(start: str, text: TextIO, label: str) -> str:
    """With the further lines that close any quoted cell."""
    lines = [start]
    quotes = start.count('"')
    while quotes % 2 and len(lines) < _MOST_LINES_IN_A_CELL:
        lines.append(_line(text, label))
        quotes += lines[-1].count('"')
    return "".join(lines)


def _first_records(text: TextIO, label: str) -> list[str]:
    records: list[str] = []
    while len(records) < ROWS_SEARCHED and (line := _line(text, label)):
        opens_a_cell = re.search(f'(^|[{_DELIMITERS}])"[^"]*$', line)
        records.append(_completed(line, text, label) if opens_a_cell else line)
    return records


def _whole_rows(text: TextIO, label: str) -> str:
    return _completed(text.read(_BLOCK_CHARACTERS) + _line(text, label), text, label)


def _split(record: str, delimiter: str) -> list[str]:
    return next(
        csv.reader(
            [record[:100_000].rstrip("\n").replace("\n", " ").lstrip("\ufeff")],
            delimiter=delimiter,
            skipinitialspace=True,
        ),
        [],
    )


def _find_header(records: list[str], layout: Layout) -> tuple[int, str, list[str]]:
    """The rows up to and including the header, its delimiter and its titles. It is the row that names most columns."""
    if given := layout.habits.given.header:
        return 0, max(_DELIMITERS, key=records[0].count), list(given)
    best: tuple[Any, ...] = (-1,)
    for row, record in enumerate(records):
        for delimiter in [each for each in _DELIMITERS if each in record] or [_NO_DELIMITER]:
            cells = _split(record, delimiter)
            if (score := layout.score(cells) - (not record.strip(_BLANKS + "\n"))) >= 0:
                best = max(best, (score, -row, len(cells), delimiter, cells))
        if best[0] == len(layout.schema.columns):
            break
    _, row, _, delimiter, cells = best
    return 1 - row, delimiter, cells


def _parse(
    block: str, label: str, first_row: int, delimiter: str, widths: tuple[int, int], wanted: list[int]
) -> dict[int, Any]:
    if f'{delimiter} "' not in block:
        # Arrow gets its own copy: a Python object left on one of its threads can abort the interpreter at exit.
        copy = pa.BufferOutputStream()
        names = [str(index) for index in wanted]
        copy.write(block.encode())
        content = copy.getvalue()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(widths[1]))), use_threads=False, block_size=content.size + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
            )
            return {index: table[str(index)].combine_chunks() for index in wanted}
        except pa.ArrowInvalid:
            pass
    return _parse_slowly(block, label, first_row, delimiter, widths, wanted)


def _parse_slowly(
    block: str, label: str, first_row: int, delimiter: str, widths: tuple[int, int], wanted: list[int]
) -> dict[int, Any]:
    """For spaces before quotes, and for a last delimiter that only the header has, or only the rows."""
    least, width = widths
    rows = list(csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True))
    for number, cells in enumerate(rows, start=first_row):
        if cells and (len(cells) < least or "".join(cells[width:]).strip()):
            raise InputError(f"{label}, row {number}: it has {len(cells)} cells, but the header has {width}.")
    return {index: pa.array([cells[index] if cells else "" for cells in rows], pa.string()) for index in wanted}
