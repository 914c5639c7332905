"""The paper's 500 replications on two cores, with 50 of them carried into the long run (synthetic)"""

import solarcompute
from benchmarks.measuring import Result, scratch, watch_run


def measure():
    usage = watch_run(solarcompute.example("innovation", scratch(), size="paper"), "--cpus", "2")
    run = solarcompute.open_run(usage.output)
    stages = ", ".join(f"{name} {stage['seconds']:.0f} s" for name, stage in run.manifest["stages"].items())
    yield Result("minutes from start to exit", usage.seconds / 60, stages, at_most=10)
    yield Result("replications that failed", len(run["failed_replications"]), " ".join(run.warnings))
