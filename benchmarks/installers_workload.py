"""The paper's workload on two cores: 200 replications, and 11 policies by 60 paths by 24 quarters (synthetic)"""

import solarcompute
from benchmarks.measuring import GIB, Result, scratch, watch_run


def measure():
    usage = watch_run(solarcompute.example("installers", scratch(), size="paper"), "--cpus", "2")
    run = solarcompute.open_run(usage.output)
    stages = ", ".join(f"{name} {stage['seconds']:.0f} s" for name, stage in run.manifest["stages"].items())
    failed = (
        f"{len(run['failed_replications'])} replications and {run['equilibria']['failed_paths'].sum()} paths failed"
    )
    yield Result("minutes from start to exit", usage.seconds / 60, stages, at_most=30)
    yield Result("a worker's own memory, GiB", usage.worker_bytes / GIB, failed, at_most=1)
