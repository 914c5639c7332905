"""Sent to a cluster's head as text and run there, to report what the head has. Any Python 3 must parse it."""

import json
import os
import platform
import sys

MARK = "solarcompute-probe "


def main(marker_file: str, *packages: str) -> None:
    found = {}
    code = None
    try:
        from importlib import metadata

        for name in packages:
            found[name] = next((each.version for each in metadata.distributions(name=name)), None)
        from solarcompute.version import code_fingerprint

        code = code_fingerprint()
    except Exception:  # an old Python, or no solarcompute, or an old one
        pass
    facts = {
        "python": platform.python_version(),
        "executable": sys.executable,
        "packages": found,
        "code": code,
        "shares_disk": os.path.exists(marker_file),
    }
    print("\n" + MARK + json.dumps(facts))


if __name__ == "__main__":
    main(*sys.argv[1:])
