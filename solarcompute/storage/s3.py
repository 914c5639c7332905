"""Locations in S3 or a compatible store, reached through boto3's credential chain and AWS_ENDPOINT_URL."""

import io
import os
import posixpath
import random
import re
import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, TypeVar
from urllib.parse import urlsplit

import boto3
from botocore import exceptions
from botocore.config import Config

from solarcompute.errors import InputError, StorageError
from solarcompute.storage.location import Location

Result = TypeVar("Result")

PATIENCE_VARIABLE = "SOLARCOMPUTE_STORAGE_PATIENCE_SECONDS"
_DEFAULT_PATIENCE_SECONDS = 90.0
_FIRST_CONTACT_SECONDS = 4.0
_PASSING_CODES = {"SlowDown", "RequestTimeout", "ConditionalRequestConflict", "OperationAborted", "429"}
_CREDENTIAL_CODES = {"InvalidAccessKeyId", "SignatureDoesNotMatch", "ExpiredToken", "InvalidToken"}
_PASSING_ERRORS = (exceptions.ConnectionError, exceptions.HTTPClientError, exceptions.IncompleteReadError)
_client_lock = threading.Lock()


@lru_cache(maxsize=4)
def _client_for(environment: tuple[tuple[str, str], ...]) -> Any:
    config = Config(retries={"total_max_attempts": 1}, connect_timeout=5, read_timeout=30)
    return boto3.session.Session().client("s3", config=config)


def _client() -> Any:
    with _client_lock:
        return _client_for(tuple(sorted(item for item in os.environ.items() if item[0].startswith("AWS_"))))


@dataclass(frozen=True)
class S3Location(Location):
    bucket: str
    key: str

    @classmethod
    def parse(cls, path: str) -> "S3Location":
        bucket, _, key = path.partition("/")
        if not re.fullmatch(r"[A-Za-z0-9._-]{3,255}", bucket):
            # The text is not repeated, because it may hold a password.
            raise InputError(
                "An s3:// location must read s3://bucket/key. Credentials go in the environment or an AWS profile."
            )
        return cls(bucket, key.strip("/"))

    @property
    def uri(self) -> str:
        return f"s3://{self.bucket}/{self.key}".rstrip("/")

    def __truediv__(self, relative: str) -> "S3Location":
        return S3Location(self.bucket, posixpath.normpath(f"/{self.key}/{relative}").strip("/"))

    def is_file(self) -> bool:
        """This is a job's first contact with a store, so a wrong endpoint fails quickly."""
        # A listing, unlike a HEAD request, says why it failed.
        listing = self._attempt(
            lambda s3: s3.list_objects_v2(Bucket=self.bucket, Prefix=self.key, MaxKeys=1), _FIRST_CONTACT_SECONDS
        )
        return any(item["Key"] == self.key for item in listing.get("Contents", []))

    def files(self) -> list[str]:
        prefix = f"{self.key}/" if self.key else ""

        def keys(s3: Any) -> list[str]:
            pages = s3.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=prefix)
            return [item["Key"] for page in pages for item in page.get("Contents", [])]

        return sorted(key.removeprefix(prefix) for key in self._attempt(keys) if not key.endswith("/"))

    def read(self) -> bytes | None:
        buffer = io.BytesIO()
        return buffer.getvalue() if self._download(buffer) else None

    def write(self, data: bytes) -> None:
        self._attempt(lambda s3: s3.put_object(Bucket=self.bucket, Key=self.key, Body=data))

    def upload(self, path: Path) -> None:
        """Copy a file of any size, in parts."""

        def send(s3: Any) -> None:
            with path.open("rb") as file:
                s3.upload_fileobj(file, self.bucket, self.key)

        self._attempt(send)

    def create(self, data: bytes) -> bool:
        def put(s3: Any) -> bool:
            try:
                s3.put_object(Bucket=self.bucket, Key=self.key, Body=data, IfNoneMatch="*")
            except exceptions.ClientError as error:
                if _code(error) == "PreconditionFailed":
                    return False
                raise
            return True

        # A retry after a lost reply is refused by our own first attempt.
        return self._attempt(put) or self.read() == data

    def delete(self) -> None:
        self._attempt(lambda s3: s3.delete_object(Bucket=self.bucket, Key=self.key))

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(prefix="solarcompute-") as folder:
            path = Path(folder) / self.name
            with path.open("wb") as file:
                if not self._download(file):
                    raise InputError(f"{self.uri}: no such file.")
            yield path

    def _download(self, target: IO[bytes]) -> bool:
        def get(s3: Any) -> bool:
            target.seek(0)
            target.truncate()
            try:
                shutil.copyfileobj(s3.get_object(Bucket=self.bucket, Key=self.key)["Body"], target, 1 << 22)
            except exceptions.ClientError as error:
                if _code(error) == "NoSuchKey":
                    return False
                raise
            return True

        return self._attempt(get)

    def _attempt(self, request: Callable[[Any], Result], patience_seconds: float | None = None) -> Result:
        """Retry passing faults with growing pauses. Faults that waiting cannot mend fail at once."""
        if patience_seconds is None:
            patience_seconds = float(os.environ.get(PATIENCE_VARIABLE, _DEFAULT_PATIENCE_SECONDS))
        deadline, pause_seconds = time.monotonic() + patience_seconds, 0.1
        while True:
            try:
                return request(_client())
            except exceptions.ClientError as error:
                cause = _code(error)
                if cause not in _PASSING_CODES and error.response["ResponseMetadata"]["HTTPStatusCode"] < 500:
                    raise self._lasting(cause) from None
            except _PASSING_ERRORS as error:
                cause = type(error).__name__
            except (exceptions.NoCredentialsError, exceptions.PartialCredentialsError):
                raise InputError(
                    f"{self.uri}: no AWS credentials were found. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and "
                    "AWS_SECRET_ACCESS_KEY."
                ) from None
            except (exceptions.BotoCoreError, ValueError) as error:
                cause = re.sub(r"//[^/\s]*@", "//", str(error))
                raise InputError(f"{self.uri}: the AWS settings are unusable: {cause}") from None
            if time.monotonic() + pause_seconds > deadline:
                host = urlsplit(_client().meta.endpoint_url).netloc.rpartition("@")[2]
                raise StorageError(f"{self.uri}: {host} kept failing for {patience_seconds:g} s ({cause}).")
            time.sleep(pause_seconds * random.uniform(0.5, 1.0))
            pause_seconds = min(2 * pause_seconds, 3.0)

    def _lasting(self, code: str) -> Exception:
        if code == "NoSuchBucket":
            return InputError(f"{self.uri}: the bucket '{self.bucket}' does not exist.")
        if code in _CREDENTIAL_CODES:
            return InputError(f"{self.uri}: the store refused the AWS credentials ({code}).")
        if code in ("AccessDenied", "403"):
            return InputError(f"{self.uri}: the AWS credentials have no access to the bucket '{self.bucket}' ({code}).")
        return StorageError(f"{self.uri}: the store refused the request ({code}).")


def _code(error: Any) -> str:
    return str(error.response.get("Error", {}).get("Code", "no error code"))
