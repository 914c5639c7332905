"""Adopters drawn one by one, each choosing a size and whether to take part, under the German schedule of 2004."""

from pathlib import Path

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.framework.example_job import write_job
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import Bracket

GERMANY = ({"from_kw": 0, "rate": 1.0}, {"from_kw": 30, "rate": 0.95}, {"from_kw": 100, "rate": 0.9405})
UNITS_BY_SIZE = {"small": 100_000, "paper": 240_000}
INTENSIVE, PARTICIPATION = 4.37, 69.24  # Table D3
_LOG_TYPE_MEAN, _LOG_TYPE_SD = 2.8, 1.15
_ROUNDING = {0.1: 0.2, 0.5: 0.05, 1.0: 0.08, 5.0: 0.03, 10.0: 0.02}  # the share who take a multiple of each step in kW


def draw_adopters(
    rng: np.random.Generator, types_kw: FloatArray, schedule: Schedule, intensive: float, participation: float
) -> FloatArray:
    """The sizes of those who take part. Total costs at a rate of one are iso-elastic (Assumption B2)."""
    sizes, profits = schedule.choose(types_kw, intensive)
    fixed_costs = types_kw * (rng.random(len(types_kw)) ** (1 / participation) - intensive / (1 + intensive))
    return sizes[profits >= fixed_costs]


def heap(rng: np.random.Generator, sizes_kw: FloatArray) -> FloatArray:
    """Some round their size, unless that would make it zero."""
    steps = rng.choice([*_ROUNDING, 0.001], len(sizes_kw), p=[*_ROUNDING.values(), 1 - sum(_ROUNDING.values())])
    return np.where(steps < 2 * sizes_kw, (sizes_kw / steps).round() * steps, sizes_kw)


def write_example(folder: Path, size: str, seed: int) -> None:
    rng, schedule, units = (
        np.random.default_rng(seed),
        Schedule.of([Bracket(**each) for each in GERMANY], 1.0),
        UNITS_BY_SIZE[size],
    )
    types = rng.lognormal(_LOG_TYPE_MEAN, _LOG_TYPE_SD, 2 * units)
    treated = draw_adopters(rng, types, schedule, INTENSIVE, PARTICIPATION)[:units]
    treated[treated == 30] -= rng.uniform(0, 1.5, (treated == 30).sum())  # bunchers land a little short
    untreated = rng.lognormal(_LOG_TYPE_MEAN, _LOG_TYPE_SD, units // 4)
    days = np.append(rng.integers(0, 1827, units), rng.integers(-1370, 0, len(untreated)))
    sizes = np.maximum(heap(rng, np.append(treated, untreated)).round(3), 0.001)
    pd.DataFrame({"capacity_kw": sizes, "date": np.datetime64("2004-01-01") + days}).to_csv(
        folder / "installations.csv", index=False
    )

    truth = {}
    for at_kw in (30, 100):
        size_kw = np.array([float(at_kw)])
        type_kw = schedule.type_at(size_kw, INTENSIVE)
        semi = PARTICIPATION / float(
            (schedule.profit_at(size_kw, INTENSIVE) + type_kw * INTENSIVE / (1 + INTENSIVE))[0]
        )
        truth[f"kink_{at_kw}"] = {
            "intensive_elasticity": INTENSIVE,
            "participation_elasticity": semi * schedule.threshold(at_kw).total_payment,
            "participation_semi_elasticity": semi,
        }
    settings = {
        "schedule": list(GERMANY),
        "treated_from": "2004-01-01",
        "kinks": [
            {
                "at_kw": 30,
                "window_kw": [28, 30.5],
                "bandwidths_kw": [[15, 60], [10.6, 85]],
                "orders": [1, 2, 3],
                "placebos_kw": [10],
            },
            {"at_kw": 100, "window_kw": [98, 101], "bandwidth_kw": [42, 300]},
        ],
        "calibrating": {"fixed_cost_sd": 1.57},
        "policies": [{"name": "kink_at_10", "new_kink": {"at_kw": 10, "ratio": 0.95}}],
        "bootstrap": {"replications": 50 if size == "small" else 200},
    }
    write_job(folder, "kink", seed, settings, truth)
