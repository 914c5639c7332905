"""Files that are to replace others together. They wait under hidden names until all of them are written."""

import re
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path, PurePosixPath

from solarcompute.errors import SolarcomputeError
from solarcompute.storage.location import Location

_INCOMING_NAME = re.compile(r"\..+\.[0-9a-f]{16}\.incoming")


def incoming_path(path: str, identifier: str) -> str:
    """Beside the file that it will replace, and so on the same disk."""
    place = PurePosixPath(path)
    return str(place.with_name(f".{place.name}.{identifier}.incoming"))


def write_incoming(folder: Location, files: Mapping[str, bytes | Path]) -> str:
    """Write all or none, and return the identifier in their hidden names."""
    identifier = secrets.token_hex(8)
    try:
        for path, content in files.items():
            incoming = folder / incoming_path(path, identifier)
            if isinstance(content, Path):
                incoming.upload(content)
            else:
                incoming.write(content)
    except BaseException:
        _discard(folder, files, identifier)
        raise
    return identifier


def replace_together(folder: Location, files: Mapping[str, Path]) -> None:
    """A full disk leaves every old file as it was."""
    identifier = write_incoming(folder, files)
    replaced: list[str] = []
    try:
        for path in files:
            (folder / path).replace_with(folder / incoming_path(path, identifier))
            replaced.append(path)
    except SolarcomputeError as error:
        raise type(error)(
            f"{error} Replaced so far: {', '.join(replaced) or 'nothing'}. Run the command again."
        ) from None
    finally:
        _discard(folder, files, identifier)


def discard_incoming(folder: Location, output: Location) -> None:
    """Delete those of every attempt. Only the holder of the output's claim may."""
    with suppress(SolarcomputeError):  # they are spare copies, which a store that forbids deleting may keep
        for name in filter(_INCOMING_NAME.fullmatch, folder.hidden_files()):
            (folder / name).delete_within(output)


def _discard(folder: Location, paths: Iterable[str], identifier: str) -> None:
    with suppress(SolarcomputeError):
        for path in paths:
            (folder / incoming_path(path, identifier)).delete()
