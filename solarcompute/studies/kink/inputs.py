"""The table `installations`, split into treated and untreated units and checked against the schedule."""

from dataclasses import dataclass, replace

import numpy as np

from solarcompute.errors import InputError
from solarcompute.estimators.binning import Units
from solarcompute.estimators.kinks import DEFAULT_BANDWIDTH, DEFAULT_WINDOW, Problem, Range, Threshold, hole_end
from solarcompute.studies.job import SettingError
from solarcompute.studies.kink.schedule import Schedule
from solarcompute.studies.kink.settings import INSTALLATIONS, Kink, KinkSettings
from solarcompute.tables.reader import Inputs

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

    @property
    def name(self) -> str:
        return f"kink_{self.kink.at_kw:g}"

    def problem(self, units: Units) -> Problem:
        return Problem.of(units, self.threshold, self.window, self.bandwidth, self.order, self.hole_to)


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


def read_sample(settings: KinkSettings, inputs: Inputs) -> Sample | None:
    if settings.calibration is not None:
        return None
    dated = settings.by_year or settings.treated_from or settings.treated_to
    columns = (INSTALLATIONS.columns[0], replace(INSTALLATIONS.columns[1], optional=not dated))
    table = inputs.read(replace(INSTALLATIONS, columns=columns))
    sizes = table.numbers("capacity_kw")
    dates = table.frame["date"].to_numpy() if "date" in table else np.zeros(len(sizes), dtype="datetime64[s]")
    early = dates < np.datetime64(settings.treated_from or "0001-01-01")
    late = dates > np.datetime64(settings.treated_to or "9999-12-31")
    if late.any():
        inputs.warn(f"{table.label}: {late.sum():,} units are from after {settings.treated_to} and are left out.")
    treated, year = ~early & ~late, dates.astype("datetime64[Y]").astype(int) + 1970
    years = (
        {int(each): Units(np.sort(sizes[treated & (year == each)])) for each in np.unique(year[treated])}
        if settings.by_year
        else {}
    )
    sample = Sample(Units(np.sort(sizes[treated])), Units(np.sort(sizes[early & ~late])), years, [])

    schedule, skipped = Schedule.of(settings.schedule, settings.schedule[0].rate), []
    for index, kink in enumerate(settings.kinks or [Kink(at_kw=each.from_kw) for each in settings.schedule[1:]]):
        try:
            sample.sites.append(_site(kink, schedule, sample))
        except InputError as error:
            if settings.kinks:
                raise SettingError(f"{table.label}: {error}", "kinks", index) from None
            skipped.append(str(error))
    if not sample.sites:
        raise SettingError(f"{table.label}: {skipped[0]}", "schedule")
    for cause in skipped:
        inputs.warn(f"{table.label}: a threshold is not estimated, because {cause}")
    sample.sites.sort(key=lambda site: site.kink.at_kw)
    return sample


def _site(kink: Kink, schedule: Schedule, sample: Sample) -> Site:
    at = kink.at_kw
    window = kink.window_kw or (at * DEFAULT_WINDOW[0], at * DEFAULT_WINDOW[1])
    site = Site(kink, schedule.threshold(at), window, kink.bandwidth_kw or clear_range(schedule, at), kink.order)
    if site.threshold.total_payment <= 0:
        raise InputError(f"the payment at {at:g} is not above zero, so participation has no elasticity there.")
    for low, high in (site.bandwidth, *kink.bandwidths_kw):
        if others := [each for each in schedule.from_kw.tolist() if low <= each <= high and each != at]:
            raise InputError(f"the bandwidth [{low:g}, {high:g}] takes in the threshold at {others[0]:g} too.")
    if (kink.bandwidths_kw or kink.orders) and not sample.untreated.count and kink.untreated_at_kw is None:
        raise InputError(
            "choosing among bandwidths or orders needs untreated data. Set treated_from or untreated_at_kw."
        )
    hole_to = kink.hole_to_kw or hole_end(sample.treated, site.threshold, window, site.bandwidth, site.order)
    site = replace(site, hole_to=hole_to)
    site.problem(sample.treated)
    return site
