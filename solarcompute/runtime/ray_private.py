"""Every use of a name that Ray does not promise to keep. docs/development.md lists them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any

from solarcompute.errors import ClusterError


@contextmanager
def driver_settings(loopback: bool) -> Iterator[None]:
    """Ray reads these from the environment on import, which the caller may have done already."""
    wanted = {
        "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": True,  # or stopping Ray would drop the caller's SIGTERM handler
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False,  # or under `uv run`, each worker would build an environment
    }
    constants: Any = None
    with suppress(ImportError):
        constants = import_module("ray._private.ray_constants")
    if loopback:
        wanted["ENABLE_RAY_CLUSTER"] = False  # or Ray would look for this machine's outside address
        if not hasattr(constants, "ENABLE_RAY_CLUSTER"):
            raise ClusterError("This Ray cannot be kept to loopback. Install one that solarcompute asks for.")
    with ExitStack() as undoing:
        for name, value in wanted.items():
            if hasattr(constants, name):
                undoing.callback(setattr, constants, name, getattr(constants, name))
                setattr(constants, name, value)
        yield


def forget_token() -> None:
    """Ray reads its token once for each process. Failing this, a second cluster refuses the first one's token."""
    with suppress(ImportError, AttributeError):
        import_module("ray._raylet").AuthenticationTokenLoader.instance().reset_cache()


def autoscaler_news(gcs_address: str) -> str:
    """What `ray status` would show, as a clause. The autoscaler reports which launches failed, but only logs why."""
    try:
        status = import_module("ray.autoscaler.v2.sdk").get_cluster_status(gcs_address)
        if status.pending_nodes:
            return ", but a node is starting"
        if failed := sorted({launch.ray_node_type_name for launch in status.failed_launches}):
            return f", and it failed to launch {', '.join(failed)}"
        return ", but has asked for a node" if status.pending_launches else ""
    except Exception:
        return ", and its autoscaler could not be asked why"
