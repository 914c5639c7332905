"""A run takes no more of a machine than it was granted. Control groups are imitated in a folder."""

import os
import platform
import subprocess
import sys
import tempfile

import psutil
import pytest

from solarcompute.errors import ClusterError
from solarcompute.runtime import cluster, local_head, machine, sharing

GIB = 2**30
WHOLE = psutil.virtual_memory().total
V2 = "42 32 0:39 {root} {folder} rw,relatime shared:9 - cgroup2 cgroup2 rw"
V1 = """33 32 0:30 {root} {folder}/cpu rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {folder}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {folder}/memory rw - cgroup cgroup rw,memory"""


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A machine of 64 CPUs. Call it to put this process in control groups."""
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    monkeypatch.setattr(machine, "_THIS_PROCESS", tmp_path, raising=False)
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)

    def confine(mounts, membership, limits, root="/"):
        files = {"mountinfo": mounts.format(root=root, folder=tmp_path / "groups"), "cgroup": membership}
        for name, text in (files | {f"groups/{name}": limit for name, limit in limits.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return confine


def test_a_machine_without_limits_is_used_whole(node, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert (machine.usable_cpus(), machine.memory_limit_bytes()) == (64, WHOLE)


@pytest.mark.parametrize(
    ("bound", "slurm", "expected"),
    [
        (4, {}, 4),
        (4, {"SLURM_CPUS_PER_TASK": "1"}, 4),
        (64, {"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        (64, {"SLURM_CPUS_ON_NODE": "12"}, 12),
        (64, {"SLURM_CPUS_PER_TASK": "", "SLURM_CPUS_ON_NODE": "128"}, 64),
    ],
)
def test_affinity_rules_and_slurm_speaks_where_there_is_none(node, monkeypatch, bound, slurm, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(bound))
    with sharing.environment(**slurm):
        assert machine.usable_cpus() == expected


def test_the_tightest_of_nested_v2_groups_binds(node):
    limits = {
        "slurm/cpu.max": "3200000 100000",
        "slurm/job/cpu.max": "250000 100000",
        "slurm/job/step/cpu.max": "max 100000",
        "slurm/other/cpu.max": "100000 100000",
        "slurm/job/memory.max": 2 * GIB,
        "slurm/job/step/memory.max": "max",
    }
    node(V2, "0::/slurm/job/step", limits)
    assert (machine.usable_cpus(), machine.memory_limit_bytes()) == (3, 2 * GIB)


@pytest.mark.parametrize(("job_bytes", "expected"), [(GIB, GIB), (9223372036854771712, WHOLE)])
def test_each_v1_controller_has_its_own_nested_groups(node, job_bytes, expected):
    limits = {
        "cpu/a/cpu.cfs_quota_us": 400000,
        "cpu/a/cpu.cfs_period_us": 50000,
        "cpu/a/b/cpu.cfs_quota_us": -1,
        "cpu/a/b/cpu.cfs_period_us": 100000,
        "memory/job/memory.limit_in_bytes": job_bytes,
    }
    node(V1, "4:memory:/job/step\n2:cpu,cpuacct:/a/b\n1:cpuset:/c\n0::/", limits)
    assert (machine.usable_cpus(), machine.memory_limit_bytes()) == (8, expected)


@pytest.mark.parametrize("group", ["/docker/abc", "/elsewhere"])
def test_a_container_that_is_shown_only_its_own_group(node, group):
    node(V2, f"0::{group}", {"cpu.max": "20000 100000"}, root="/docker/abc")
    assert machine.usable_cpus() == 1


def test_on_windows_ray_starts_in_the_usual_temporary_folder_with_its_own_profile(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        found = local_head._temp_folder(), local_head.home_variable()
    assert found == (str(tmp_path), "USERPROFILE")


def test_a_machine_with_no_short_temporary_folder_is_told_what_to_set(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(local_head, "_SHORT_TEMP_FOLDER", str(tmp_path / "absent"))
    with pytest.raises(ClusterError, match="Set TMPDIR"), cluster.connection():
        pass


def test_a_blas_that_loads_during_a_run_has_one_thread_and_gets_its_own_back():
    code = (
        "import threadpoolctl, solarcompute.runtime.starting as starting\n"
        "threads = lambda: print({pool['num_threads'] for pool in threadpoolctl.threadpool_info()})\n"
        "with starting.start_engine(serial=True):\n"
        "    import scipy.optimize; threads()\n"
        "threads()"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    shown = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert shown.stdout.split() == ["{1}", f"{{{min(2, len(os.sched_getaffinity(0)))}}}"]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators have their own rules")
def test_temporaries_are_not_faulted_in_again_and_again():
    code = (
        "import resource, numpy as np, solarcompute.runtime.starting as starting\n"
        "def faults():\n"
        "    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt\n"
        "    for _ in range(100): [np.ones(50_000) for _ in range(20)]\n"
        "    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before\n"
        "print(faults())\n"
        "with starting.start_engine(serial=True): print(faults())"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    outside, inside = map(int, shown.stdout.split())
    assert inside < outside / 10
