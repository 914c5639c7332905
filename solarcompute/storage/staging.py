"""Copies of local inputs in the bucket, where a cluster can read them."""

import hashlib
from collections.abc import Mapping

from solarcompute.storage.location import Location


def stage_files(files: Mapping[str, Location], name: str, folder: Location) -> Location:
    """Copy a file (under the name "") or a folder's files. The place follows the content, so no file is sent twice."""
    digest = hashlib.sha256()
    for relative, file in files.items():
        with file.on_disk() as path, path.open("rb") as content:
            digest.update(relative.encode() + hashlib.file_digest(content, "sha256").digest())
    target = folder / f"{digest.hexdigest()[:16]}/{name}"
    for relative, file in files.items():
        if not (target / relative).is_file():
            with file.on_disk() as path:
                (target / relative).upload(path)
    return target


def stage_bytes(content: bytes, name: str, folder: Location) -> Location:
    target = folder / f"{hashlib.sha256(content).hexdigest()[:16]}/{name}"
    target.write(content)
    return target
