"""Raw batches of rows from a file of any format, which its first bytes reveal, or from a DataFrame."""

import csv
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError

from solarcompute.caveats import note
from solarcompute.errors import InputError
from solarcompute.tables import containers
from solarcompute.tables.delimited import read_text
from solarcompute.tables.headers import Layout, OtherTableError
from solarcompute.tables.markup import is_xml, read_xml
from solarcompute.tables.schema import RawBatch
from solarcompute.tables.workbooks import read_workbook

BATCH_ROWS = 1 << 18
_WORKBOOKS = (containers.ZIP, b"\xd0\xcf\x11\xe0")
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_DAMAGE = (
    pa.ArrowException,
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    csv.Error,
    struct.error,
    OSError,
    EOFError,
    ValueError,
    NotImplementedError,
)


def read_file(path: Path, label: str, layout_of: Callable[[str], Layout]) -> Iterator[tuple[Layout, RawBatch]]:
    """An archive may hold several tables, and each has a layout of its own."""
    try:
        for name, stream in containers.members(path, label):
            layout = layout_of(name)
            try:
                yield from ((layout, batch) for batch in _read_member(stream, path, layout))
            except OtherTableError as error:
                layout.habits.warn(note("file_skipped", str(error)))
    except InputError:
        raise
    except _DAMAGE as error:
        cause = (str(error).replace(str(path), path.name) or type(error).__name__).splitlines()[0]
        raise InputError(f"{label}: the file cannot be read: {cause}") from None


def _read_member(stream: io.BufferedReader, path: Path, layout: Layout) -> Iterator[RawBatch]:
    start = stream.peek(16)
    is_parquet = start.startswith(b"PAR1") or layout.label.endswith(".parquet")
    if not (is_parquet or start.startswith(_WORKBOOKS) or _STATA.match(start)):
        yield from (read_xml if is_xml(start) else read_text)(stream, layout)
    elif is_parquet and getattr(stream.raw, "name", None) == str(path):
        yield from _read_parquet(path, layout)
    else:
        with containers.seekable(stream) as file:
            yield from (_read_parquet if is_parquet else _read_stata if _STATA.match(start) else read_workbook)(
                file, layout
            )


def read_frame(frame: pd.DataFrame, layout: Layout) -> Iterator[RawBatch]:
    named_levels = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named_levels) if named_levels else frame
    chosen = layout.choose([str(name) for name in frame.columns])
    for start in range(0, len(frame), BATCH_ROWS):
        rows = frame.iloc[start : start + BATCH_ROWS]
        yield RawBatch(
            {name: _to_arrow(rows.iloc[:, k]) for name, k in chosen.items()},
            np.arange(start + 1, start + len(rows) + 1),
        )


def _to_arrow(values: pd.Series) -> Any:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    try:
        array = pa.array(values, from_pandas=True)
    except pa.ArrowException:  # mixed types: as text, the bad cell can be named
        array = pa.array(values.astype(str).where(values.notna()), from_pandas=True)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _read_parquet(source: Path | BinaryIO, layout: Layout) -> Iterator[RawBatch]:
    schema = pq.read_schema(source)
    start = 1
    chosen = {name: schema.names[k] for name, k in layout.choose(schema.names).items()}
    texts = [title for title in chosen.values() if schema.field(title).type in (pa.string(), pa.large_string())]
    with pq.ParquetFile(source, read_dictionary=texts, pre_buffer=False, buffer_size=1 << 20) as file:
        for batch in file.iter_batches(
            BATCH_ROWS, columns=list(set(chosen.values())), use_threads=isinstance(source, Path)
        ):
            yield RawBatch({name: batch[title] for name, title in chosen.items()}, np.arange(start, start + len(batch)))
            start += len(batch)


def _read_stata(file: BinaryIO, layout: Layout) -> Iterator[RawBatch]:
    """A labelled variable gives its labels to a column of text, and its codes to any other."""
    content = file.read()
    frame = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    texts = {each.name for each in layout.schema.columns if each.kind == "text"}
    if named := sorted({frame.columns[k] for name, k in layout.choose(list(frame)).items() if name in texts}):
        frame[named] = pd.read_stata(io.BytesIO(content), columns=named).astype(object)
    yield from read_frame(frame, layout)
