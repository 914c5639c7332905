"""Locations in S3 or a compatible store, reached through boto3's credential chain and AWS_ENDPOINT_URL."""

import io
import math
import os
import posixpath
import random
import re
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self, TypeVar

from botocore import exceptions

from solarcompute.errors import InputError, StorageError
from solarcompute.storage.location import Location
from solarcompute.storage.s3_faults import Action, Lasting, diagnose, error_code
from solarcompute.storage.s3_store import SILENCE_SECONDS, current_store

Result = TypeVar("Result")

PATIENCE_VARIABLE = "SOLARCOMPUTE_STORAGE_PATIENCE_SECONDS"
_DEFAULT_PATIENCE_SECONDS = 90.0
_FIRST_CONTACT_SECONDS = 4.0
_NO_CONDITIONAL_WRITES = (
    "conditional writes (If-None-Match), so two runs could write to one output at once. Upgrade the store, or choose "
    "an output on disk or in a store that has them, such as S3 or SeaweedFS."
)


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
        # A listing, unlike a HEAD request, says why it failed.
        listing = self._attempt(
            "list", lambda s3: s3.list_objects_v2(Bucket=self.bucket, Prefix=self.key, MaxKeys=1), may_open_job=True
        )
        return any(item["Key"] == self.key for item in listing.get("Contents", []))

    def files(self) -> list[str]:
        return self._names()

    def hidden_files(self) -> list[str]:
        return [name for name in self._names(Delimiter="/") if name.startswith(".")]

    def read(self) -> bytes | None:
        buffer = io.BytesIO()
        return buffer.getvalue() if self._download(buffer) else None

    def write(self, data: bytes) -> None:
        self._attempt("write", lambda s3: s3.put_object(Bucket=self.bucket, Key=self.key, Body=data))

    def upload(self, path: Path) -> None:
        """Copy a file of any size, in parts."""

        def send(s3: Any) -> None:
            with path.open("rb") as file:
                s3.upload_fileobj(file, self.bucket, self.key)

        self._attempt("write", send)

    def replace_with(self, source: Self) -> None:
        original = {"Bucket": source.bucket, "Key": source.key}
        self._attempt("write", lambda s3: s3.copy(original, self.bucket, self.key))

    def create(self, data: bytes) -> bool:
        # A retry after a lost reply is refused by our own first attempt.
        return self._put_if_absent(data) or self.read() == data

    def check_create(self) -> None:
        if self._put_if_absent(b"") and self._put_if_absent(b""):
            raise StorageError(f"{self.uri}: the store ignores {_NO_CONDITIONAL_WRITES}")

    def delete(self) -> None:
        self._attempt("delete", lambda s3: s3.delete_object(Bucket=self.bucket, Key=self.key))

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        with ExitStack() as stack:
            try:
                path = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="solarcompute-"))) / self.name
                with path.open("wb") as file:
                    found = self._download(file)
            except OSError as error:
                raise StorageError(
                    f"{self.uri}: cannot copy it to this machine: {error.strerror}. Make room in the temporary "
                    "folder, or set TMPDIR to another."
                ) from None
            if not found:
                raise InputError(f"{self.uri}: no such file.")
            yield path

    def _names(self, **options: str) -> list[str]:
        folder = f"{self.key}/" if self.key else ""

        def keys(s3: Any) -> list[str]:
            pages = s3.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=folder, **options)
            return [item["Key"] for page in pages for item in page.get("Contents", [])]

        return sorted(key.removeprefix(folder) for key in self._attempt("list", keys) if not key.endswith("/"))

    def _put_if_absent(self, data: bytes) -> bool:
        def put(s3: Any) -> bool:
            try:
                s3.put_object(Bucket=self.bucket, Key=self.key, Body=data, IfNoneMatch="*")
            except exceptions.ClientError as error:
                if error_code(error) in ("PreconditionFailed", "412"):
                    return False
                # With checksums on, they may be what is not implemented.
                if error_code(error) in ("NotImplemented", "501") and not current_store().sends_checksums:
                    raise StorageError(f"{self.uri}: the store refuses {_NO_CONDITIONAL_WRITES}") from None
                raise
            return True

        return self._attempt("write", put)

    def _download(self, target: IO[bytes]) -> bool:
        def get(s3: Any) -> bool:
            target.seek(0)
            target.truncate()
            try:
                shutil.copyfileobj(s3.get_object(Bucket=self.bucket, Key=self.key)["Body"], target, 1 << 22)
            except exceptions.ClientError as error:
                if error_code(error) == "NoSuchKey":
                    return False
                raise
            return True

        return self._attempt("read", get)

    def _attempt(self, action: Action, request: Callable[[Any], Result], may_open_job: bool = False) -> Result:
        """Retry passing faults with growing pauses. Faults that waiting cannot mend fail at once.

        A job's opening request to a store that has never answered gives up early on what may be a wrong setting.
        """
        store, full_patience_seconds = current_store(), _patience_seconds()
        started, pause_seconds = time.monotonic(), 0.1
        failing_since: float | None = None
        while True:
            tried_at = time.monotonic()
            try:
                result = request(store.client())
            except Exception as error:
                fault = diagnose(error, store, action, self.bucket, self.key)
                if fault is None:
                    raise
            else:
                store.has_answered = True
                return result
            if isinstance(fault, Lasting):
                raise fault.kind(f"{self.uri}: {fault.message}")
            now = time.monotonic()
            if failing_since is None:
                failing_since = now
            else:  # an attempt that outlasted the time-out was moving data, and that was no outage
                failing_since += max(now - tried_at - SILENCE_SECONDS, 0)
            if may_open_job and fault.may_be_wrong_setting and not store.has_answered:
                patience_seconds = min(full_patience_seconds, _FIRST_CONTACT_SECONDS)
                seconds_left = started + patience_seconds - now
            else:
                may_open_job = False  # an outage that changes its symptom is still an outage
                patience_seconds = full_patience_seconds
                seconds_left = failing_since + patience_seconds - now
            if seconds_left <= 0:
                raise StorageError(
                    f"{self.uri}: {fault.culprit} kept failing for {patience_seconds:g} s ({fault.cause}). "
                    f"{fault.remedy}"
                )
            time.sleep(min(pause_seconds * random.uniform(0.5, 1.0), seconds_left))
            pause_seconds = min(2 * pause_seconds, 3.0)


def _patience_seconds() -> float:
    text = os.environ.get(PATIENCE_VARIABLE) or _DEFAULT_PATIENCE_SECONDS
    with suppress(ValueError):
        if not math.isnan(seconds := float(text)):
            return seconds
    raise InputError(f"{PATIENCE_VARIABLE} must be a number of seconds, not '{text}'.")
