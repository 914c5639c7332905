"""From counts to estimates to cost savings, for the sample and for one bootstrap replication."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, caution, invalid
from solarcompute.errors import NumericalError
from solarcompute.estimators.kinks.diagnosis import VAGUE_ERROR
from solarcompute.estimators.kinks.problem import TERMS, Solution
from solarcompute.studies.kink.model.calibration import SizeBins, calibrate
from solarcompute.studies.kink.model.design import POOLED, Design, Resample, Variant
from solarcompute.studies.kink.model.fitted import TariffModel, drawn_results
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import KinkSettings

EXTRA_TERMS = (
    "intensive_elasticity_ignoring_participation",
    "participation_elasticity_ignoring_intensive",
    "rank_condition",
)
ECONOMY = "economy"  # the name under which a draw holds its parameters
OBSERVED_COUNTS = Resample()
_LEAST_DRAWN_SHARE = 0.05  # of the estimated intensive elasticity; an economy needs one above zero


def _refit(variant: Variant, counts: Resample) -> tuple[FloatArray, Solution]:
    own = counts.of_fit(variant)
    return own, variant.problem.solve(own, variant.solution)


def fit_all(design: Design, counts: Resample) -> Bundle:
    """A check that fails is only marked, so that it cannot cost the main estimates a replication."""
    values = np.zeros((len(design.variants), len(TERMS)))
    fitted = np.ones(len(design.variants), dtype=bool)
    extras = []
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
        first = pooled[0]
        elasticity = values[0, 0]
        if counts.rng is not None:  # leaving out the draws that show no bunching would narrow the intervals
            elasticity = max(elasticity, _LEAST_DRAWN_SHARE * first.solution.intensive)
        if first.problem.on_bounds(replace(first.solution, intensive=elasticity))[0]:
            raise NumericalError("The intensive elasticity is on its bound.")
        kinks_kw = [variant.site.kink.at_kw for variant in pooled]
        # The sizes below the first kink scatter as those around it do, and likewise those above the last. A poor fit
        # at a kink says nothing of them, so they never scatter more than they are seen to.
        dispersion = np.minimum([pooled[end].problem.dispersion for end in (0, -1)], self.bins.scatter)
        sizes = counts.of_bins(self.bins.ranks, dispersion.repeat(len(self.bins.ranks) // 2))
        economy = calibrate(self.settings, kinks_kw, elasticity, values[:, 2], self.bins, sizes)
        return TariffModel(economy, self.settings.schedule[0].rate)

    def warnings(self) -> Iterator[Caveat]:
        """The cases in which simulated intervals on cost savings cover too seldom."""
        pooled = self.design.pooled
        used = pooled if self.settings.calibrating.fixed_cost_sd is None else pooled[:1]
        if any(variant.problem.on_bounds(variant.solution)[1] for variant in used):
            yield invalid(
                "on_bound",
                "The fixed costs, and so the policies, rest on a participation elasticity that is on its bound.",
            )
        elif vague := [variant.site.name for variant in used if _is_vague(variant)]:
            yield caution(
                "imprecise",
                f"The cost savings rest on an imprecise participation elasticity ({', '.join(vague)}), so their "
                "intervals may hold the truth less often than they say.",
            )
        if poor := [variant.site.name for variant in used if variant.problem.dispersion > 1]:
            yield caution(
                "poor_fit",
                f"The cost savings rest on a fit that misses the sizes by more than chance ({', '.join(poor)}). They "
                "may be far off, even in sign, and their intervals do not allow for that. See whether they hold with "
                "a narrower bandwidth.",
            )


def _is_vague(variant: Variant) -> bool:
    try:
        return bool(variant.problem.std_errors(variant.solution)[1] > VAGUE_ERROR * variant.estimates[1])
    except NumericalError:
        return True


def replicate_savings(rng: np.random.Generator, chain: Chain, starts: Sequence[Schedule]) -> Bundle:
    settings = chain.settings
    model = chain.model(chain.design.redraw(rng))
    results = model.optimise(settings.policies, settings.rent_weight, settings.brackets, starts)
    return drawn_results(results) | {ECONOMY: model.economy.parameters}
