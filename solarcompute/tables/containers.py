"""The tables inside a file, which may be compressed or an archive, within limits on how far it expands."""

import io
import re
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from solarcompute.errors import InputError

MOST_EXPANSION, FREE_BYTES, DEEPEST = 200, 100_000_000, 3
_CODECS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}
_NOT_A_TABLE = re.compile(
    r"(^|/)(\.|_|~\$)|(^|/)(readme|licen[cs]e)[^/]*$|\.(pdf|docx?|md|html?|png|jpe?g)$|/$", re.IGNORECASE
)
ZIP = b"PK\x03\x04"


def is_table(name: str) -> bool:
    """Hidden files, markers such as _SUCCESS and documents are not."""
    return not _NOT_A_TABLE.search(name)


class Budget:
    """The bytes that one file may expand to."""

    def __init__(self, label: str, size: int) -> None:
        self._label, self._left = label, max(FREE_BYTES, MOST_EXPANSION * size)

    def spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise InputError(
                f"{self._label}: it expands to over {MOST_EXPANSION} times its size. If that is right, unpack it first."
            )


class _Counted(io.RawIOBase):
    def __init__(self, stream: Any, budget: Budget) -> None:
        self._stream, self._budget = stream, budget

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._budget.spend(len(data))
        buffer[: len(data)] = data
        return len(data)


@contextmanager
def seekable(stream: io.BufferedReader) -> Iterator[BinaryIO]:
    """The stream itself if it is a file on disk, and otherwise a temporary copy."""
    if isinstance(stream.raw, io.FileIO):
        yield stream
        return
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield copy


def members(path: Path, label: str) -> Iterator[tuple[str, io.BufferedReader]]:
    """Each table's label and bytes. A workbook is a table, though it is a zip file too."""
    with open(path, "rb") as stream:
        yield from _unpack(stream, label, Budget(label, path.stat().st_size), 0)


def _unpack(
    stream: io.BufferedReader, label: str, budget: Budget, depth: int
) -> Iterator[tuple[str, io.BufferedReader]]:
    start = stream.peek(16)
    codec = next((name for magic, name in _CODECS.items() if start.startswith(magic)), None)
    if codec is None and not start.startswith(ZIP):
        yield label, stream
    elif depth == DEEPEST:
        raise InputError(f"{label}: archives nest more than {DEEPEST} deep. Unpack it first.")
    elif codec is not None:
        with pa.CompressedInputStream(stream, codec) as inner:
            yield from _unpack(io.BufferedReader(_Counted(inner, budget), 1 << 20), label, budget, depth + 1)
    else:
        with seekable(stream) as file, zipfile.ZipFile(file) as archive:
            budget.spend(sum(entry.file_size for entry in archive.infolist()))
            names = sorted(archive.namelist())
            if {"[Content_Types].xml", "content.xml"} & set(names):
                with open(file.fileno(), "rb", closefd=False) as workbook:
                    workbook.seek(0)
                    yield label, workbook
                return
            tables = [name for name in names if is_table(name)]
            if not tables or any(entry.flag_bits & 1 for entry in archive.infolist()):
                raise InputError(f"{label}: the archive {'is encrypted' if tables else 'holds no table'}.")
            for name in tables:
                with archive.open(name) as inner:
                    yield from _unpack(io.BufferedReader(inner, 1 << 20), f"{label}/{name}", budget, depth + 1)  # type: ignore[arg-type]
