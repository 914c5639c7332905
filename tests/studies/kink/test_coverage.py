"""How often the intervals on cost savings hold the savings of the economy that made the sizes."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.estimators.kinks.binning import Units
from solarcompute.studies.kink.example import heap
from solarcompute.studies.kink.model.calibration import SizeBins
from solarcompute.studies.kink.model.design import POOLED, Design
from solarcompute.studies.kink.model.estimation import OBSERVED_COUNTS, Chain, replicate_savings
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.model.sites import Site
from solarcompute.studies.kink.settings import Calibrating, Kink
from tests.studies.kink.test_policies import GERMANY, SETTINGS

SAMPLES, REPLICATIONS, GRID_POINTS, UNITS = 60, 39, 200, 100_000
JOB = SETTINGS.model_copy(
    update={"grid_points": GRID_POINTS, "brackets": (), "policies": (), "calibrating": Calibrating(fixed_cost_sd=1.57)}
)
SITE = Site(Kink(at_kw=30), GERMANY.observed.threshold(30), (27, 31.5), (10.6, 85), 2)


def savings(model):
    return {name: each.cost_vs_linear_pct for name, each in model.optimise([], 0, []).items()}


def chain_of(rng, allocation, count):
    expected = count * allocation.adopters / allocation.adopters.sum()
    units = Units.of(heap(rng, np.repeat(allocation.size_kw, rng.poisson(expected))))
    bins = SizeBins.of(units, (0.5, 21), (105, 400))
    return Chain(JOB, Design.of([(SITE, POOLED, "", units)], [bins.ranks]), bins)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*encountered in:RuntimeWarning")  # trial steps that the line search rejects
def test_the_coverage_of_cost_savings():
    rng, allocation = np.random.default_rng(0), replace(GERMANY, grid_points=100_000).under(GERMANY.observed)
    truth = savings(TariffModel(replace(GERMANY, grid_points=GRID_POINTS), 1.0))
    rows, failed = [], 0
    for _ in range(SAMPLES):
        chain, draws = chain_of(rng, allocation, UNITS), []
        for _ in range(REPLICATIONS):
            try:
                draws.append(replicate_savings(rng, chain, [])["cost_vs_linear_pct"])
            except NumericalError:  # a job leaves these out too, and lists them
                failed += 1
        with suppress(NumericalError):
            estimate = list(savings(chain.model(OBSERVED_COUNTS)).values())
            interval = percentile_interval(np.array(draws))
            rows.append([estimate, interval["ci_low"], interval["ci_high"]])
    print(f"{len(rows)} of {SAMPLES} samples gave policies, and {failed} of {SAMPLES * REPLICATIONS} draws failed")
    estimates, low, high = np.swapaxes(rows, 0, 1)
    true, mean = np.array(list(truth.values())), estimates.mean(axis=0)
    of_truth, of_mean = (((low <= each) & (each <= high)).mean(axis=0) for each in (true, mean))
    for row in zip(truth, true, mean, estimates.std(axis=0), of_truth, of_mean, strict=True):
        print("{}: true {:.3f}, mean {:.3f}, sd {:.3f}, cover the truth {:.0%}, cover the mean {:.0%}".format(*row))
    assert (of_mean >= 0.88).all()  # three standard errors below 95%
