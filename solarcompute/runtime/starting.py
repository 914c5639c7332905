"""Choosing and starting the engine that a run or a what-if asks for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from solarcompute.runtime.cluster import has_other_holders, held, is_connected
from solarcompute.runtime.engine import Engine, SerialEngine
from solarcompute.runtime.local_head import local_head
from solarcompute.runtime.machine import keep_freed_memory, one_thread, usable_cpus
from solarcompute.runtime.on_demand import OnDemandEngine
from solarcompute.runtime.sharing import SharedContext

_ONE_THREAD = SharedContext[object]()


@contextmanager
def start_engine(
    address: str | None = None,
    cpus: int | None = None,
    serial: bool = False,
    notify: Callable[[str], None] = lambda note: None,
) -> Iterator[Engine]:
    keep_freed_memory()
    with _ONE_THREAD.hold(one_thread), ExitStack() as stack:
        if not serial and (address is not None or cpus is not None or is_connected()):
            yield stack.enter_context(_ray_engine(address, cpus, notify))
        elif serial or usable_cpus() == 1:
            yield SerialEngine()
        else:
            yield OnDemandEngine(
                usable_cpus(),
                lambda: stack.enter_context(local_head(None)),
                lambda: stack.enter_context(_ray_engine(None, None, notify)),
                notify,
            )


@contextmanager
def _ray_engine(address: str | None, cpus: int | None, notify: Callable[[str], None]) -> Iterator[Engine]:
    with held(address, cpus) as was_open:
        from solarcompute.runtime.ray_engine import RayEngine  # Ray is slow to import

        if was_open and address not in (None, "auto"):
            notify("This process is already connected to a Ray cluster, which is used whatever the address.")
        engine = RayEngine(cpus, was_open or address is not None, notify)
        try:
            yield engine
        finally:
            if was_open or has_other_holders():
                engine.cancel_abandoned()
            engine.close()
