"""The one reader for users' tables: it finds the columns, types the cells and fingerprints what it read."""

import hashlib
import re
from collections.abc import Callable, Generator, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import Any, TypeAlias, TypeVar
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import union_categoricals

from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError, some_of
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import InputEntry
from solarcompute.tables import formats
from solarcompute.tables.cells import Converter, is_single
from solarcompute.tables.containers import is_table
from solarcompute.tables.headers import Layout
from solarcompute.tables.keys import Spellings
from solarcompute.tables.reading import Habits, Reading
from solarcompute.tables.schema import RawBatch, Schema, Table

Source: TypeAlias = Location | pd.DataFrame
Result = TypeVar("Result")


def data_files(source: Location) -> dict[str, Location]:
    """The file itself, or a folder's files by relative name, less those that are no tables."""
    if source.is_file():
        return {"": source}
    names = [name for name in source.files() if is_table(name)]
    if not names:
        raise InputError(f"{source.uri}: no such file, and no folder with files in it.")
    return {name: source / name for name in names}


class Inputs:
    """A job's input tables. Reading one validates it and records its fingerprint."""

    def __init__(
        self,
        sources: Mapping[str, Source],
        readings: Mapping[str, Reading] | None = None,
        remedy: str = "set read.{table}.{setting} in the job",
        usual_date_order: str | None = None,
    ) -> None:
        self._usual_date_order = usual_date_order
        self.sources = dict(sources)
        self._readings = readings or {}
        self._remedy = remedy
        self._spellings = Spellings()
        self._asked = dict[str, set[str]]()
        self.records: dict[str, InputEntry] = {}
        self.warnings: list[Caveat] = []
        self.warnings_by_point: list[list[Caveat]] = []  # as each point of a sweep would have had them alone
        self._heard: list[Caveat] = []  # since the last point, with repeats
        self._of_files: list[Caveat] = []  # a second reading of a file does not repeat them all
        self.titles, self.unused_columns = set[str](), set[str]()
        self.synthetic = False  # whether any is a run on synthetic data
        self.extra = ""  # the package's optional extra that reading these needed
        self._newly_read: set[tuple[str, str]] = set()
        self._unwidened: dict[str, dict[str, str]] = {}
        self._kept: dict[Hashable, Any] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.sources

    def label(self, name: str) -> str:
        source = self.sources[name]
        return source.name if isinstance(source, Location) else f"the DataFrame '{name}'"

    def warn(self, message: Caveat) -> None:
        self._heard.append(message)
        if message not in self.warnings:
            self.warnings.append(message)

    def end_point(self) -> None:
        self.warnings_by_point.append(list(dict.fromkeys([*self._heard, *self._of_files])))
        self._heard = []

    def once(self, key: Hashable, build: Callable[[], Result]) -> Result:
        """The points of a sweep share what they read, and the warnings that came with it."""
        if key not in self._kept:
            earlier = len(self._heard)
            self._kept[key] = build(), self._heard[earlier:]
        self._heard += self._kept[key][1]
        result: Result = self._kept[key][0]
        return result

    def read(self, schema: Schema) -> Table:
        """A whole table, with its key checked."""
        table = _concatenate(self.label(schema.name), list(self.stream(schema, widen=True)))
        if key := [name for name in schema.key if name in table]:
            table.refuse_repeats(key)
        for column in schema.columns:
            if column.typical is None:
                continue
            positive = table.numbers(column.name)[table.numbers(column.name) > 0]
            if positive.size and not column.typical[0] <= (median := float(np.median(positive))) <= column.typical[1]:
                text = f"{table.label}: {column.name} is typically {median:,.6g}, which is unusual. {column.unit_hint}"
                self.warn(caution("unusual_values", text))
        return table

    def stream(self, schema: Schema, widen: bool = False) -> Iterator[Table]:
        """A table in batches, each read while the caller works on the last. The caller checks the key.

        Widening float32 to the decimals that were typed would slow millions of measurements, so here the caller asks
        for it, or else allows for single precision where a value meets a limit.
        """
        with closing(self._fingerprinted(schema, widen)) as batches, ThreadPoolExecutor(1) as ahead:
            coming = ahead.submit(next, batches, None)
            while (batch := coming.result()) is not None:
                coming = ahead.submit(next, batches, None)
                yield batch

    def batches(self, schema: Schema) -> Generator[Table]:
        """With no fingerprint, and no demand that every file has the same columns."""
        for batch, _ in self._converted(schema, widen=True):
            yield batch

    def _converted(self, schema: Schema, widen: bool) -> Iterator[tuple[Table, set[str]]]:
        """Each batch, and the names of the columns that were widened."""
        self._asked.setdefault(schema.name, set()).update(column.name for column in schema.columns)
        for layout, raw in self._raw_batches(schema):
            places = Table(layout.label, pd.DataFrame(), raw.row_numbers)
            columns = Converter(schema, raw.columns, places, layout.habits, self._spellings, widen).columns()
            frame = pd.DataFrame(columns, pd.RangeIndex(len(raw.row_numbers)), copy=False)
            numbers = (each.name for each in schema.columns if each.kind == "number" and each.name in columns)
            widened = {name for name in numbers if widen and is_single(raw.columns[name])}
            yield Table(layout.label, frame, raw.row_numbers), widened

    def _fingerprinted(self, schema: Schema, widen: bool) -> Generator[Table]:
        digests: dict[str, Any] = {}
        unwidened: dict[str, Any] = {}  # as releases that cast float32 plainly hashed them
        rows = 0
        for batch, widened in self._converted(schema, widen):
            columns = {
                name: values.array if values.dtype == "category" else values.to_numpy()
                for name, values in batch.frame.items()
            }
            if digests and digests.keys() != columns.keys():
                odd = some_of(sorted(digests.keys() ^ columns.keys()))
                raise InputError(f"{batch.label}: its columns differ from those of the files before it ({odd}).")
            for name, values in columns.items():
                digest = digests.setdefault(name, hashlib.sha256())
                if name in widened or name in unwidened:
                    cast = values.astype(np.float32).astype(float) if name in widened else values
                    unwidened.setdefault(name, digest.copy()).update(_stable_bytes(cast))
                digest.update(_stable_bytes(values))
            rows += len(batch)
            yield batch
        if not rows:
            raise InputError(f"{self.label(schema.name)}: the table has no rows.")
        self._newly_read |= {(schema.name, column.name) for column in schema.columns if column.newly_read}
        self._unwidened.setdefault(schema.name, {}).update({key: each.hexdigest() for key, each in unwidened.items()})
        self.record(schema.name, rows, {name: digest.hexdigest() for name, digest in digests.items()})

    def record(self, name: str, rows: int, column_digests: Mapping[str, str]) -> None:
        """The fingerprint is of values, not bytes, so a table is the same wherever and however it is stored."""
        source = self.sources[name]
        digests = self.once(("digests", name), dict[str, str])
        digests.update(column_digests)
        self.records[name] = {
            "source": source.uri if isinstance(source, Location) else "DataFrame",
            "rows": rows,
            "fingerprint": _fingerprint(digests),
        }

    def former_fingerprints(self, name: str) -> set[str]:
        """As earlier releases would have recorded it, which read fewer columns or did not widen float32."""
        digests = self.once(("digests", name), dict[str, str])
        return {
            _fingerprint({key: value for key, value in each.items() if (name, key) not in unread})
            for each in (digests, digests | self._unwidened.get(name, {}))
            for unread in (set(), self._newly_read)
        }

    def unknown_names(self) -> Iterator[tuple[str, str, list[str]]]:
        """Each table and name under `columns` that no schema has had, with the names that they did have."""
        for table, asked in self._asked.items():
            for name in self._readings.get(table, Reading()).columns:
                if name not in asked:
                    yield table, name, sorted(asked)

    def _warn_of_file(self, message: Caveat) -> None:
        if message not in self._of_files:
            self._of_files.append(message)
        self.warn(message)

    def _note_titles(self, header: Sequence[str], unused: Sequence[str]) -> None:
        self.titles.update(header)
        self.unused_columns.update(title.lower() for title in unused)

    def _raw_batches(self, schema: Schema) -> Iterator[tuple[Layout, RawBatch]]:
        source = self.sources[schema.name]
        label = self.label(schema.name)

        def layout_of(partitions: Mapping[str, str], name: str) -> Layout:
            def remedy(setting: str) -> str:
                return self._remedy.format(table=schema.name, setting=setting, flag=setting.replace("_", "-"))

            habits = Habits(
                self._readings.get(schema.name, Reading()), remedy, self._warn_of_file, self._usual_date_order
            )
            return Layout(schema, name, habits, partitions, self._note_titles)

        if not isinstance(source, Location):
            layout = layout_of({}, label)
            yield from ((layout, batch) for batch in formats.read_frame(source, layout))
            return
        for name, file in data_files(source).items():
            partitions = {key: unquote(value) for key, value in re.findall(r"([^/=]+)=([^/]*)/", name)}
            with file.on_disk() as path:
                for layout, batch in formats.read_file(
                    path, f"{label}/{name}" if name else label, partial(layout_of, partitions)
                ):
                    from_folders = {key: pa.repeat(value, len(batch.row_numbers)) for key, value in partitions.items()}
                    yield layout, RawBatch(from_folders | batch.columns, batch.row_numbers)


def _stable_bytes(values: Any) -> Any:
    if isinstance(values, pd.Categorical):
        hashes = pd.util.hash_array(values.categories.to_numpy(dtype=object), categorize=False)
        return np.append(hashes, np.uint64(0)).take(values.codes)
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


def _fingerprint(column_digests: Mapping[str, str]) -> str:
    return hashlib.sha256(repr(sorted(column_digests.items())).encode()).hexdigest()
