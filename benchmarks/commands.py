"""what a user waits for, as whole processes on the real data of 2017"""

import collections
import os
import sys

from benchmarks.measuring import Result, command, process, scratch, us2017
from benchmarks.peers import survreg_seconds
from benchmarks.shipped import shipped_jobs
from solarcompute import open_run

QUICK = "--set", "bootstrap.replications=0", "--set", "alternatives=[]"


def least_seconds(start, repeats=5):
    return min(start().seconds for _ in range(repeats))


def dispatch_on_one_core():
    job, one_core = shipped_jobs()["us2017-dispatch.yaml"], {min(os.sched_getaffinity(0))}
    ours, survreg, compared = [], 0.0, 0
    for block in us2017()[1].observations.blocks():  # in turn, so that a change in the machine's pace reaches both
        ours.append(least_seconds(lambda: command("run", job, "--output", scratch(), cores=one_core), 2))
        seconds, plants = survreg_seconds(block)
        survreg, compared = survreg + seconds, compared + plants
    command("run", job, "--output", (run := scratch()))
    survreg *= (open_run(run)["plant_fits"]["status"] == "ok").sum() / compared
    typical = sorted(ours)[len(ours) // 2]
    detail = f"{typical:.2f} s from start to exit, against {survreg:.0f} s"
    return Result("dispatch on one core, times as fast as survreg's fits", survreg / typical, detail, at_least=10)


def first_run(job, warm_seconds, *flags):
    cache = scratch()
    cold = command("run", job, "--output", scratch(), *QUICK, *flags, environment={"NUMBA_CACHE_DIR": str(cache)})
    assert "Compiling" in cold.errors
    counts = collections.Counter((cache / "compiled.log").read_text().splitlines())
    label = " ".join(flags) or "no flag"
    yield Result(
        f"seconds that a first run adds, with {label}", cold.seconds - warm_seconds, f"to {warm_seconds:.1f} s"
    )
    yield Result("  the most compilations of any kernel", max(counts.values()), f"{len(counts)} kernels", at_most=1)


def measure():
    job, run = shipped_jobs()["us2017.yaml"], scratch()
    command("run", job, "--output", run, *QUICK)
    yield dispatch_on_one_core()

    pairs = [
        (command("show", run, "outcomes").seconds, process(sys.executable, "-c", "import pandas").seconds)
        for _ in range(9)
    ]
    show, pandas = map(min, zip(*pairs, strict=True))
    detail = f"{show:.2f} against {pandas:.2f} s"
    yield Result("show RUN TABLE, times as long as importing pandas", show / pandas, detail, at_most=2)
    (policy := scratch() / "policy.yaml").write_text("{name: none, federal_credit_share: 0}")
    yield Result("seconds for whatif", least_seconds(lambda: command("whatif", run, policy)), "")
    yield Result("seconds for report", least_seconds(lambda: command("report", run)), "")

    for flags in ((), ("--cpus", "2")):
        warm = least_seconds(lambda flags=flags: command("run", job, "--output", scratch(), *QUICK, *flags), 2)
        yield from first_run(job, warm, *flags)
