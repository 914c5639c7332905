"""Choosing and starting the engine that a run or a what-if asks for."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from solarcompute.errors import InputError
from solarcompute.runtime.cluster import connection
from solarcompute.runtime.engine import Engine, SerialEngine


def check_engine_choice(address: str | None, cpus: int | None, serial: bool) -> None:
    if (address is not None) + (cpus is not None) + serial > 1:
        raise InputError("Choose one of --address, --cpus and --serial.")
    if cpus is not None and cpus < 1:
        raise InputError(f"--cpus must be at least 1, not {cpus}.")
    if address is not None and "://" in address:
        raise InputError(
            "--address takes 'auto' or host:port, on a machine of the cluster. From elsewhere, use "
            "`solarcompute submit JOB --address http://host:8265`."
        )


@contextmanager
def start_engine(address: str | None = None, cpus: int | None = None, serial: bool = False) -> Iterator[Engine]:
    check_engine_choice(address, cpus, serial)
    # One thread here as in the workers, so that sums come out in the same order.
    with threadpool_limits(1):
        if serial:
            yield SerialEngine()
            return
        with connection(address, cpus) as started_here:
            from solarcompute.runtime.ray_engine import RayEngine  # Ray is imported only once its settings are made

            engine = RayEngine(most_workers=cpus, can_grow=not started_here)
            try:
                yield engine
            finally:
                engine.close()
