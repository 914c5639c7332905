"""From counts to estimates to cost savings, for the sample and for one bootstrap replication."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.kinks.bunching import TERMS, Solution
from solarcompute.studies.kink.model.calibration import SizeBins, calibrate
from solarcompute.studies.kink.model.design import POOLED, Design, Variant
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import KinkSettings

EXTRA_TERMS = (
    "intensive_elasticity_ignoring_participation",
    "participation_elasticity_ignoring_intensive",
    "rank_condition",
)
Counts = Callable[[int, IntArray], FloatArray]


def observed_counts(sample: int, ranks: IntArray) -> FloatArray:
    return np.diff(ranks)[:, 0].astype(float)


def _refit(variant: Variant, counts: Counts) -> tuple[FloatArray, Solution]:
    own = counts(variant.sample, variant.problem.ranks)
    return own, variant.problem.solve(own, variant.solution)


def fit_all(design: Design, counts: Counts) -> Bundle:
    """A check that fails is only marked, so that it cannot cost the main estimates a replication."""
    values, fitted, extras = np.zeros((len(design.variants), len(TERMS))), np.ones(len(design.variants), dtype=bool), []
    for index, variant in enumerate(design.variants):
        try:
            own, solution = _refit(variant, counts)
            values[index] = variant.problem.statistics(own, solution)
        except NumericalError:
            if variant.check == POOLED:
                raise
            fitted[index] = False
        if variant.check == POOLED:
            extras.append([*variant.problem.one_margin(own, solution), variant.problem.rank_condition(solution)])
    return {"values": values, "fitted": fitted, "extras": np.array(extras).reshape(-1, len(EXTRA_TERMS))}


def replicate_fits(rng: np.random.Generator, design: Design) -> Bundle:
    return fit_all(design, design.redraw(rng))


@dataclass(frozen=True)
class Chain:
    settings: KinkSettings
    design: Design
    bins: SizeBins

    def model(self, counts: Counts) -> TariffModel:
        """The elasticity is the first kink's."""
        pooled = self.design.pooled
        fits = [_refit(variant, counts) for variant in pooled]
        values = np.array([variant.problem.statistics(*fit) for variant, fit in zip(pooled, fits, strict=True)])
        _, first_solution = fits[0]
        if pooled[0].problem.on_bounds(first_solution)[0]:
            raise NumericalError("The intensive elasticity is on its bound.")
        kinks_kw = [variant.site.kink.at_kw for variant in pooled]
        economy = calibrate(self.settings, kinks_kw, values[0, 0], values[:, 2], self.bins, counts(0, self.bins.ranks))
        return TariffModel(economy, self.settings.schedule[0].rate)


def replicate_savings(rng: np.random.Generator, chain: Chain, starts: Sequence[Schedule]) -> Bundle:
    settings = chain.settings
    results = chain.model(chain.design.redraw(rng)).optimise(
        settings.policies, settings.rent_weight, settings.brackets, starts
    )
    return {"cost_vs_linear_pct": np.array([result.cost_vs_linear_pct for result in results.values()])}
