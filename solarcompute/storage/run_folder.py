"""The stored form of a run: run.json, tables/, report.html, model/, checkpoints/ and claims/.

A finished run is replaced in three steps. The new files are written under hidden names, beside their places. Then
run.json is replaced by one that names them, and from that moment readers see the new result. Last, the files are moved
into place, which any later run can finish.
"""

import hashlib
import json
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, cast

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from solarcompute.errors import InputError, StorageError, suggest
from solarcompute.storage.bundles import read_bundle
from solarcompute.storage.incoming import discard_incoming, incoming_path, write_incoming
from solarcompute.storage.location import Location
from solarcompute.storage.manifest import Manifest, TableEntry

FORMAT_VERSION = 1
_REPORT = "report.html"
_MANIFEST_OPENING = b'{\n  "format_version"'
# The names that runs give to their files, in every release. Any other is the user's.
_OWN_CHECKPOINT = re.compile(
    r"checkpoints/[^/]+-[0-9a-f]{16}/(\d{6}\.parquet|\d{9}-\d{9}\.parquet|\.[0-9a-f]{32}\.draft)"
)
_OWN_MODEL = re.compile(r"model/[0-9a-f]{16}\.parquet")


class DamagedManifestError(InputError):
    """A run's own run.json cannot be read. Unlike a file of the user's, it may be overwritten."""


def parquet_bytes(frame: pd.DataFrame) -> bytes:
    sink, table = pa.BufferOutputStream(), pa.Table.from_pandas(frame, preserve_index=False)
    repeating = [field.name for field in table.schema if not pa.types.is_floating(field.type)]
    pq.write_table(table, sink, compression="zstd", use_dictionary=repeating)
    return bytes(sink.getvalue().to_pybytes())


def parquet_frame(content: bytes) -> pd.DataFrame:
    return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False).to_pandas(use_threads=False)


def json_object(content: bytes) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(parsed := json.loads(content), dict):
            return parsed
    return {}


def _table_path(name: str) -> str:
    return f"tables/{name}.parquet"


@dataclass(frozen=True)
class RunFolder:
    root: Location

    @property
    def report(self) -> Location:
        return self.root / _REPORT

    def read_manifest(self) -> Manifest | None:
        file = self.root / "run.json"
        content = file.read() if file.is_file() else None
        if content is None:
            return None
        manifest = json_object(content)
        version = manifest.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"{file.uri}: format version {version} needs a newer solarcompute.")
        if manifest.get("status") != "complete":
            manifest.setdefault("tables", {})  # the first release left it out
        if version is None or not manifest.keys() >= Manifest.__required_keys__:
            opening = content.strip(b"\0 \r\n")[: len(_MANIFEST_OPENING)]
            if _MANIFEST_OPENING.startswith(opening) or (self.root / "claims/000001.json").is_file():
                raise DamagedManifestError(
                    f"{file.uri}: the file is damaged. Run the job again with --overwrite, which uses any checkpoints."
                )
            raise InputError(f"{file.uri}: this is not a solarcompute run.json. Choose another folder.")
        if "replacing" in manifest:  # stored as `writing`, for those who read tables/ without us
            manifest["status"] = "complete"
        return cast(Manifest, manifest)

    def usable_manifest(self) -> Manifest | None:
        """None if run.json is absent or damaged."""
        with suppress(DamagedManifestError):
            return self.read_manifest()
        return None

    def write_manifest(self, manifest: Manifest) -> None:
        content = json.dumps({"format_version": FORMAT_VERSION, **manifest}, indent=2, ensure_ascii=False)
        (self.root / "run.json").write(content.encode() + b"\n")

    def check_usable(self) -> None:
        """A folder without run.json may hold the user's own files under names that a run would write."""
        if self.root.is_file():
            raise InputError(f"{self.root.uri}: the output must be a folder, but this is a file.")
        if self.usable_manifest() is not None:
            return
        taken = [name for name in ("tables", "model", "checkpoints") if (self.root / name).files()]
        taken += [_REPORT] if self.report.is_file() else []
        if taken and not (self.root / "run.json").is_file():  # a rival run may have started meanwhile
            raise InputError(f"{self.root.uri}: it holds '{taken[0]}' but no run.json. Choose another output.")

    def commit(self, manifest: Manifest, tables: Mapping[str, pd.DataFrame], report_html: str) -> Manifest:
        """Write the results. If that fails part way, an earlier result or this one is whole."""
        files = {_table_path(name): parquet_bytes(frame) for name, frame in tables.items()}
        entries: dict[str, TableEntry] = {
            name: {"rows": len(frame), "sha256": hashlib.sha256(files[_table_path(name)]).hexdigest()}
            for name, frame in tables.items()
        }
        files[_REPORT] = report_html.encode()
        complete: Manifest = {**manifest, "format_version": FORMAT_VERSION, "status": "complete", "tables": entries}
        stored = self.read_manifest()
        earlier = stored["tables"] if stored else {}
        dropped = {name: entry for name, entry in earlier.items() if name not in entries}
        if stored is not None and stored["status"] == "complete":
            self._refuse_to_replace(entries.keys() - earlier.keys())
            identifier = write_incoming(self.root, files)
            self.write_manifest(
                {**complete, "status": "writing", "replacing": {"id": identifier, "dropped_tables": dropped}}
            )
            self.finish_replacing()
        else:
            self.write_manifest({**manifest, "status": "writing", "tables": earlier | entries})
            for path, content in files.items():
                (self.root / path).write(content)
            self._delete_tables(dropped)
            self.write_manifest(complete)
        return complete

    def finish_replacing(self) -> None:
        """Move a new result's files into place, if any still wait, and clear away those of a failed attempt."""
        manifest = self.usable_manifest()
        if manifest is not None and "replacing" in manifest:
            replacing = manifest.pop("replacing")
            for path in (*map(_table_path, manifest["tables"]), _REPORT):
                incoming = self.root / incoming_path(path, replacing["id"])
                if incoming.is_file():
                    (self.root / path).replace_with(incoming)
            self._delete_tables(replacing["dropped_tables"])
            self.write_manifest(manifest)
        for folder in (self.root, self.root / "tables"):
            discard_incoming(folder, self.root)

    def discard_unused(self, used: Collection[str]) -> None:
        """Delete the checkpoints and models of a job that has been replaced."""
        for path in self._files_under("checkpoints", "model"):
            if not path.startswith(tuple(used)) and self._is_own(path):
                (self.root / path).delete_within(self.root)

    def read_table(self, manifest: Manifest, name: str) -> pd.DataFrame:
        if name not in manifest["tables"]:
            raise InputError(f"{self.root.uri}: there is no table '{name}'. {suggest(name, manifest['tables'])}")
        content = self._intact_table(manifest, name)
        if content is None:
            raise StorageError(
                f"{(self.root / _table_path(name)).uri}: the file is missing or is not the one that run.json "
                "describes. Open the run again if it was just replaced; otherwise run the job again to restore it."
            )
        return parquet_frame(content)

    def result_files(self) -> dict[str, Location]:
        """What another job reads of this run, by relative name. There is nothing if this is no run."""
        if not (self.root / "run.json").is_file():
            return {}
        return {path: self.root / path for path in (*self._files_under("model", "tables"), "run.json")}

    def damaged_files(self, manifest: Manifest) -> list[str]:
        """The tables and models that are missing or fail their checksums."""
        tables = [_table_path(name) for name in manifest["tables"] if self._intact_table(manifest, name) is None]
        models = [each["file"] for each in manifest["models"]]
        models += [each["draws"] for each in manifest["models"] if "draws" in each]
        return tables + [file for file in models if read_bundle(self.root / file) is None]

    def has_report(self) -> bool:
        return b"</html>" in (self.report.read() or b"")

    def _files_under(self, *folders: str) -> list[str]:
        return [f"{folder}/{name}" for folder in folders for name in (self.root / folder).files()]

    def _is_own(self, path: str) -> bool:
        if _OWN_MODEL.fullmatch(path):
            return read_bundle(self.root / path) is not None
        return _OWN_CHECKPOINT.fullmatch(path) is not None

    def _refuse_to_replace(self, new_tables: Collection[str]) -> None:
        for name in sorted(new_tables):
            if (file := self.root / _table_path(name)).is_file():
                raise InputError(
                    f"{file.uri}: this file is not part of the stored run, and a new table would replace it. "
                    "Move or delete it, and run the job again, which resumes it."
                )

    def _delete_tables(self, tables: Mapping[str, TableEntry]) -> None:
        for name in filter(str.isidentifier, tables):  # run.json may come from anyone, and must not name a path
            if self._intact(_table_path(name), tables[name]) is not None:  # or the user has put another in its place
                (self.root / _table_path(name)).delete_within(self.root)

    def _intact_table(self, manifest: Manifest, name: str) -> bytes | None:
        paths = [_table_path(name)]
        if "replacing" in manifest:  # in this order, so that a file being moved is found
            paths.insert(0, incoming_path(paths[0], manifest["replacing"]["id"]))
        return next(filter(None, (self._intact(path, manifest["tables"][name]) for path in paths)), None)

    def _intact(self, path: str, entry: TableEntry) -> bytes | None:
        content = (self.root / path).read()
        return content if content and hashlib.sha256(content).hexdigest() == entry["sha256"] else None
