import os
import platform
import re
import subprocess
import sys

import pytest

from solarcompute.runtime.local_head import LOOPBACK
from solarcompute.service import kinds
from tests.deployment.files import ROOT, dockerfile, image_environment


def test_everything_that_pip_installs_is_pinned():
    assert re.fullmatch(r"python:3\.11\.\d+-slim-\w+ AS base", dockerfile("FROM")[0])
    installs = [line for line in dockerfile("RUN") if "pip install" in line]
    assert installs
    assert all("--no-deps" in line or "==" in line for line in installs)
    assert all("==" in line for line in (ROOT / "requirements.txt").read_text().splitlines())


def test_the_build_sees_only_what_it_copies():
    patterns = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    copied = {source for line in dockerfile("COPY") if "--from" not in line for source in line.split()[:-1]}
    assert patterns[0] == "*"
    assert {line[1:] for line in patterns if line.startswith("!")} == copied
    assert all((ROOT / source).exists() for source in copied)


def test_the_user_who_runs_the_kernels_compiles_them():
    _, as_user = (ROOT / "Dockerfile").read_text().split("\nUSER 1000:1000\n")
    assert as_user.index("NUMBA_CACHE_DIR") < as_user.index("RUN python -m solarcompute.studies.warm_up")
    environment = image_environment()
    assert environment["NUMBA_CACHE_DIR"].startswith(environment["HOME"] + "/")  # numba skips a folder it cannot write


def test_ray_needs_a_token_and_reports_nothing():
    environment = image_environment()
    assert environment["RAY_AUTH_MODE"] == "token"
    assert "RAY_AUTH_TOKEN" not in environment
    assert all(environment[name] == value for name, value in LOOPBACK.items() if "USAGE" in name)
    assert not dockerfile("ENTRYPOINT")  # the launcher starts the container with `bash`


def run_python(*arguments, cache):
    """With the image's processor settings."""
    (level,) = [line.removeprefix("X86_LEVEL=") for line in dockerfile("ARG")]
    environment = {
        **os.environ,
        "NUMBA_CPU_NAME": level if platform.machine() == "x86_64" else "generic",
        "NUMBA_CPU_FEATURES": image_environment()["NUMBA_CPU_FEATURES"],
        "NUMBA_CACHE_DIR": str(cache),
        "NUMBA_DEBUG_CACHE": "1",
    }
    return subprocess.check_output([sys.executable, *arguments], env=environment, cwd=ROOT, text=True)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the assembly is x86")
def test_the_cache_key_names_no_machine_and_loops_still_vectorise(tmp_path):
    script = (
        "import numba, numpy\n"
        "dot = numba.njit(fastmath=True)(lambda x: (x * x + x).sum())\n"
        "dot(numpy.ones(64))\n"
        "print(dot.targetctx.codegen().magic_tuple()[1:], *dot.inspect_asm().values())"
    )
    output = run_python("-c", script, cache=tmp_path)
    assert output.startswith("('x86-64-v3', '')")
    assert re.search(r"vfmadd\w+pd.*%ymm", output)
    assert "%zmm" not in output


@pytest.mark.slow
def test_a_second_warm_up_compiles_nothing(tmp_path):
    first, second = (run_python("-m", "solarcompute.studies.warm_up", cache=tmp_path) for _ in range(2))
    assert all(f"\n{kind}: " in first for kind in kinds.KINDS)
    assert "data saved" in first
    assert "data loaded" in second
    assert "data saved" not in second
