"""How often the intervals on cost savings hold the savings of the economy that made the sizes."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.estimators.kinks.binning import Units
from solarcompute.studies.kink.example import GERMANY as SCHEDULE
from solarcompute.studies.kink.example import heap
from solarcompute.studies.kink.model.calibration import SizeBins
from solarcompute.studies.kink.model.design import POOLED, Design
from solarcompute.studies.kink.model.estimation import OBSERVED_COUNTS, Chain
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.model.sites import Site
from solarcompute.studies.kink.settings import Calibrating, Kink
from tests.helpers import run_serial
from tests.studies.kink.test_policies import GERMANY, SETTINGS

GRID_POINTS, UNITS = 200, 100_000
SITE = Site(Kink(at_kw=30), GERMANY.observed.threshold(30), (27, 31.5), (10.6, 85), 2)
# The estimator takes the participation elasticity as constant over the bandwidth. In the paper's economy it falls from
# 69 to nothing by 85 kW. In this one, whose types are the example's up to 120 kW, it stays at 69 to 79 up to 50 kW.
STEADY = replace(
    GERMANY,
    fixed_cost_mean=15.36,
    fixed_cost_sd=2.1,
    log_density_lower=np.array([6.0, 1.117, -0.378]),
    log_density_upper=np.array([14.664, -2.502]),
    join_kw=120.0,
)
HUMPED = replace(STEADY, fixed_cost_mean=20.8, fixed_cost_sd=2.6)  # it rises to 95, and is back at 62 by 85 kW
DESIGNS = {
    "steady": (STEADY, replace(SITE, bandwidth=(10.6, 50)), 300),
    "humped": (HUMPED, SITE, 100),
    "paper": (GERMANY, SITE, 150),
    "paper, narrow": (GERMANY, replace(SITE, bandwidth=(22, 42), order=1), 150),
}


def savings(model):
    results = model.optimise([], 0, [])
    return {name: each.cost_vs_linear_pct for name, each in results.items() if name != "optimal_linear"}


def chains(rng, economy, site, samples):
    calibrating = Calibrating(fixed_cost_sd=economy.fixed_cost_sd)
    job = SETTINGS.model_copy(update={"grid_points": GRID_POINTS, "calibrating": calibrating})
    at = replace(economy, grid_points=100_000).under(economy.observed)
    for _ in range(samples):
        units = Units.of(heap(rng, at.size_kw.repeat(rng.poisson(UNITS * at.adopters / at.adopters.sum()))))
        bins = SizeBins.of(units, (0.5, 21), (105, 400))
        yield Chain(job, Design.of([(site, POOLED, "", units)], [bins.ranks]), bins)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_the_coverage_of_cost_savings(design):
    """The warp-speed bootstrap: each sample gets one draw, and the draws' departures are pooled into one interval."""
    (economy, site, samples), rng = DESIGNS[design], np.random.default_rng(0)
    truth, estimates, departures, failed = savings(TariffModel(economy, 1.0)), [], [], Counter()
    warned = 0
    for chain in chains(rng, economy, site, samples):
        warned += any(chain.warnings())
        estimates.append(list(savings(chain.model(OBSERVED_COUNTS)).values()))
        try:
            drawn = savings(chain.model(chain.design.redraw(rng)))
            departures.append(np.subtract(list(drawn.values()), estimates[-1]))
        except NumericalError as error:  # a job leaves these out too, and lists them
            failed[str(error)] += 1
    reach, errors = percentile_interval(np.array(departures)), np.subtract(list(truth.values()), estimates)
    covered = ((reach["ci_low"] <= errors) & (errors <= reach["ci_high"])).mean(axis=0)
    print(f"{design}: of {samples} samples, {warned} warn, and {failed.total()} draws failed {dict(failed)}")
    columns = np.mean(estimates, axis=0), errors.std(axis=0), reach["ci_high"] - reach["ci_low"], covered
    for row in zip(truth, truth.values(), *columns, strict=True):
        print("{}: true {:.3f}, mean {:.3f}, sd {:.3f}, width {:.3f}, cover {:.1%}".format(*row))
    assert failed.total() <= 0.05 * samples
    # The observed and the best nonlinear schedule. Where the estimator's assumption holds, no warning excuses them.
    assert (covered[:2] >= 0.92).all() or (design != "steady" and warned >= 0.95 * samples)


def test_a_poor_fit_at_the_kink_does_not_scatter_the_other_sizes():
    rng = np.random.default_rng(0)
    (chain,) = chains(rng, GERMANY, SITE, 1)
    assert chain.design.pooled[0].problem.dispersion > 100
    slopes = [chain.model(chain.design.redraw(rng)).economy.log_density_upper[1] for _ in range(40)]
    assert np.std(slopes) < 0.5  # about a true -3.07; a flat tail defeats the planner


def test_a_poor_fit_warns_of_the_savings():
    at = replace(HUMPED, grid_points=100_000).under(HUMPED.observed)
    sizes = at.size_kw.repeat(np.random.default_rng(0).poisson(UNITS * at.adopters / at.adopters.sum()))
    job = {
        "kind": "kink",
        "inputs": {"installations": pd.DataFrame({"capacity_kw": sizes})},
        "schedule": list(SCHEDULE),
        "kinks": [{"at_kw": 30}],
        "calibrating": {"fixed_cost_sd": HUMPED.fixed_cost_sd},
        "brackets": [],
        "bootstrap": {"replications": 0},
    }
    assert any("The cost savings rest on a fit that misses" in text for text in run_serial(job).warnings)
