import os
import resource
import struct
import subprocess
import sys
from subprocess import PIPE

import pandas as pd
import pytest

import solarcompute
from solarcompute.framework.example_job import write_job
from solarcompute.numerics import compile_log
from solarcompute.runtime.progress import COMPILING, Progress
from solarcompute.studies.subsidy.example import write_country
from tests.helpers import command_line, run_serial, wait_until

INNER = "from solarcompute.numerics.jit import kernel\n@kernel\ndef factor():\n    return {}\n"
OUTER = "from solarcompute.numerics.jit import kernel\nfrom solarcompute.inner import factor\n"
OUTER += "@kernel\ndef scaled(x):\n    return x * factor()\n"
CALL = (
    "import sys, solarcompute; solarcompute.__path__.append(sys.argv[1])\n"
    "from solarcompute.outer import scaled; print(scaled(2.0), scaled(x=2))"
)


@pytest.fixture
def call(tmp_path):
    """Call a kernel with two types of argument, in new processes. Gives each one's output and errors."""

    def call(processes=1, prepare=None, **variables):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        options = {"env": environment | variables, "stdout": PIPE, "stderr": PIPE, "text": True, "preexec_fn": prepare}
        started = [subprocess.Popen([sys.executable, "-c", CALL, tmp_path], **options) for _ in range(processes)]
        return [tuple(text.strip() for text in process.communicate()) for process in started]

    (tmp_path / "outer.py").write_text(OUTER)
    (tmp_path / "inner.py").write_text(INNER.format(3.0))
    return call


def compilations(tmp_path):
    return len((tmp_path / "cache" / "compiled.log").read_text().splitlines())


def test_one_of_several_processes_compiles_and_an_edit_to_an_inlined_function_compiles_again(call, tmp_path):
    outputs = [output for output, _ in call(3, NUMBA_DEBUG_CACHE="1")]
    assert all(output.endswith("\n6.0 6.0") for output in outputs)
    assert ("".join(outputs).count("data saved"), compilations(tmp_path)) == (2, 2)
    (tmp_path / "inner.py").write_text(INNER.format(5.0))
    assert call() == [("10.0 10.0", "")]


def test_a_damaged_cache_is_compiled_again_and_mended(call, tmp_path):
    damages = {
        "*.nbi": lambda content: content[:20],
        "*.nbc": lambda content: content.replace(struct.pack("d", 3.0), struct.pack("d", 4.0)),  # it would still load
        "seal": lambda content: b"",
    }
    call()
    for pattern, damage in damages.items():
        before = compilations(tmp_path)
        for file in (tmp_path / "cache").rglob(pattern):
            file.write_bytes(damage(file.read_bytes()))
        assert call() == [("6.0 6.0", "")]
        assert compilations(tmp_path) == before + 2
    assert (call(), compilations(tmp_path)) == ([("6.0 6.0", "")], 8)


def test_a_full_cache_disk_costs_only_time_and_says_so_once(call):
    ((output, errors),) = call(prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)))
    assert (output, errors.count("\n"), "cannot be kept (File too large)" in errors) == ("6.0 6.0", 0, True)
    assert call() == [("6.0 6.0", "")]


def test_another_choice_of_instructions_has_its_own_code(call, tmp_path):
    for avx in ("1", "0", "1"):
        assert call(NUMBA_ENABLE_AVX=avx) == [("6.0 6.0", "")]
    assert compilations(tmp_path) == 4


def test_a_cache_that_numba_would_keep_elsewhere_is_not_used(call, tmp_path):
    ((output, errors),) = call(NUMBA_CACHE_LOCATOR_CLASSES="InTreeCacheLocator")
    assert (output, "cannot be kept" in errors, list(tmp_path.rglob("*.nbc"))) == ("6.0 6.0", True, [])


def test_a_job_without_the_compiler_gives_the_same_tables(tmp_path):
    truth = write_country(tmp_path, seed=3, plants=14, tract_count=100, hours=24 * 7)
    job = tmp_path / "job.yaml"
    write_job(tmp_path, "subsidy", 3, {"reforms": [{"name": "welfare"}]}, truth)
    result = command_line("run", job, "--serial", env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    assert (result.returncode, result.stderr.count("NUMBA_DISABLE_JIT is set")) == (0, 1), result.stderr
    plain, compiled = solarcompute.open_run(tmp_path / "run"), run_serial(job, tmp_path / "compiled")
    for name in ("estimates", "outcomes"):
        pd.testing.assert_frame_equal(plain[name], compiled[name], rtol=1e-5)


def test_compiling_is_announced_and_never_taken_for_the_pace(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(compile_log, "folder", lambda: tmp_path)
    shown, now = Progress(), [0.0]
    with shown.noting_compilation():
        compile_log.record("a kernel")
        wait_until(lambda: COMPILING in capsys.readouterr().err, seconds=20)
    monkeypatch.setattr("solarcompute.runtime.progress.time", type("Clock", (), {"monotonic": lambda: now[0]}))
    with shown.stage("fits", 20) as advance:
        for seconds in (1, 30, 4):
            now[0] += seconds
            if seconds == 30:
                compile_log.record("another")
            advance(1)
    assert capsys.readouterr().err.splitlines()[1:3] == ["[fits] 2/20", "[fits] 3/20, about 68 s left"]


def test_a_read_only_installation_keeps_one_private_folder_and_shuns_one_that_others_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    find = compile_log.private_folder
    folder = find()
    assert find() == folder
    folder.chmod(0o777)
    assert find() != folder
