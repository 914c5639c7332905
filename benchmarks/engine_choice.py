"""every shipped job and example with no flag, against the faster of --serial and --cpus 2, as whole processes"""

import math

from benchmarks.measuring import Result, command, scratch
from benchmarks.shipped import shipped_jobs
from solarcompute import open_run
from solarcompute.service import kinds, warm_up
from tests.helpers import assert_same_tables

RIVALS = ("--serial",), ("--cpus", "2")
GRACE_SECONDS = 3
MOST_RATIO, OR_SECONDS_MORE = 1.25, 2
REPEAT_FOR_SECONDS = 8  # short jobs are run several times, in turn, and each way's least time counts


def compare(name, job):
    least, spent, uses_ray = dict.fromkeys(((), *RIVALS), math.inf), 0.0, False
    for turn in range(5):
        own = command("run", job, "--output", (ours := scratch()))
        least[()], spent, uses_ray = min(least[()], own.seconds), spent + own.seconds, "Starting Ray" in own.errors
        for flags in RIVALS:
            # A rival that takes longer than the run with no flag cannot make it miss, so it is stopped there.
            if turn == 0 or least[flags] < math.inf:
                rival = command(
                    "run", job, "--output", (theirs := scratch()), *flags, limit_seconds=own.seconds + GRACE_SECONDS
                )
                least[flags] = min(least[flags], rival.seconds)
                if rival.seconds < math.inf:
                    assert_same_tables(open_run(ours), open_run(theirs))
        # One timing on a shared machine can be 10% out, so a close result gets more turns for all three.
        if spent > REPEAT_FOR_SECONDS and least[()] < 1.15 * min(least.values()):
            break
    limit = least[()] + GRACE_SECONDS
    times = [
        f"{' '.join(flags)} " + (f"{least[flags]:.1f}" if least[flags] < math.inf else f"over {limit:.0f}")
        for flags in RIVALS
    ]
    detail = f"{least[()]:.1f} s {'with' if uses_ray else 'without'} Ray; {', '.join(times)}"
    best = min(limit, *(least[flags] for flags in RIVALS))
    return Result(name, least[()] / best, detail, at_most=max(MOST_RATIO, round(1 + OR_SECONDS_MORE / best, 2)))


def measure():
    for kind in kinds.KINDS:
        warm_up.warm_up(kind)
    for name, job in shipped_jobs().items():
        yield compare(name, job)
