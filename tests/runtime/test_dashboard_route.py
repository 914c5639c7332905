"""The Jobs API behind a proxy, with mock servers for the dashboard and the proxy."""

import json
import os
from importlib import metadata

import pytest

from solarcompute.errors import ClusterError, InputError
from solarcompute.runtime import jobs_api
from solarcompute.runtime.jobs_api import JobsApi
from solarcompute.runtime.provisioning import Launch
from tests.mock_http import forget_proxies, serving
from tests.s3_server import free_ports

TOKEN = "a" * 64
REMOTE = "http://cluster.invalid:8265"


def dashboard(request):
    if "/api/packages/" in request.path:
        return 404 if request.method == "GET" else 200, ""
    if request.path.endswith("/api/version"):
        answer = {"ray_version": metadata.version("ray")}
    elif "/api/v0/nodes" in request.path:
        answer = {"result": True, "data": {"result": {"result": []}}}
    elif request.path.endswith("/logs"):
        answer = {"logs": "done\n"}
    elif request.method == "POST":
        answer = {"job_id": "job", "submission_id": "job"}
    else:
        answer = {"type": "SUBMISSION", "submission_id": "job", "status": "SUCCEEDED", "entrypoint": ""}
    return 200, json.dumps(answer)


@pytest.fixture(autouse=True)
def token_and_no_proxy(monkeypatch):
    forget_proxies(monkeypatch)
    monkeypatch.setenv("RAY_AUTH_TOKEN", TOKEN)


@pytest.mark.parametrize(
    ("variable", "host"),
    [("HTTP_PROXY", "127.0.0.1"), ("http_proxy", "localhost"), ("ALL_PROXY", "localhost"), ("all_proxy", "127.0.0.1")],
)
def test_no_request_for_loopback_reaches_the_proxy(monkeypatch, tmp_path, variable, host):
    (tmp_path / "module.py").write_text("")
    monkeypatch.setattr(jobs_api, "plan_launch", lambda *_: Launch("python", {"py_modules": [str(tmp_path)]}, []))
    with serving(lambda request: (502, "")) as proxy, serving(dashboard) as server:
        monkeypatch.setenv(variable, proxy.url)
        monkeypatch.setenv("no_proxy", "elsewhere.invalid")
        api = JobsApi(f"http://{host}:{server.server_port}")
        job_id = api.start(None, ["run"], {"kind": "hurdle"}, print)
        assert (list(api.follow(job_id)), api.node_count()) == (["done\n"], 0)
    assert (proxy.requests, os.environ["no_proxy"]) == ([], "elsewhere.invalid")
    assert "PUT" in {request.method for request in server.requests}
    assert {request.headers["Authorization"] for request in server.requests} == {f"Bearer {TOKEN}"}


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]", "LOCALHOST"])
def test_a_closed_tunnel_is_not_sought_through_the_proxy(monkeypatch, host):
    with serving(lambda request: (502, "")) as proxy:
        monkeypatch.setenv("HTTPS_PROXY", proxy.url)
        with pytest.raises(ClusterError, match="the tunnel to it open"):
            JobsApi(f"https://{host}:{free_ports(1)[0]}")
    assert proxy.requests == []


def test_another_cluster_is_reached_through_the_proxy(monkeypatch):
    with serving(dashboard) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        assert JobsApi(REMOTE).logs("job") == "done\n"
    assert proxy.requests[-1].path == f"{REMOTE}/api/jobs/job/logs"


@pytest.mark.parametrize("status", [200, 403, 404, 407, 502, None])
def test_errors_name_the_proxy_but_not_its_password(monkeypatch, status):
    with serving(lambda request: (status, "<html>No.</html>")) as proxy:
        place = f"127.0.0.1:{proxy.server_port if status else free_ports(1)[0]}"
        monkeypatch.setenv("HTTP_PROXY", f"http://user:hunter2@{place}")
        with pytest.raises(ClusterError, match=f"proxy {place}.*add cluster.invalid to NO_PROXY") as caught:
            JobsApi(REMOTE)
    assert "hunter2" not in str(caught.value)
    assert "tunnel" not in str(caught.value)


def test_following_a_job_outlasts_a_proxys_passing_fault(monkeypatch):
    faults = []
    with serving(lambda request: faults.pop() if faults else dashboard(request)) as proxy:
        monkeypatch.setenv("HTTP_PROXY", proxy.url)
        api = JobsApi(REMOTE)
        faults.append((502, ""))
        assert list(api.follow("job")) == ["done\n"]


@pytest.mark.parametrize("status", [401, 403])
def test_a_refused_token_is_not_taken_for_a_closed_tunnel(status):
    with serving(lambda request: (status, "")) as server, pytest.raises(ClusterError, match="refused the token"):
        JobsApi(server.url)


def test_each_client_sends_the_token_that_is_set_when_it_is_made(monkeypatch, tmp_path):
    def sent():
        with serving(dashboard) as server:
            JobsApi(server.url).logs("job")
        return {request.headers["Authorization"] for request in server.requests}

    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray" / "auth_token").write_text("at-home\n")
    (tmp_path / "named").write_text("named\n")
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "named"))
    assert sent() == {f"Bearer {TOKEN}"}
    monkeypatch.delenv("RAY_AUTH_TOKEN")
    assert sent() == {"Bearer named"}
    (tmp_path / "named").unlink()
    with pytest.raises(InputError, match="RAY_AUTH_TOKEN_PATH: cannot read"):
        sent()
    monkeypatch.delenv("RAY_AUTH_TOKEN_PATH")
    assert sent() == {"Bearer at-home"}
