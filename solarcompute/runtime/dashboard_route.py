"""How requests reach a Ray dashboard: directly on loopback, and otherwise through the user's proxy, if there is one."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime.cluster import TOKEN_ADVICE
from solarcompute.runtime.sharing import environment
from solarcompute.storage.proxies import host_and_port, is_loopback, proxy_advice

_ENVIRONMENT = threading.RLock()


class UnreachableError(ClusterError):
    """The dashboard does not answer, which may pass."""


def _token_header() -> dict[str, str]:
    """From where Ray looks for it. Ray's own copy is read once, and may be that of a local cluster."""
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        return {}
    token, named = os.environ.get("RAY_AUTH_TOKEN"), os.environ.get("RAY_AUTH_TOKEN_PATH")
    try:
        token = token or Path(named or os.path.expanduser("~/.ray/auth_token")).read_text()
    except OSError as error:
        if named:
            raise InputError(f"RAY_AUTH_TOKEN_PATH: cannot read {named}: {error.strerror}.") from None
    return {"Authorization": f"Bearer {token.strip()}"} if token else {}


class DashboardRoute:
    """Ray's clients take their proxy from the environment, and let it override their address."""

    def __init__(self, address: str) -> None:
        from requests.utils import get_environ_proxies, getproxies, select_proxy

        self._address = address
        self._bypasses_proxy = is_loopback(address) and bool(getproxies().keys() & {"http", "https", "all"})
        proxy = None if is_loopback(address) else select_proxy(address, get_environ_proxies(address))
        self._proxy = host_and_port(proxy) if proxy else None

    def connect(self, ray_client: type) -> Any:
        with _ENVIRONMENT, environment(RAY_API_SERVER_ADDRESS=self._address), self.taken():
            return ray_client(self._address, headers=_token_header())

    @contextmanager
    def taken(self, job_id: str | None = None) -> Iterator[None]:
        """For each call of a client."""
        from ray.exceptions import AuthenticationError

        with ExitStack() as stack:
            if self._bypasses_proxy:
                stack.enter_context(_ENVIRONMENT)
                listed = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
                stack.enter_context(environment(no_proxy=f"{urlsplit(self._address).hostname},{listed}"))
            try:
                yield
            except AuthenticationError:
                raise self._refusal(f"refused the token, or none is set. {TOKEN_ADVICE}") from None
            except (OSError, RuntimeError) as error:
                raise self._explain(error, job_id) from None

    def _explain(self, error: Exception, job_id: str | None) -> Exception:
        found = re.match(r"(?:Request failed with status code )?(\d{3})\b", str(error))  # Ray gives it only as text
        status = int(found[1]) if found else None
        if status == 404 and job_id is not None:
            return InputError(f"The cluster at {self._address} has no job '{job_id}'. Try `solarcompute list`.")
        if status == 407 and self._proxy:
            return ClusterError(
                f"The proxy {self._proxy} wants a valid login before it will reach {self._address} (HTTP 407). "
                f"{proxy_advice(self._address)}"
            )
        if isinstance(error, RuntimeError) and not (self._proxy and status in (502, 503, 504)):
            return self._refusal(f"refused the request: {error}")
        silence = f"No Ray dashboard answers at {self._address}"
        if self._proxy:
            cause = " ".join(str(error).split())[:200] if status else type(error).__name__
            return UnreachableError(
                f"{silence} through the proxy {self._proxy} ({cause}). {proxy_advice(self._address)}"
            )
        return UnreachableError(f"{silence}. Is the cluster up, and the tunnel to it open?")

    def _refusal(self, what: str) -> ClusterError:
        """A proxy's refusal cannot be told from the cluster's."""
        message = f"The cluster at {self._address} {what}"
        if self._proxy:
            message += f" The refusal may instead be that of the proxy {self._proxy}. {proxy_advice(self._address)}"
        return ClusterError(message)
