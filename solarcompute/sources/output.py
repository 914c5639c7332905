"""An import's tables. They gather on local disk, and reach the folder only when the whole import has worked."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from solarcompute.errors import InputError
from solarcompute.storage.incoming import replace_together
from solarcompute.storage.location import Location

_WINDOW = b"solarcompute.hours"


class Output:
    def __init__(self, folder: Location, scratch: Path, overwrite: bool) -> None:
        self.folder, self.scratch, self.overwrite = folder, scratch, overwrite
        self.rows, self.window = Counter[str](), (0, 0)  # the first and last hour of the hourly tables
        self._parts: dict[str, list[Path]] = {}
        self._filled: dict[str, set[str]] = {}
        self._extended: set[str] = set()

    def file(self, name: str) -> Location:
        return self.folder / f"{name}.parquet"

    def refuse_to_replace(self, names: Iterable[str]) -> None:
        for name in names:
            if not self.overwrite and name not in self._extended and self.file(name).is_file():
                raise InputError(f"{self.file(name).uri} is already there. Choose another folder, or pass --overwrite.")

    def append(self, name: str, frame: pd.DataFrame) -> None:
        if len(frame):
            parts = self._parts.setdefault(name, [])
            parts.append(self.scratch / f"{name}-{len(parts)}.part")
            frame.to_parquet(parts[-1], index=False, compression="lz4")
            self.rows[name] += len(frame)
            self._filled.setdefault(name, set()).update(frame.columns[frame.notna().any()])

    def extend(self, name: str, frame: pd.DataFrame) -> None:
        """A table that is already there, with more columns."""
        self._extended.add(name)
        self.append(name, frame)

    def lacks(self, name: str, columns: Iterable[str]) -> list[str]:
        return [column for column in columns if column not in self._filled.get(name, ())]

    def stored_window(self, name: str) -> tuple[int, int] | None:
        """The hours that an earlier import's table covers."""
        if not self.file(name).is_file():
            return None
        with self.file(name).on_disk() as path:
            try:
                first, last = json.loads(pq.read_schema(path).metadata[_WINDOW])
            except (pa.ArrowException, KeyError, TypeError):
                return None
        return first, last

    def commit(self) -> None:
        """A column with no values is left out, since jobs tell an absent column from an empty cell."""
        self.refuse_to_replace(self._parts)
        for name, parts in self._parts.items():
            fields = [field for field in pq.read_schema(parts[0]) if field.name in self._filled[name]]
            schema = pa.schema(fields, {_WINDOW: json.dumps(self.window)} if "time" in self._filled[name] else None)
            with pq.ParquetWriter(self.scratch / name, schema, compression="zstd") as writer:
                for part in parts:
                    writer.write_table(pq.read_table(part, columns=schema.names).cast(schema))
        files = {self.file(name).name: self.scratch / name for name in self._parts}
        if any((self.folder / name).is_file() for name in files):
            replace_together(self.folder, files)
        else:
            for name, path in files.items():
                (self.folder / name).upload(path)
