"""jobs/us2017.yaml with its 200 whole-chain replications, and what-ifs against that run"""

import pandas as pd

import solarcompute
from benchmarks.measuring import REPOSITORY, Result, scratch, timed, us2017, us2017_overrides
from benchmarks.peers import survreg_seconds

WARM_UP, MEASURED = 4, 40


def run_us2017(output, **changes):
    overrides = us2017_overrides() | {f"bootstrap.{name}": value for name, value in changes.items()}
    return solarcompute.run(REPOSITORY / "jobs" / "us2017.yaml", output=output, overrides=overrides, progress=False)


def replication_seconds():
    """The first few replications load the kernels into each worker. Raising the count then computes only the rest."""
    output = scratch()
    run_us2017(output, replications=WARM_UP)
    run = run_us2017(output, replications=WARM_UP + MEASURED)
    return run.manifest["stages"]["bootstrap"]["seconds"] / MEASURED, run["estimates"]


def measure():
    with solarcompute.connection(cpus=1):
        one, estimates = replication_seconds()
    with solarcompute.connection(cpus=2):
        two, same_estimates = replication_seconds()
        pd.testing.assert_frame_equal(estimates, same_estimates, check_exact=True)
        yield Result("two workers, times as fast as one", one / two, f"{one:.2f} and {two:.2f} s each", at_least=1.8)

        seconds, run = timed(run_us2017, scratch())
        policy = run["subsidies"].query("policy == 'welfare'")
        warm, answer = timed(run.whatif, policy, repeats=10)
        pd.testing.assert_frame_equal(answer["outcomes"], run["outcomes"].iloc[:2], check_exact=True)
    failed = len(run["failed_replications"])
    detail = f"{1000 * warm:.0f} ms against {seconds:.0f} s, with {failed} of 200 replications failed"
    yield Result("a warm what-if, times as fast as the run", seconds / warm, detail, at_least=100)
    alone = seconds - run.manifest["stages"]["bootstrap"]["seconds"]
    yield Result("the same, leaving out the run's bootstrap", alone / warm, f"{alone:.1f} s")

    survreg = sum(survreg_seconds(block)[0] for block in us2017()[1].observations.blocks())
    yield Result("one replication, as a share of a survreg pass", one / survreg, f"of {survreg:.0f} s", at_most=0.05)
