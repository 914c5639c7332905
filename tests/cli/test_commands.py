import json
import os
import pty
import re
import shutil
import socket
import subprocess
import sys

import pytest

import solarcompute
from tests.helpers import COMMAND, assert_same_tables, command_line, lacking


def test_check_run_and_show(tiny_job):
    assert "tracts: 300 rows" in command_line("check", tiny_job).stdout
    assert not (tiny_job.parent / "run").exists()
    result = command_line("run", tiny_job, "--serial", "--set", "carbon_usd_per_tonne=185")
    assert result.returncode == 0
    assert re.search(r"^\[plant fits\] 3/3 in", result.stderr, re.MULTILINE)
    assert "\x1b" not in result.stdout + result.stderr
    assert result.stdout.startswith("Synthetic data")
    assert command_line("show", tiny_job.parent / "run").stdout == result.stdout
    assert "sigma" in command_line("show", tiny_job.parent / "run", "estimates").stdout
    assert "Did you mean 'outcomes'" in command_line("show", tiny_job.parent / "run", "outcome").stderr

    page = tiny_job.parent / "run" / "report.html"
    written = page.read_text()
    page.unlink()
    assert command_line("report", page.parent).stdout.strip() == str(page)
    assert page.read_text() == written

    manifest = json.loads((tiny_job.parent / "run" / "run.json").read_text())
    assert (manifest["format_version"], manifest["status"]) == (1, "complete")
    assert manifest["settings"]["carbon_usd_per_tonne"] == 185
    assert manifest["stages"]["plant fits"]["seconds"] > 0
    assert {"numba", "solarcompute"} <= set(manifest["packages"])


def test_a_terminal_gets_progress_bars(tiny_job):
    ours, theirs = pty.openpty()
    process = subprocess.Popen(
        [*COMMAND, "run", tiny_job, "--serial"], stderr=theirs, env={**os.environ, "TERM": "xterm"}
    )
    os.close(theirs)
    shown = b""
    with pytest.raises((OSError, EOFError)):
        while chunk := os.read(ours, 4096):
            shown += chunk
        raise EOFError
    assert process.wait() == 0
    assert "━" in shown.decode()


def test_an_example_never_replaces_files(tiny_job):
    result = command_line("example", "subsidy", tiny_job.parent)
    assert (result.returncode, "not empty" in result.stderr) == (2, True)


def test_help_loads_nothing_heavy():
    assert not {"ray", "numba", "numpy", "pandas"} & imported_by("--help")
    assert "example" in command_line("--help").stdout


def test_a_local_run_on_one_worker_stays_on_loopback_and_out_of_the_home_folder(tiny_job, tiny_run, tmp_path):
    if not shutil.which("strace") or [name for _, name in socket.if_nameindex() if name.startswith(("e", "w"))]:
        lacking("needs strace, and a network namespace with only loopback so that a regression reaches nobody")
    (home := tmp_path / "home").mkdir()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("RAY_", "AWS_"))}
    trace = ["strace", "-f", "--seccomp-bpf", "-e", "trace=connect,bind", "-o", tmp_path / "trace"]
    environment |= {"HOME": str(home)}
    subprocess.run([*trace, *COMMAND, "run", tiny_job, "--cpus", "1"], env=environment, check=True, timeout=300)
    calls = re.findall(r'(connect|bind)\(.*?(?:inet_addr\(|AF_INET6, )"([^"]+)"', (tmp_path / "trace").read_text())
    assert {address for call, address in calls if call == "connect"} <= {"127.0.0.1", "::1", "::ffff:127.0.0.1"}
    assert len(calls) > 10
    assert not list(home.iterdir())
    assert_same_tables(solarcompute.open_run(tiny_job.parent / "run"), tiny_run)


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rsplit("|", 1)[-1].strip() for line in result.stderr.splitlines()}


def test_a_command_loads_only_what_it_needs(tiny_job):
    run = tiny_job.parent / "run"
    assert not {"ray", "matplotlib"} & imported_by("run", tiny_job, "--set", "bootstrap.replications=0")
    assert not {"numba", "scipy.special", "matplotlib"} & imported_by("report", run)
    assert not {"numba", "scipy", "solarcompute.service.kinds", "jinja2"} & imported_by("show", run, "outcomes")


def test_a_closed_pipe_does_not_lose_the_run(tiny_job):
    with subprocess.Popen([*COMMAND, "run", tiny_job, "--serial"], stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert "outcomes" in solarcompute.open_run(tiny_job.parent / "run").tables


@pytest.mark.parametrize("arguments", [[], ["tract_outcomes", "--format", "csv"]])
def test_showing_to_a_full_disk_gets_a_message(tiny_run, arguments):
    with open("/dev/full", "w") as full:
        command = [*COMMAND, "show", tiny_run.uri, *arguments]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr == "Error: The output cannot be written: No space left on device. Make room, and try again.\n"


def test_a_log_on_a_full_disk_does_not_lose_the_run(tiny_job):
    with open("/dev/full", "w") as full:
        subprocess.run([*COMMAND, "run", tiny_job, "--serial"], stdout=full, stderr=full)
    assert "outcomes" in solarcompute.open_run(tiny_job.parent / "run").tables


def test_running_out_of_memory_gets_advice():
    code = "import solarcompute.cli.main as cli; cli.solarcompute.open_run = lambda uri: bytes(2**60); cli.main()"
    result = subprocess.run([sys.executable, "-c", code, "show", "run"], capture_output=True, text=True)
    assert (result.returncode, result.stderr.startswith("Error: Memory ran out. Make the job smaller")) == (1, True)
