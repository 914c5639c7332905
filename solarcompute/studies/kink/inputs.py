"""The table `installations`, split into treated and untreated units and checked against the schedule."""

from dataclasses import replace

import numpy as np

from solarcompute.caveats import note
from solarcompute.errors import InputError
from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.problem import DEFAULT_WINDOW, hole_end
from solarcompute.framework.settings import SettingError
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.sites import Sample, Site, clear_range
from solarcompute.studies.kink.settings import INSTALLATIONS, Kink, KinkSettings
from solarcompute.tables.reader import Inputs


def prepare(settings: KinkSettings, inputs: Inputs) -> Sample | None:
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
        inputs.warn(
            note(
                "rows_left_out",
                f"{table.label}: {late.sum():,} units are from after {settings.treated_to} and are left out.",
            )
        )
    treated = ~early & ~late
    year = dates.astype("datetime64[Y]").astype(int) + 1970
    years = (
        {int(each): Units(np.sort(sizes[treated & (year == each)])) for each in np.unique(year[treated])}
        if settings.by_year
        else {}
    )
    sample = Sample(Units(np.sort(sizes[treated])), Units(np.sort(sizes[early & ~late])), years, [])

    schedule = Schedule.observed(settings)
    skipped = []
    for index, kink in enumerate(settings.kinks or [Kink(at_kw=each.from_kw) for each in settings.schedule[1:]]):
        try:
            sample.sites.append(_site(kink, schedule, sample, settings.estimator == "heaping"))
        except InputError as error:
            if settings.kinks:
                raise SettingError(f"{table.label}: {error}", "kinks", index) from None
            skipped.append(str(error))
    if not sample.sites:
        cause = skipped[0] if skipped else "nothing can be estimated without a threshold. Add a second bracket."
        raise SettingError(f"{table.label}: {cause}", "schedule")
    for cause in skipped:
        inputs.warn(note("fit_left_out", f"{table.label}: a threshold is not estimated, because {cause}"))
    sample.sites.sort(key=lambda site: site.kink.at_kw)
    return sample


def _site(kink: Kink, schedule: Schedule, sample: Sample, heaping: bool) -> Site:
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
    site = replace(
        site, hole_to=hole_to, heaping=heaping, untreated=sample.untreated if sample.untreated.count else None
    )
    problem = site.plain(sample.treated)
    if kink.untreated_at_kw is not None:
        _check_untreated(site, schedule, kink.untreated_at_kw, problem.solve(problem.counts).intensive)
    return site


def _check_untreated(site: Site, schedule: Schedule, around_kw: float, intensive: float) -> None:
    """A real threshold among the stand-in sizes would pass for bias (C.4.1)."""
    ends = np.array([site.bandwidth, *site.kink.bandwidths_kw]) * around_kw / site.kink.at_kw
    low, high = ends.min(), ends.max() / site.threshold.ratio**intensive
    for threshold in schedule.from_kw[1:]:
        if low < DEFAULT_WINDOW[1] * threshold and DEFAULT_WINDOW[0] * threshold < high:
            raise InputError(
                f"untreated_at_kw uses sizes {low:.3g} to {high:.3g}, which the threshold at {threshold:g} treats."
            )
