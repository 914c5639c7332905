"""Outages, proxies and stores that differ from S3, played by mock servers on a clock that jumps instead of waiting."""

import errno
import hashlib
import json
import os
import ssl
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit
from uuid import uuid4

import pandas as pd
import pytest
import urllib3
from botocore.response import StreamingBody
from botocore.utils import ContainerMetadataFetcher

import solarcompute
from solarcompute.errors import InputError, StorageError
from solarcompute.storage import s3
from solarcompute.storage.claim import Claim
from solarcompute.storage.locating import locate
from solarcompute.storage.run_folder import RunFolder
from tests.helpers import BLANK_MANIFEST
from tests.mock_http import forget_proxies, serving
from tests.s3_server import free_ports

RUN = locate("s3://bucket/runs/first")


def refusal(status, code, message=""):
    return status, f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"


class MockStore:
    def __init__(self):
        self.objects, self.honours_conditions = {}, True
        self.fault = lambda request: None

    def __call__(self, request):
        if reply := self.fault(request):
            return reply
        url = urlsplit(request.path)
        key = url.path.removeprefix("/bucket").lstrip("/")
        if request.method == "PUT":
            if self.honours_conditions and "If-None-Match" in request.headers and key in self.objects:
                return refusal(412, "PreconditionFailed")
            self.objects[key] = request.body
            return 200, ""
        if key:
            return (200, self.objects[key]) if key in self.objects else refusal(404, "NoSuchKey")
        names = sorted(name for name in self.objects if name.startswith(parse_qs(url.query)["prefix"][0]))
        items = "".join(f"<Contents><Key>{name}</Key></Contents>" for name in names)
        return 200, f"<ListBucketResult>{items}</ListBucketResult>"


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0.0)

    def sleep(seconds):
        clock.seconds += seconds

    monkeypatch.setattr(s3, "time", SimpleNamespace(monotonic=lambda: clock.seconds, sleep=sleep))
    monkeypatch.setattr(ContainerMetadataFetcher, "SLEEP_TIME", 0)
    return clock


@pytest.fixture
def serve():
    with ExitStack() as stack:
        yield lambda answer: stack.enter_context(serving(answer))


@pytest.fixture
def store(monkeypatch, serve, clock):
    store = MockStore()
    store.server = serve(store)
    forget_proxies(monkeypatch)
    for name in [name for name in os.environ if name.startswith(("AWS_", s3.PATIENCE_VARIABLE))]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": store.server.url,
        "AWS_ACCESS_KEY_ID": "KEY",
        "AWS_SECRET_ACCESS_KEY": "secret",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_SDK_UA_APP_ID": uuid4().hex,  # a new store to the process, even if its port was used before
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    return store


@pytest.fixture
def keyless(store, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")


@pytest.fixture(params=["container", "instance"])
def role(request, keyless, serve, clock, monkeypatch):
    """A role's endpoint, which is down until `back_at_seconds`."""
    role = SimpleNamespace(back_at_seconds=0, key="FIRST")

    def answer(asked):
        if clock.seconds < role.back_at_seconds:
            return 503, ""
        if asked.path.endswith(("/token", "/security-credentials/")):
            return 200, "name"
        keys = {"AccessKeyId": role.key, "SecretAccessKey": "secret", "Token": "token"}
        return 200, json.dumps({**keys, "Expiration": "2999-01-01T00:00:00Z"})

    if request.param == "container":
        monkeypatch.setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", serve(answer).url)
    else:
        monkeypatch.setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", serve(answer).url)
        monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "false")
    return role


@pytest.fixture
def save_key(keyless, monkeypatch, tmp_path):
    file = tmp_path / "credentials"
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(file))
    return lambda key: file.write_text(f"[default]\naws_access_key_id={key}\naws_secret_access_key=secret\n")


def expire(store, key):
    store.fault = lambda request: f"={key}/" in request.headers["Authorization"] and refusal(400, "ExpiredToken")


def test_an_outage_of_the_credentials_endpoint_is_waited_for(role):
    role.back_at_seconds = 6
    assert not RUN.is_file()


def test_a_long_outage_of_it_is_not_bad_input_and_is_not_remembered(role, monkeypatch):
    monkeypatch.setenv(s3.PATIENCE_VARIABLE, "1")
    role.back_at_seconds = 60
    with pytest.raises(StorageError, match=r"(container-role,|metadata service) kept failing for 1 s"):
        RUN.read()
    role.back_at_seconds = 0
    assert RUN.read() is None


def test_a_roles_credentials_that_expire_during_an_outage_are_fetched_again(store, role):
    RUN.write(b"1")
    expire(store, "FIRST")
    role.back_at_seconds, role.key = 6, "SECOND"
    assert RUN.read() == b"1"


def test_credentials_saved_after_a_failure_are_found(store, save_key, clock):
    with pytest.raises(InputError, match="no AWS credentials were found"):
        RUN.is_file()
    assert clock.seconds == 0
    save_key("FIRST")
    RUN.write(b"1")
    expire(store, "FIRST")
    save_key("SECOND")
    assert RUN.read() == b"1"


def test_keys_that_expire_during_a_job_are_not_bad_input(store, clock):
    RUN.write(b"1")
    expire(store, "KEY")
    with pytest.raises(StorageError, match=r"no longer accepts the AWS credentials .ExpiredToken.\. Renew"):
        RUN.read()
    assert clock.seconds == 0


def test_a_role_that_cannot_be_assumed_is_not_blamed_on_the_bucket(store, keyless, monkeypatch, tmp_path):
    (tmp_path / "token").write_text("web-token")
    monkeypatch.setenv("AWS_WEB_IDENTITY_TOKEN_FILE", str(tmp_path / "token"))
    monkeypatch.setenv("AWS_ROLE_ARN", "arn:aws:iam::123456789012:role/worker")
    replies = [refusal(400, "Throttling"), refusal(403, "AccessDenied")]
    store.fault = lambda request: (replies[0][0], f"<ErrorResponse>{replies.pop(0)[1]}</ErrorResponse>")
    with pytest.raises(InputError, match=r"AssumeRoleWithWebIdentity\) refused \(AccessDenied\)\. Check the role"):
        RUN.is_file()


@pytest.mark.parametrize("reply", [refusal(503, "SlowDown"), (502, "")])
def test_a_commit_has_the_whole_patience(store, clock, reply):
    folder = RunFolder(RUN)
    folder.write_manifest(BLANK_MANIFEST)
    store.fault = lambda request: clock.seconds < 89 and reply
    folder.commit(BLANK_MANIFEST, {"answer": pd.DataFrame({"value": [1]})}, "<p>")
    assert folder.read_manifest()["status"] == "complete"


def test_a_first_request_is_impatient_only_if_no_store_answers(store, clock, monkeypatch):
    store.fault = lambda request: clock.seconds < 10 and refusal(503, "SlowDown")
    assert not RUN.is_file()
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{free_ports(1)[0]}")
    with pytest.raises(StorageError, match=r"kept failing for 4 s .* AWS_ENDPOINT_URL"):
        RUN.is_file()


def test_a_patience_that_is_no_number_is_bad_input(store, monkeypatch):
    monkeypatch.setenv(s3.PATIENCE_VARIABLE, "2 min")
    with pytest.raises(InputError, match=f"{s3.PATIENCE_VARIABLE} must be a number of seconds"):
        RUN.read()


def test_a_store_without_conditional_writes_gives_no_claim(store, clock):
    store.honours_conditions = False
    with pytest.raises(StorageError, match="ignores conditional writes"), Claim(RUN, print):
        pass
    store.fault = lambda request: "If-None-Match" in request.headers and refusal(501, "NotImplemented")
    with pytest.raises(StorageError, match="refuses conditional writes"), Claim(RUN, print):
        pass
    assert (list(store.objects), clock.seconds) == (["runs/first/claims/probe"], 0)


def test_submit_finds_such_a_store_before_it_sends_anything(store, tiny_job, monkeypatch):
    store.honours_conditions = False
    monkeypatch.setattr(solarcompute.Cluster, "head_for", lambda *arguments: None)
    monkeypatch.setattr(solarcompute.Cluster, "api", None)
    with pytest.raises(StorageError, match="ignores conditional writes"):
        solarcompute.Cluster().submit(tiny_job, output=RUN.uri, progress=False)
    assert not (RUN / "staged").files()


def refuse_checksums(request):
    return any("checksum" in name.lower() for name in request.headers) and refusal(403, "SignatureDoesNotMatch")


def test_a_store_that_refuses_checksums_works_and_the_content_is_still_signed(store, tmp_path):
    store.fault = refuse_checksums
    (tmp_path / "file").write_bytes(b"1")
    (RUN / "written").write(b"1")
    (RUN / "uploaded").upload(tmp_path / "file")
    assert (RUN / "created").create(b"1")
    assert {request.headers["X-Amz-Content-SHA256"] for request in store.server.requests} == {
        hashlib.sha256(b"1").hexdigest()
    }
    assert (RUN / "uploaded").read() == b"1"


@pytest.mark.parametrize("place", ["environment", "profile"])
def test_checksums_that_the_user_asks_for_are_sent_and_named_if_refused(store, monkeypatch, tmp_path, place):
    if place == "environment":
        monkeypatch.setenv("AWS_REQUEST_CHECKSUM_CALCULATION", "when_supported")
    else:
        (tmp_path / "config").write_text("[default]\nrequest_checksum_calculation = when_supported\n")
        monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    store.fault = refuse_checksums
    assert not RUN.is_file()
    with pytest.raises(StorageError, match="CRC32 checksums: set AWS_REQUEST_CHECKSUM_CALCULATION=when_required"):
        RUN.write(b"1")


def test_an_output_outside_runs_is_blamed_on_its_path(store):
    store.fault = lambda request: request.method == "PUT" and refusal(403, "AccessDenied")
    with pytest.raises(InputError, match=r"may not write at this path .* only under s3://bucket/runs/"):
        Claim(locate("s3://bucket/results/first"), print).__enter__()
    with pytest.raises(InputError, match=r"grant them s3:PutObject here\.$"):
        RUN.write(b"1")
    store.fault = lambda request: refusal(403, "AccessDenied")
    with pytest.raises(InputError, match="may not list the bucket 'bucket'"):
        RUN.is_file()


@pytest.mark.parametrize(("variable", "host"), [("HTTP_PROXY", "127.0.0.1"), ("http_proxy", "localhost")])
def test_a_store_on_loopback_bypasses_the_proxy(store, serve, monkeypatch, variable, host):
    proxy = serve(lambda request: (403, ""))
    monkeypatch.setenv(variable, proxy.url)
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://{host}:{store.server.server_port}")
    RUN.write(b"1")
    assert (RUN.read(), proxy.requests) == (b"1", [])


def test_another_store_is_reached_through_the_proxy_which_errors_name(store, monkeypatch):
    proxy = f"127.0.0.1:{store.server.server_port}"  # the mock answers a proxy's requests too
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://store.invalid")
    monkeypatch.setenv("HTTP_PROXY", f"http://user:hunter2@{proxy}")
    RUN.write(b"1")
    assert store.server.requests[0].path == "http://store.invalid/bucket/runs/first"
    for status in (403, 407, 502):
        store.fault = lambda request, status=status: (status, "<html><body>No.</body></html>")
        with pytest.raises(StorageError, match=f"through the proxy {proxy}, .*add store.invalid to NO_PROXY"):
            RUN.read()
    dead = f"127.0.0.1:{free_ports(1)[0]}"
    monkeypatch.setenv("HTTP_PROXY", f"user:hunter2@{dead}")
    with pytest.raises(StorageError, match=f"first: the proxy {dead} kept failing"):
        RUN.is_file()


@pytest.mark.parametrize("breaks", [1, 3])
def test_a_long_transfer_that_breaks_is_tried_again(store, clock, breaks):
    def break_late(request):
        clock.seconds += 600
        return len(store.server.requests) <= breaks and refusal(500, "InternalError")

    store.fault = break_late
    RUN.write(b"1")
    assert store.objects == {"runs/first": b"1"}


def test_one_that_always_breaks_is_given_up(store, clock):
    store.fault = lambda request: setattr(clock, "seconds", clock.seconds + 600) or refusal(500, "InternalError")
    with pytest.raises(StorageError, match="kept failing"):
        RUN.write(b"1")
    assert len(store.server.requests) == 4


@pytest.mark.parametrize("error", [urllib3.exceptions.SSLError, ssl.SSLError, urllib3.exceptions.DecodeError])
def test_a_fault_in_mid_download_is_retried_and_then_explained(store, monkeypatch, error):
    def read(body, size=None):
        if len(store.server.requests) <= breaks:
            raise error("bad record mac")
        return whole(body, size)

    store.objects["runs/first"], whole, breaks = b"content", StreamingBody.read, 2
    monkeypatch.setattr(StreamingBody, "read", read)
    assert RUN.read() == b"content"
    breaks = 10**6
    with pytest.raises(StorageError, match=f"kept failing for 90 s .{error.__name__}"):
        RUN.read()


def test_a_download_to_a_full_disk_is_explained(store, monkeypatch):
    def fill(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    store.objects["runs/first"] = b"content"
    monkeypatch.setattr(s3, "shutil", SimpleNamespace(copyfileobj=fill))
    with pytest.raises(StorageError, match=r"No space left on device.*TMPDIR"), RUN.on_disk():
        pass


@pytest.mark.parametrize(
    ("status", "code", "said", "blamed"),
    [
        (403, "AccessDenied", "User: worker is not authorized to perform: kms:GenerateDataKey on this key", "KMS key"),
        (400, "KMS.DisabledException", "The key is disabled.", "KMS key"),
        (403, "AccessDenied", "User: worker may not, with an explicit deny in a resource-based policy", "a policy"),
        (400, "InvalidRequest", "Content-MD5 is required", "refused to write"),
        (503, "SlowDown", "Please reduce your request rate.", "kept failing"),
    ],
)
def test_a_refusal_names_its_true_cause_and_quotes_the_server(store, status, code, said, blamed):
    store.fault = lambda request: refusal(status, code, said)
    with pytest.raises(solarcompute.SolarcomputeError, match=blamed) as caught:
        RUN.write(b"1")
    assert (said in str(caught.value), "s3:PutObject" in str(caught.value)) == (True, False)


def test_a_bucket_that_is_named_for_kms_does_not_get_it_blamed(store):
    store.fault = lambda request: refusal(403, "AccessDenied", "No s3:PutObject on arn:aws:s3:::solar-kms-data/a")
    with pytest.raises(InputError, match="grant them s3:PutObject"):
        RUN.write(b"1")


def test_a_server_that_repeats_a_credential_is_quoted_without_it(store):
    store.fault = lambda request: refusal(400, "InvalidArgument", "secret is wrong for AKIA0123456789ABCDEF")
    with pytest.raises(StorageError, match=r'The server said: "\.\.\. is wrong for \.\.\."'):
        RUN.read()
