"""Every fit that a job makes: the candidates for each kink, and then the chosen one with its checks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.kinks.binning import Cells, Units
from solarcompute.estimators.kinks.bunching import Problem, Solution
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.sites import Sample, Site, clear_range

_WINDOW_SCALES = (0.6, 0.8, 1.2, 1.4)
POOLED = "pooled"


@dataclass(frozen=True)
class Variant:
    site: Site
    check: str  # pooled, year, window, placebo or candidate
    label: str
    sample: int  # its place among the design's cells
    problem: Problem
    solution: Solution

    @property
    def estimates(self) -> FloatArray:
        return self.problem.statistics(self.problem.counts, self.solution)


@dataclass
class Design:
    variants: list[Variant] = field(default_factory=list)
    cells: list[Cells] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, wanted: Sequence[tuple[Site, str, str, Units]], further: Sequence[IntArray] = ()) -> "Design":
        """`further` are more binnings of the first sample. Only a pooled fit must succeed."""
        design, samples = cls(), list({id(units): units for *_, units in wanted}.values())
        for site, check, label, units in wanted:
            try:
                problem = site.problem(units)
                problem = replace(problem, least_participation=-np.inf) if check == "placebo" else problem
                position = next(index for index, each in enumerate(samples) if each is units)
                design.variants.append(Variant(site, check, label, position, problem, problem.solve(problem.counts)))
            except (InputError, NumericalError) as error:
                if check == POOLED:
                    raise
                design.left_out.append(f"{site.name}, {check} {label} is left out: {error}")
        for index, units in enumerate(samples):
            binnings = [variant.problem.ranks for variant in design.variants if variant.sample == index]
            design.cells.append(Cells.of(units, [*binnings, *(further if index == 0 else ())]))
        return design

    @property
    def pooled(self) -> list[Variant]:
        return [variant for variant in self.variants if variant.check == POOLED]

    def redraw(self, rng: np.random.Generator) -> Callable[[int, IntArray], FloatArray]:
        """One resample of each sample. Returns the counts in any binning of any of them."""
        drawn = [cells.draw(rng) if cells.marks[-1] else cells.marks for cells in self.cells]
        return lambda sample, ranks: self.cells[sample].counts(drawn[sample], ranks)


def candidates(sample: Sample) -> list[tuple[Site, str, str, Units]]:
    return [
        (
            replace(site, bandwidth=bandwidth, order=order),
            "candidate",
            f"[{bandwidth[0]:g}, {bandwidth[1]:g}] of order {order}",
            sample.treated,
        )
        for site in sample.sites
        if site.kink.bandwidths_kw or site.kink.orders
        for bandwidth, order in product(site.kink.bandwidths_kw or [site.bandwidth], site.kink.orders or [site.order])
    ]


def untreated_units(sample: Sample, site: Site) -> Units:
    """Earlier years, or the same years around another size, rescaled to this threshold."""
    other = site.kink.untreated_at_kw
    return sample.untreated if other is None else Units(sample.treated.values * site.kink.at_kw / other)


def specification_bias(sample: Sample, site: Site, intensive: float) -> float:
    """The participation elasticity found in untreated data once the intensive response alone is put in (C.3.1)."""
    threshold, sizes = site.threshold, untreated_units(sample, site).values
    shrunk = sizes * threshold.ratio**intensive
    moved = np.where(
        sizes <= threshold.at, sizes, np.where(shrunk < threshold.first_size_above(intensive), threshold.at, shrunk)
    )
    try:
        problem = replace(site.problem(Units(moved)), least_participation=-np.inf)
        return float(problem.solve(problem.counts).theta[-1])
    except (InputError, NumericalError):
        return np.nan


def checks(sample: Sample, sites: Sequence[Site], schedule: Schedule) -> Iterator[tuple[Site, str, str, Units]]:
    """The pooled fits come first."""
    yield from ((site, POOLED, "", sample.treated) for site in sites)
    for site in sites:
        at = site.kink.at_kw
        yield from ((site, "year", str(year), units) for year, units in sample.years.items())
        for scale in _WINDOW_SCALES:
            low, high = (at + scale * (end - at) for end in site.window)
            yield replace(site, window=(low, high)), "window", f"[{low:.4g}, {high:.4g}]", sample.treated
        if sample.untreated.count:
            yield site, "placebo", "before treatment", sample.untreated
        for size in site.kink.placebos_kw:
            factor, payment = size / at, site.threshold.total_payment
            moved = replace(site.threshold, at=size, drop=site.threshold.drop * factor, payment=payment * factor)
            window = (site.window[0] * factor, site.window[1] * factor)
            low, high = clear_range(schedule, size)
            placebo = Site(
                site.kink,
                moved,
                window,
                (max(low, site.bandwidth[0] * factor), min(high, site.bandwidth[1] * factor)),
                site.order,
                site.hole_to and site.hole_to * factor,
            )
            yield placebo, "placebo", f"at {size:g}", sample.treated
