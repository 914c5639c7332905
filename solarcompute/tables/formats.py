"""Raw batches of rows from a CSV file, a parquet file or a DataFrame."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from solarcompute.arrays import IntArray
from solarcompute.errors import InputError

BATCH_ROWS = 1 << 18
_MARKS = ((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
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
        start = stream.read(1 << 18)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf8")
    lines = re.split(r"\r\n|\r|\n", start.decode(encoding, errors="replace").removeprefix("\ufeff"))
    above = next((index for index, line in enumerate(lines) if line.strip(" ,;\t")), None)
    if above is None:
        raise InputError(f"{label}: the file is empty.")
    if "\0" in lines[above]:
        raise InputError(f"{label}: this is neither parquet nor text in UTF-8. Save it as 'CSV UTF-8'.")
    delimiter = max(",;\t|", key=lines[above].count)
    header = next(csv.reader(io.StringIO(lines[above]), delimiter=delimiter))
    chosen = choose(header)

    ragged: list[Any] = []

    def note_ragged(row: Any) -> str:
        ragged.append(row)
        return "error" if row.text.strip(" \t\x1a" + delimiter) else "skip"

    names = [str(index) for index in range(len(header))]
    wanted = {str(header.index(title)): name for title, name in chosen.items()}
    first_row = above + 2
    try:
        for batch in pyarrow.csv.open_csv(
            path,
            pyarrow.csv.ReadOptions(
                column_names=names, skip_rows=above + 1, encoding=encoding, use_threads=False, block_size=1 << 23
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True, invalid_row_handler=note_ragged
            ),
            pyarrow.csv.ConvertOptions(include_columns=list(wanted), column_types=dict.fromkeys(wanted, pa.string())),
        ):
            columns = {name: pc.utf8_trim_whitespace(batch[index]) for index, name in wanted.items()}
            filled = np.any([pc.binary_length(cells).to_numpy() > 0 for cells in columns.values()], axis=0)
            if filled.any():
                kept = {name: cells.filter(filled) for name, cells in columns.items()}
                yield RawBatch(kept, first_row + np.flatnonzero(filled))
            first_row += len(batch)
    except pa.ArrowInvalid as error:
        if "Expected" in str(error) and ragged:
            row = ragged[-1]
            raise InputError(
                f"{label}, row {row.number}: it has {row.actual_columns} cells, but the header has {len(header)}."
            ) from None
        if "UTF8" in str(error):
            place = re.search(r"Row #(\d+)", str(error))
            row = f", row {place[1]}" if place else ""
            raise InputError(f"{label}{row}: the text is not UTF-8. Save the file as 'CSV UTF-8'.") from None
        if any(line.strip() for line in lines[above + 1 :]):
            raise
