"""From counts to estimates to cost savings, for the sample and for one bootstrap replication."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.kinks.problem import TERMS, Solution
from solarcompute.studies.kink.model.calibration import SizeBins, calibrate
from solarcompute.studies.kink.model.design import POOLED, Design, Resample, Variant
from solarcompute.studies.kink.model.fitted import TariffModel
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import KinkSettings

EXTRA_TERMS = (
    "intensive_elasticity_ignoring_participation",
    "participation_elasticity_ignoring_intensive",
    "rank_condition",
)
OBSERVED_COUNTS = Resample()


def _refit(variant: Variant, counts: Resample) -> tuple[FloatArray, Solution]:
    own = counts.of_fit(variant)
    return own, variant.problem.solve(own, variant.solution)


def fit_all(design: Design, counts: Resample) -> Bundle:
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

    def model(self, counts: Resample) -> TariffModel:
        """The elasticity is the first kink's."""
        pooled = self.design.pooled
        fits = [_refit(variant, counts) for variant in pooled]
        values = np.array([variant.problem.statistics(*fit) for variant, fit in zip(pooled, fits, strict=True)])
        _, first_solution = fits[0]
        if pooled[0].problem.on_bounds(first_solution)[0]:
            raise NumericalError("The intensive elasticity is on its bound.")
        kinks_kw = [variant.site.kink.at_kw for variant in pooled]
        # The sizes below the first kink scatter as those around it do, and likewise those above the last.
        dispersion = np.repeat([pooled[end].problem.dispersion for end in (0, -1)], len(self.bins.ranks) // 2)
        sizes = counts.of_bins(self.bins.ranks, dispersion)
        economy = calibrate(self.settings, kinks_kw, values[0, 0], values[:, 2], self.bins, sizes)
        return TariffModel(economy, self.settings.schedule[0].rate)


def replicate_savings(rng: np.random.Generator, chain: Chain, starts: Sequence[Schedule]) -> Bundle:
    settings = chain.settings
    results = chain.model(chain.design.redraw(rng)).optimise(
        settings.policies, settings.rent_weight, settings.brackets, starts
    )
    return {"cost_vs_linear_pct": np.array([result.cost_vs_linear_pct for result in results.values()])}
