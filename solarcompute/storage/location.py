"""A file or folder on disk or in S3. Every write is atomic: a reader sees the old bytes or the new."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from uuid import uuid4

from solarcompute.errors import InputError, StorageError


class Location(ABC):
    @property
    @abstractmethod
    def uri(self) -> str: ...

    @property
    def name(self) -> str:
        return self.uri.replace(os.sep, "/").rsplit("/", 1)[-1]

    @abstractmethod
    def __truediv__(self, relative: str) -> "Location": ...

    @abstractmethod
    def is_file(self) -> bool: ...

    @abstractmethod
    def files(self) -> list[str]:
        """Relative names of all files under this folder, sorted."""

    @abstractmethod
    def hidden_files(self) -> list[str]:
        """Names of the files in this folder itself that start with a dot."""

    @abstractmethod
    def read(self) -> bytes | None:
        """None if the file is absent."""

    @abstractmethod
    def write(self, data: bytes) -> None: ...

    def upload(self, path: Path) -> None:
        self.write(path.read_bytes())

    @abstractmethod
    def replace_with(self, source: Self) -> None:
        """Take the content of a file in the same folder, which may be gone afterwards."""

    @abstractmethod
    def create(self, data: bytes) -> bool:
        """Write only if the file is absent. Of any number of rivals, exactly one gets True."""

    @abstractmethod
    def check_create(self) -> None:
        """Fail if `create` cannot keep that promise here. This file may be left behind, empty."""

    @abstractmethod
    def delete(self) -> None: ...

    def delete_within(self, folder: "Location") -> None:
        """Delete this file, unless the way to it from `folder` passes through a link."""
        self.delete()

    @abstractmethod
    def on_disk(self) -> AbstractContextManager[Path]:
        """This file as a local path, downloaded if need be."""


@dataclass(frozen=True)
class LocalLocation(Location):
    path: Path

    @property
    def uri(self) -> str:
        return str(self.path)

    def __truediv__(self, relative: str) -> "LocalLocation":
        return LocalLocation(self.path / relative)

    def is_file(self) -> bool:
        return self.path.is_file()

    def files(self) -> list[str]:
        return sorted(file.relative_to(self.path).as_posix() for file in self.path.rglob("*") if file.is_file())

    def hidden_files(self) -> list[str]:
        return sorted(file.name for file in self.path.glob(".*") if file.is_file())

    def read(self) -> bytes | None:
        with self._explained("read"), suppress(FileNotFoundError, NotADirectoryError):
            return self.path.read_bytes()
        return None

    def write(self, data: bytes) -> None:
        with self._draft(data) as draft:
            self._rename_from(draft)

    def replace_with(self, source: Self) -> None:
        """By renaming, which needs no room on the disk."""
        with self._explained("write"):
            self._rename_from(source.path)

    def create(self, data: bytes) -> bool:
        with self._draft(data) as draft:
            try:
                try:
                    os.link(draft, self.path)
                except FileExistsError:
                    raise
                except (OSError, NotImplementedError):  # a file system without hard links
                    self.path.touch(exist_ok=False)
                    draft.replace(self.path)
            except FileExistsError:
                return False
        return True

    def check_create(self) -> None:
        """A file system refuses to create a name twice."""

    def delete(self) -> None:
        with self._explained("delete"):
            self.path.unlink(missing_ok=True)
        with suppress(OSError):
            self.path.parent.rmdir()  # only if empty, as a prefix vanishes in S3

    def delete_within(self, folder: Location) -> None:
        without_links = Path(os.path.realpath(folder.uri)) / self.path.relative_to(folder.uri)
        if Path(os.path.realpath(self.path)) == without_links:
            self.delete()

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        yield self.path

    def _rename_from(self, path: Path) -> None:
        for _ in range(20 if os.name == "nt" else 0):  # Windows refuses while a reader has the file open
            with suppress(PermissionError):
                path.replace(self.path)
                return
            time.sleep(0.05)
        path.replace(self.path)

    @contextmanager
    def _draft(self, data: bytes) -> Iterator[Path]:
        draft = self.path.with_name(f".{uuid4().hex}.draft")
        with self._explained("write"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                with draft.open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
                yield draft
            finally:
                draft.unlink(missing_ok=True)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (PermissionError, NotADirectoryError, IsADirectoryError, FileExistsError) as error:
            if error.filename and os.path.islink(error.filename) and not os.path.exists(error.filename):
                target = os.readlink(error.filename)
                raise InputError(
                    f"{error.filename} links to {target}, which is gone. Make it again, or remove the link."
                ) from None
            raise InputError(f"{self.path}: cannot {verb} it: {error.strerror} ({error.filename}).") from None
        except OSError as error:
            raise StorageError(f"{self.path}: cannot {verb} it: {error.strerror}.") from None
