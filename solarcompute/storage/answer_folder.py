"""The stored form of a what-if: a parquet file for each table, report.html, and whatif.json, which is written last."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import pandas as pd

from solarcompute.errors import InputError, StorageError, suggest
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import Manifest, TableEntry
from solarcompute.storage.run_folder import FORMAT_VERSION, json_object, parquet_bytes, parquet_frame

_MANIFEST = "whatif.json"


@dataclass(frozen=True)
class AnswerFolder:
    root: Location

    @property
    def report(self) -> Location:
        return self.root / "report.html"

    def check_empty(self) -> None:
        if self.root.is_file() or self.root.files():
            raise InputError(
                f"{self.root.uri}: it is not an empty folder. Choose a new one, so that nothing is replaced."
            )

    def write(self, manifest: Manifest, tables: Mapping[str, pd.DataFrame], report_html: str) -> None:
        self.check_empty()
        entries: dict[str, TableEntry] = {}
        for name, frame in tables.items():
            content = parquet_bytes(frame)
            (self.root / f"{name}.parquet").write(content)
            entries[name] = {"rows": len(frame), "sha256": hashlib.sha256(content).hexdigest()}
        self.report.write(report_html.encode())
        stored = {**manifest, "format_version": FORMAT_VERSION, "tables": entries}
        (self.root / _MANIFEST).write(json.dumps(stored, indent=2, ensure_ascii=False).encode() + b"\n")

    def read_manifest(self) -> Manifest | None:
        file = self.root / _MANIFEST
        if not file.is_file():
            return None
        manifest = json_object(file.read() or b"")
        if not manifest.keys() >= {*Manifest.__required_keys__, "whatif", "format_version"}:
            raise InputError(f"{file.uri}: the file is damaged. Ask the what-if again, into a new folder.")
        if manifest["format_version"] > FORMAT_VERSION:
            raise InputError(f"{file.uri}: format version {manifest['format_version']} needs a newer solarcompute.")
        return cast(Manifest, manifest)

    def read_table(self, manifest: Manifest, name: str) -> pd.DataFrame:
        if name not in manifest["tables"]:
            raise InputError(f"{self.root.uri}: there is no table '{name}'. {suggest(name, manifest['tables'])}")
        file = self.root / f"{name}.parquet"
        content = file.read() or b""
        if hashlib.sha256(content).hexdigest() != manifest["tables"][name]["sha256"]:
            raise StorageError(
                f"{file.uri}: the file is missing or is not the one that {_MANIFEST} describes. Ask the what-if again."
            )
        return parquet_frame(content)
