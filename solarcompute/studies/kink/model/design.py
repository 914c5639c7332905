"""Every fit that a job makes: the candidates for each kink, and then the chosen one with its checks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.caveats import Caveat, note
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.kinks.binning import Cells, Units
from solarcompute.estimators.kinks.heaping import fit_rounding, rounded
from solarcompute.estimators.kinks.placebos import has_room, moved, round_sizes
from solarcompute.estimators.kinks.problem import Problem, Range, Solution
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.sites import Sample, Site, clear_range

_WINDOW_SCALES = (0.6, 0.8, 1.2, 1.4)
_PLACEBO_RANGE = (1 / 8, 3)  # times the threshold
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


@dataclass(frozen=True)
class Resample:
    """One resample of each sample, as counts in any binning of any of them. Without `rng`, the samples themselves."""

    cells: Sequence[Cells] = ()
    drawn: Sequence[IntArray] = ()
    rng: np.random.Generator | None = None

    def of_fit(self, variant: Variant) -> FloatArray:
        if self.rng is None:
            return variant.problem.counts
        counts = self.cells[variant.sample].counts(self.drawn[variant.sample], variant.problem.ranks)
        return variant.problem.scattered(counts, self.rng)

    def of_bins(self, ranks: IntArray, dispersion: FloatArray) -> FloatArray:
        """Further bins of the first sample, whose counts have `dispersion` times the variance of sampling."""
        observed = np.diff(ranks)[:, 0].astype(float)
        if self.rng is None:
            return observed
        departures = self.cells[0].counts(self.drawn[0], ranks) - observed
        return np.asarray(np.maximum(observed + np.sqrt(dispersion) * departures, 0))


@dataclass
class Design:
    variants: list[Variant] = field(default_factory=list)
    cells: list[Cells] = field(default_factory=list)
    left_out: list[Caveat] = field(default_factory=list)

    @classmethod
    def of(cls, wanted: Sequence[tuple[Site, str, str, Units]], further: Sequence[IntArray] = ()) -> "Design":
        """`further` are more binnings of the first sample. Only a pooled fit must succeed."""
        design = cls()
        samples = list({id(units): units for *_, units in wanted}.values())
        for site, check, label, units in wanted:
            try:
                problem = site.problem(units, check == "placebo")
                position = next(index for index, each in enumerate(samples) if each is units)
                design.variants.append(Variant(site, check, label, position, problem, problem.solve(problem.counts)))
            except (InputError, NumericalError) as error:
                if check == POOLED:
                    raise
                design.left_out.append(note("fit_left_out", f"{site.name}, {check} {label} is left out: {error}"))
        for index, units in enumerate(samples):
            binnings = [variant.problem.ranks for variant in design.variants if variant.sample == index]
            design.cells.append(Cells.of(units, [*binnings, *(further if index == 0 else ())]))
        return design

    @property
    def pooled(self) -> list[Variant]:
        return [variant for variant in self.variants if variant.check == POOLED]

    def redraw(self, rng: np.random.Generator) -> Resample:
        drawn = [cells.draw(rng) if cells.marks[-1] else cells.marks for cells in self.cells]
        return Resample(self.cells, drawn, rng)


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
    threshold = site.threshold
    units = untreated_units(sample, site)
    sizes = units.values
    shrunk = sizes * threshold.ratio**intensive
    responded = np.where(
        sizes <= threshold.at, sizes, np.where(shrunk < threshold.first_size_above(intensive), threshold.at, shrunk)
    )
    try:
        problem = replace(site.plain(Units(responded)), least_participation=-np.inf)
        if site.heaping:  # the heaps moved with the sizes, so they are found where they were
            other = site.kink.untreated_at_kw
            factor = 1.0 if other is None else other / threshold.at
            own, home = (units, site) if other is None else (sample.treated, _moved_site(site, other, (0, np.inf)))
            rounding = fit_rounding(replace(home.plain(own), least_participation=-np.inf), own)[2]
            there = replace(problem, threshold=home.threshold, edges=factor * problem.edges)
            problem = replace(problem, heaps=rounded(there, rounding, own, threshold.ratio**-intensive).heaps)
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
            yield _moved_site(site, size, clear_range(schedule, size)), "placebo", f"at {size:g}", sample.treated


def _moved_site(site: Site, size_kw: float, clear: Range) -> Site:
    factor = size_kw / site.kink.at_kw
    return replace(
        site,
        threshold=moved(site.threshold, size_kw),
        window=(site.window[0] * factor, site.window[1] * factor),
        bandwidth=(max(clear[0], site.bandwidth[0] * factor), min(clear[1], site.bandwidth[1] * factor)),
        hole_to=site.hole_to and site.hole_to * factor,
    )


def placebo_places(variant: Variant, pooled: Sequence[Variant], schedule: Schedule) -> list[tuple[float, Range]]:
    """The round sizes near a kink and those that the job lists, each with a range clear of thresholds and windows."""
    at = variant.site.kink.at_kw
    places = []
    for size in sorted({*round_sizes(at * _PLACEBO_RANGE[0], at * _PLACEBO_RANGE[1]), *variant.site.kink.placebos_kw}):
        low, high = clear_range(schedule, size)
        for site in (each.site for each in pooled):
            if site.kink.at_kw < size:
                low = max(low, site.window[1], site.hole_to or 0)
            else:
                high = min(high, site.window[0])
        is_free = size not in schedule.from_kw and has_room(variant.problem, size, (low, high))
        if is_free or size in variant.site.kink.placebos_kw:
            places.append((size, (low, high)))
    return places
