"""This process's one connection to Ray, which every run and what-if in it shares."""

import logging
import socket
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, nullcontext

from solarcompute.errors import ClusterError
from solarcompute.runtime import ray_private
from solarcompute.runtime.local_head import local_head, loopback_unproxied
from solarcompute.runtime.sharing import SharedContext, environment

TOKEN_ADVICE = "Set RAY_AUTH_TOKEN, or RAY_AUTH_TOKEN_PATH, to the cluster's token."
_CONNECTION = SharedContext[None]()


def is_connected() -> bool:
    is_initialized = getattr(sys.modules.get("ray"), "is_initialized", None)  # another thread may be importing Ray
    return is_initialized is not None and bool(is_initialized())


@contextmanager
def connection(address: str | None = None, cpus: int | None = None) -> Iterator[bool]:
    """Keep Ray open for a ``with`` block, so that the runs and what-ifs inside it share one start-up.

    A connection that the caller already has is used and left open, whatever the arguments. Threads share
    one, which stays open until the last of them has finished with it.

    Parameters
    ----------
    address
        A cluster to join from one of its machines: ``auto`` or ``host:port``. By default a cluster is started on this
        machine's loopback address, and stopped when the block ends.
    cpus
        How many CPUs that local cluster may use. By default it uses all that this process may use,
        given its affinity, its container's quota and its Slurm allocation.

    Yields
    ------
    bool
        Whether the cluster was started here.

    Raises
    ------
    SolarcomputeError
        If the cluster at `address` does not answer, or refuses the token.

    Examples
    --------
    >>> import solarcompute
    >>> with solarcompute.connection(cpus=2):  # doctest: +SKIP
    ...     run = solarcompute.run("demo/job.yaml", output="runs/shared")
    ...     result = run.whatif({"name": "no_rebate", "rebate_share": 0})
    """
    with held(address, cpus) as was_open:
        yield address is None and not was_open


@contextmanager
def held(address: str | None, cpus: int | None) -> Iterator[bool]:
    """Yields whether it was open already."""
    with ExitStack() as stack:
        with _CONNECTION.lock:
            was_open = is_connected()
            opening = nullcontext() if was_open else _opened(address, cpus)
            stack.enter_context(_CONNECTION.hold(lambda: opening, anew=not was_open))
        yield was_open


def has_other_holders() -> bool:
    return _CONNECTION.holders > 1


@contextmanager
def _opened(address: str | None, cpus: int | None) -> Iterator[None]:
    with ExitStack() as stack:
        if address is None:
            head = stack.enter_context(local_head(cpus))
        else:
            _require_listener(address)
        import ray  # while the head starts

        stack.enter_context(ray_private.driver_settings(loopback=address is None))
        stack.enter_context(environment(**loopback_unproxied()))
        stack.callback(ray_private.forget_token)
        stack.callback(ray.shutdown)
        if address is None:
            _join(head.wait(), RAY_AUTH_TOKEN=head.token)
        else:
            _join(address)
        yield


def _require_listener(address: str) -> None:
    """Ray itself would retry for many minutes."""
    if address != "auto":
        host, _, port = address.rpartition(":")
        try:
            socket.create_connection((host.strip("[]"), int(port)), timeout=10).close()
        except (OSError, ValueError, OverflowError) as error:
            raise ClusterError(f"No Ray head answers at {address} ({error}). Give host:port or 'auto'.") from None


def _join(address: str, **variables: str) -> None:
    """Not in the main thread, where Ray would take over SIGTERM, and Ctrl-C could leave it half connected."""
    import ray

    def join() -> None:
        try:
            joined.set_result(ray.init(address, logging_level=logging.ERROR, log_to_driver=False))
        except Exception as error:
            joined.set_exception(error)

    ray_private.forget_token()
    joined = Future[object]()
    try:
        # Ray sets PYTHONBREAKPOINT to its own debugger. Naming it here puts it back.
        with environment(PYTHONBREAKPOINT="", **variables):
            threading.Thread(target=join, daemon=True).start()
            try:
                joined.result()
            finally:
                wait([joined], timeout=3)  # after Ctrl-C, a join that is going well ends by then
    except ray.exceptions.AuthenticationError:
        raise ClusterError(f"The Ray cluster at {address} refused the token. {TOKEN_ADVICE}") from None
    except (ConnectionError, RuntimeError) as error:
        raise ClusterError(f"Cannot join the Ray cluster at {address}: {error}") from None
