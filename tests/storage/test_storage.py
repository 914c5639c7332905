import http.server
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from solarcompute.errors import InputError, RunBusyError, StorageError
from solarcompute.storage import claim, s3
from solarcompute.storage.claim import Claim
from solarcompute.storage.locating import locate
from tests.helpers import command_line
from tests.s3_server import S3Server


@pytest.fixture
def quick_lease(monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT_SECONDS", 0.1)
    monkeypatch.setattr(claim, "LEASE_SECONDS", 1.5)


def test_files_behave_alike_everywhere(folder):
    assert ((folder / "a").read(), (folder / "a").is_file(), folder.files()) == (None, False, [])
    (folder / "a/b c").write(b"1")
    (folder / "ab").write(b"")
    assert (folder.files(), (folder / "a").files(), (folder / "a").is_file()) == (["a/b c", "ab"], ["b c"], False)
    assert ((folder / "ab").create(b"2"), (folder / "new").create(b"2"), (folder / "ab").read()) == (False, True, b"")
    (folder / "a/b c").delete()
    assert folder.files() == ["ab", "new"]


def test_a_file_that_is_sent_in_parts_arrives_whole(bucket, tmp_path):
    content = bytes(range(256)) * 36_000  # boto3's parts hold 8 MiB
    (tmp_path / "large").write_bytes(content)
    locate(bucket).upload(tmp_path / "large")
    assert locate(bucket).read() == content


def test_of_many_rivals_exactly_one_gets_the_claim(folder):
    ready = threading.Barrier(8)

    def compete(stack):
        ready.wait()
        try:
            return stack.enter_context(Claim(folder, print))
        except RunBusyError:
            return None

    with ExitStack() as stack, ThreadPoolExecutor(8) as pool:
        assert sum(holder is not None for holder in pool.map(compete, [stack] * 8)) == 1
    with Claim(folder, print) as successor:
        successor.confirm()


def test_a_live_run_on_another_machine_keeps_its_claim(folder, quick_lease, monkeypatch):
    with Claim(folder, print):
        monkeypatch.setattr(claim, "_process_space", lambda: "elsewhere")
        with pytest.raises(RunBusyError, match="another run is writing here"), Claim(folder, print):
            pass


def test_a_silent_claim_lapses_and_its_holder_may_not_commit(folder, quick_lease, monkeypatch):
    notes = []
    with Claim(folder, print) as sleeper:
        sleeper._stop.set()
        sleeper._heart.join()
        monkeypatch.setattr(claim, "_process_space", lambda: "elsewhere")
        with Claim(folder, notes.append) as successor:
            successor.confirm()
            with pytest.raises(RunBusyError, match="took over"):
                sleeper.confirm()
    assert "Waiting to see whether it is alive" in notes[0]
    assert json.loads((folder / "claims/000002.json").read())["released"]


@pytest.mark.parametrize(
    ("variables", "bucket_name", "words"),
    [
        ({}, "absent-bucket", "the bucket 'absent-bucket' does not exist"),
        ({"AWS_SECRET_ACCESS_KEY": "wrong"}, S3Server.BUCKET, r"refused the AWS credentials \(SignatureDoesNotMatch"),
        ({"AWS_ACCESS_KEY_ID": "WRONG"}, S3Server.BUCKET, r"refused the AWS credentials \(InvalidAccessKeyId"),
        ({"AWS_ACCESS_KEY_ID": "", "AWS_SECRET_ACCESS_KEY": ""}, S3Server.BUCKET, "no AWS credentials"),
        ({"AWS_PROFILE": "absent"}, S3Server.BUCKET, "absent"),
    ],
)
def test_lasting_faults_fail_without_a_retry(s3_server, monkeypatch, variables, bucket_name, words):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(time, "sleep", lambda seconds: pytest.fail("it retried"))
    with pytest.raises(InputError, match=words):
        locate(f"s3://{bucket_name}/run").is_file()


def test_credentials_in_a_location_are_refused_and_not_repeated(tiny_job):
    result = command_line("run", tiny_job, "--output", "s3://KEY:hunter2@bucket/run")
    assert (result.returncode, "hunter2" in result.stderr) == (2, False)


def test_passing_faults_are_retried_within_a_bound(s3_server, monkeypatch):
    statuses = [503, 500, 200]

    class Flaky(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(statuses.pop(0) if statuses else 503)
            self.send_header("Content-Length", "2")
            self.end_headers()
            self.wfile.write(b"ok")

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Flaky) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.server_port}")
        assert locate("s3://bucket/key").read() == b"ok"
        monkeypatch.setenv(s3.PATIENCE_VARIABLE, "0.5")
        with pytest.raises(StorageError, match=r"kept failing for 0\.5 s \(503"):
            locate("s3://bucket/key").read()
        server.shutdown()
