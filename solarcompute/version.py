"""Which solarcompute this is. It needs only the standard library, so a cluster can be asked before anything runs."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def code_fingerprint() -> str:
    package, digest = Path(__file__).parent, hashlib.sha256()
    for file in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
