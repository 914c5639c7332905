"""The one reader for users' tables: it finds the columns, types the cells and fingerprints what it read."""

import difflib
import hashlib
import re
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias, TypeVar
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from solarcompute.errors import InputError, some_of
from solarcompute.storage.location import Location
from solarcompute.tables import formats
from solarcompute.tables.cells import convert
from solarcompute.tables.schema import Schema, Table

Source: TypeAlias = Location | pd.DataFrame
Result = TypeVar("Result")


def data_files(source: Location) -> dict[str, Location]:
    """The file itself, or a folder's files by relative name, less hidden ones and markers such as _SUCCESS."""
    if source.is_file():
        return {"": source}
    names = [name for name in source.files() if not re.search(r"(^|/)[._]", name)]
    if not names:
        raise InputError(f"{source.uri}: no such file, and no folder with files in it.")
    return {name: source / name for name in names}


class Inputs:
    """A job's input tables. Reading one validates it and records its fingerprint."""

    def __init__(self, sources: Mapping[str, Source], readings: Mapping[str, Any] | None = None) -> None:
        self.sources, self._readings = dict(sources), readings or {}
        self.records: dict[str, dict[str, Any]] = {}
        self.warnings: list[str] = []
        self.unused_columns: set[str] = set()
        self.extra = ""  # the package's optional extra that reading these needed
        self._kept: dict[Hashable, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.sources

    def label(self, name: str) -> str:
        source = self.sources[name]
        return source.name if isinstance(source, Location) else f"the DataFrame '{name}'"

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def once(self, key: Hashable, build: Callable[[], Result]) -> Result:
        """The points of a sweep share what they read."""
        if key not in self._kept:
            self._kept[key] = build()
        result: Result = self._kept[key]
        return result

    def read(self, schema: Schema) -> Table:
        """A whole table, with its key checked."""
        table = _concatenate(self.label(schema.name), list(self.stream(schema)))
        key = [name for name in schema.key if name in table]
        if key:
            table.refuse_repeats(key)
        return table

    def stream(self, schema: Schema) -> Iterator[Table]:
        """A table in batches, each read while the caller works on the last. The caller checks the key."""
        with closing(self._batches(schema)) as batches, ThreadPoolExecutor(1) as ahead:
            coming = ahead.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                coming = ahead.submit(next, batches, None)
                yield batch

    def _batches(self, schema: Schema) -> Generator[Table]:
        digests: dict[str, Any] = {}
        rows = 0
        for label, raw in self._raw_batches(schema):
            places = Table(label, pd.DataFrame(), raw.row_numbers)
            present = [column for column in schema.columns if column.name in raw.columns]
            columns = {column.name: convert(raw.columns[column.name], column, places) for column in present}
            if digests and digests.keys() != columns.keys():
                odd = some_of(sorted(digests.keys() ^ columns.keys()))
                raise InputError(f"{label}: its columns differ from those of the files before it ({odd}).")
            for name, values in columns.items():
                digests.setdefault(name, hashlib.sha256()).update(_stable_bytes(values))
            rows += len(raw.row_numbers)
            yield Table(label, pd.DataFrame(columns, copy=False), raw.row_numbers)
        if not rows:
            raise InputError(f"{self.label(schema.name)}: the table has no rows.")
        self.record(schema.name, rows, {name: digest.hexdigest() for name, digest in digests.items()})

    def record(self, name: str, rows: int, column_digests: Mapping[str, str]) -> None:
        """The fingerprint is of values, not bytes, so a table is the same wherever and however it is stored."""
        source = self.sources[name]
        digests = self.once(("digests", name), dict[str, str])
        digests.update(column_digests)
        self.records[name] = {
            "source": source.uri if isinstance(source, Location) else "DataFrame",
            "rows": rows,
            "fingerprint": hashlib.sha256(repr(sorted(digests.items())).encode()).hexdigest(),
        }

    def _raw_batches(self, schema: Schema) -> Iterator[tuple[str, formats.RawBatch]]:
        source, label = self.sources[schema.name], self.label(schema.name)
        if not isinstance(source, Location):
            for batch in formats.read_frame(source, partial(self._choose, schema, label, {})):
                yield label, batch
            return
        for name, file in data_files(source).items():
            file_label = f"{label}/{name}" if name else label
            partitions = {key: unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", name)}
            with file.on_disk() as path:
                for batch in formats.read_file(path, file_label, partial(self._choose, schema, file_label, partitions)):
                    from_folders = {key: pa.repeat(value, len(batch.row_numbers)) for key, value in partitions.items()}
                    yield file_label, formats.RawBatch(from_folders | batch.columns, batch.row_numbers)

    def _choose(self, schema: Schema, label: str, partitions: Mapping[str, str], header: list[str]) -> dict[str, str]:
        tidy = [_tidy(title) for title in header]
        theirs = self._readings[schema.name].columns if schema.name in self._readings else {}
        ours = {_tidy(title): _tidy(name) for name, title in theirs.items()}
        tidy = [ours.get(title, "" if title in ours.values() else title) for title in tidy]
        spare = sorted(set(tidy) - {_tidy(column.name) for column in schema.columns})
        self.unused_columns.update(spare)
        chosen = {}
        for column in schema.columns:
            titles = [title for title, name in zip(header, tidy, strict=True) if name == _tidy(column.name)]
            if len(titles) > 1:
                raise InputError(f"{label}, header: the column {column.name} appears {len(titles)} times.")
            if titles:
                chosen[titles[0]] = column.name
            elif column.name not in partitions:
                near = difflib.get_close_matches(column.name, spare, n=1, cutoff=0.85 if column.optional else 0.6)
                if not column.optional:
                    hint = f"Is it '{near[0]}'?" if near else f"It has: {some_of(header, limit=12)}."
                    raise InputError(f"{label}, header: the column {column.name} is missing. {hint}")
                if near:
                    self.warn(f"{label}: the column '{near[0]}' is not used. Did you mean {column.name}?")
        return chosen


def _tidy(title: str) -> str:
    return re.sub(r"\s+", "_", title.strip().lower())


def _stable_bytes(values: Any) -> Any:
    if isinstance(values, pd.Categorical):
        return np.append(pd.util.hash_array(values.categories.to_numpy(dtype=object)), np.uint64(0))[values.codes]
    return np.ascontiguousarray(values).view(np.int64)


def _concatenate(label: str, batches: list[Table]) -> Table:
    columns = {
        name: union_categoricals([batch.frame[name] for batch in batches])
        if isinstance(dtype, pd.CategoricalDtype)
        else np.concatenate([batch.frame[name].to_numpy() for batch in batches])
        for name, dtype in batches[0].frame.dtypes.items()
    }
    labels = np.array([batch.label for batch in batches], dtype=object)
    files = np.repeat(labels, [len(batch) for batch in batches]) if (labels != label).any() else None
    return Table(label, pd.DataFrame(columns), np.concatenate([batch.row_numbers for batch in batches]), files)
