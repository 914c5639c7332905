"""Fill numba's cache by running every kind's small example."""

import tempfile
import time

from solarcompute.service import kinds
from solarcompute.service.examples import example
from solarcompute.service.runner import run


def warm_up(kind: str) -> None:
    """The bootstrap is on because it calls kernels that the point estimates do not."""
    with tempfile.TemporaryDirectory(prefix="solarcompute-warm-up-") as folder:
        run(example(kind, folder), overrides={"bootstrap.replications": 2}, serial=True, progress=False)


def main() -> None:
    for kind in kinds.KINDS:
        started = time.perf_counter()
        warm_up(kind)
        print(f"{kind}: {time.perf_counter() - started:.1f} s", flush=True)


if __name__ == "__main__":
    main()
