"""The units, and the thresholds at which they are fitted."""

from dataclasses import dataclass, replace

import numpy as np

from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.heaping import with_heaps
from solarcompute.estimators.kinks.problem import DEFAULT_BANDWIDTH, Problem, Range, Threshold
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.settings import Kink

_CLEARANCE = 0.05  # of another threshold, which a bandwidth keeps away from


@dataclass(frozen=True)
class Site:
    """A threshold, and one way to fit it."""

    kink: Kink
    threshold: Threshold
    window: Range
    bandwidth: Range
    order: int
    hole_to: float | None = None
    heaping: bool = True
    untreated: Units | None = None  # which show the heap at the threshold itself

    @property
    def name(self) -> str:
        return f"kink_{self.kink.at_kw:g}"

    def plain(self, units: Units) -> Problem:
        return Problem.of(units, self.threshold, self.window, self.bandwidth, self.order, self.hole_to)

    def problem(self, units: Units, is_placebo: bool = False) -> Problem:
        """A placebo's participation elasticity has no bound, and it borrows nothing from untreated data."""
        problem = replace(self.plain(units), least_participation=-np.inf) if is_placebo else self.plain(units)
        return with_heaps(problem, units, None if is_placebo else self.untreated) if self.heaping else problem


@dataclass(frozen=True)
class Sample:
    treated: Units
    untreated: Units
    years: dict[int, Units]
    sites: list[Site]


def clear_range(schedule: Schedule, at_kw: float) -> Range:
    """The default bandwidth around a size, cut short of the schedule's other thresholds."""
    below, above = schedule.from_kw[schedule.from_kw < at_kw], schedule.from_kw[schedule.from_kw > at_kw]
    notch_room = 1.5 if schedule.drops[len(below) - 1] > 0 else 1 + 2 * _CLEARANCE
    high = min(at_kw * DEFAULT_BANDWIDTH[1], (1 - 3 * _CLEARANCE) * above.min(initial=np.inf))
    return float(max(at_kw * DEFAULT_BANDWIDTH[0], notch_room * below.max())), float(high)
