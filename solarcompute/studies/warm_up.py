"""Fill numba's cache by running every kind's small example: `python -m solarcompute.studies.warm_up`."""

import tempfile
import time

from solarcompute.studies import registry
from solarcompute.studies.examples import example
from solarcompute.studies.runner import run


def warm_up(kind: str) -> None:
    """The bootstrap is on because it calls kernels that the point estimates do not."""
    with tempfile.TemporaryDirectory(prefix="solarcompute-warm-up-") as folder:
        run(example(kind, folder), overrides={"bootstrap.replications": 2}, serial=True, progress=False)


def main() -> None:
    for kind in registry.KINDS:
        started = time.perf_counter()
        warm_up(kind)
        print(f"{kind}: {time.perf_counter() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
