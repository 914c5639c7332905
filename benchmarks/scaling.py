"""the cost of ten times the data, summed over a serial job's stages (synthetic)"""

import solarcompute
from benchmarks.measuring import Result, scratch, synthetic_job


def stage_seconds(plants, tracts):
    """The stages alone. Start-up and the report cost the same at any size, and would flatter the ratio."""
    job = synthetic_job(plants, tracts)
    runs = [solarcompute.run(job, output=scratch(), serial=True, progress=False) for _ in range(2)]
    return min(sum(stage["seconds"] for stage in run.manifest["stages"].values()) for run in runs)


def measure():
    for name, small, large in (("plants", (462, 500), (4625, 500)), ("tracts", (28, 5700), (28, 57_000))):
        before, after = stage_seconds(*small), stage_seconds(*large)
        yield Result(f"ten times the {name}", after / before, f"{before:.2f} s, then {after:.2f} s", at_most=12)
