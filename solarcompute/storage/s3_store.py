"""The S3 store that the AWS settings name: this process's client for it, and what is known of it so far."""

import os
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import boto3
import botocore.session
from botocore.config import Config
from botocore.exceptions import NoCredentialsError
from botocore.utils import METADATA_BASE_URL, get_environ_proxies

from solarcompute.storage.proxies import host_and_port, is_loopback

SILENCE_SECONDS = 30  # after which a request counts as failed
_PROXY_VARIABLES = ("http_proxy", "https_proxy", "all_proxy", "no_proxy")
_CHECKSUM_SETTINGS = ("request_checksum_calculation", "response_checksum_validation")
_EC2_MARKS = {"/sys/class/dmi/id/sys_vendor": "Amazon EC2", "/sys/hypervisor/uuid": "ec2"}  # Nitro, and Xen


class Store:
    def __init__(self) -> None:
        self.has_answered = False  # if so, the endpoint and the credentials were right, and a fault may pass
        self.url = ""
        self.credential_source = ""  # botocore's name for it
        self.metadata_url: str | None = None  # where this machine's instance role is served, if it can have one
        self.sends_checksums = False
        self._client: Any = None
        self._lock = threading.Lock()

    @property
    def is_aws(self) -> bool:
        return ".amazonaws." in host_and_port(self.url)

    @property
    def proxy(self) -> str | None:
        return None if is_loopback(self.url) else proxy_for(self.url)

    def client(self) -> Any:
        with self._lock:
            self._client = self._client or self._connect()
            return self._client

    def forget_credentials(self) -> None:
        with self._lock:
            self._client = None

    def _connect(self) -> Any:
        settings = botocore.session.get_session()
        self.metadata_url = _metadata_url(settings)
        credentials = settings.get_credentials()
        if credentials is None:  # a client made now would never look for them again
            raise NoCredentialsError
        session = boto3.session.Session(botocore_session=settings)
        options: dict[str, Any] = {
            "retries": {"total_max_attempts": 1},
            "connect_timeout": 5,
            "read_timeout": SILENCE_SECONDS,
        }
        # Only a client knows which of the many endpoint settings applies.
        self.url = session.client("s3", config=Config(**options)).meta.endpoint_url
        if is_loopback(self.url):
            options["proxies"] = {}
        if not self.is_aws:
            # Many other stores refuse boto3's CRC32. Without it, the signature covers the body's SHA-256.
            for name in _CHECKSUM_SETTINGS:
                if f"AWS_{name.upper()}" not in os.environ and name not in settings.get_scoped_config():
                    options[name] = "when_required"
        client = session.client("s3", config=Config(**options))
        self.credential_source = credentials.method
        self.sends_checksums = client.meta.config.request_checksum_calculation == "when_supported"
        return client


def current_store() -> Store:
    """One for each choice of AWS and proxy variables."""
    names = sorted(name for name in os.environ if name.startswith("AWS_") or name.lower() in _PROXY_VARIABLES)
    return _store_for(tuple((name, os.environ.get(name)) for name in names))


@lru_cache(maxsize=4)
def _store_for(environment: tuple[tuple[str, str | None], ...]) -> Store:
    return Store()


def proxy_for(url: str) -> str | None:
    """The proxy that botocore would choose, without its password."""
    proxy = get_environ_proxies(url).get(urlsplit(url).scheme)
    return host_and_port(proxy) if proxy else None


def _metadata_url(settings: Any) -> str | None:
    """botocore reports a silent metadata service as "no credentials", as it does on a laptop that has none."""
    if os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "true":
        return None
    return settings.get_config_variable("ec2_metadata_service_endpoint") or (METADATA_BASE_URL if _on_ec2() else None)


def _on_ec2() -> bool:
    for file, mark in _EC2_MARKS.items():
        with suppress(OSError):
            if Path(file).read_text().startswith(mark):
                return True
    return False
