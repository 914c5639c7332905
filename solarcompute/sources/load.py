"""The table `load`, from balancing authorities' hourly series, cleaned as in appendix A.7."""

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.intake import Intake
from solarcompute.sources.regions import NO_DEMAND, REGION_OF_AUTHORITY
from solarcompute.tables.hourly import as_times, show_hour

DEMAND, _RENEWABLES = "demand", ("wind", "solar")


def without_outliers(series: pd.Series) -> tuple[pd.Series, int]:
    """Above 1.5 times the 99th percentile: the hour before, or else the day before, or else that limit."""
    limit = 1.5 * series.quantile(0.99)
    wild = (series > limit) & (limit > 0)
    sound = series.mask(wild)
    return series.mask(wild, sound.shift(1).fillna(sound.shift(24)).fillna(limit)), int(wild.sum())


class Load:
    """A series is an authority's demand, or its net generation from one fuel."""

    def __init__(self, intake: Intake) -> None:
        self._intake, self._series = intake, dict[tuple[str, str], list[pd.Series]]()
        self._spans: dict[str, tuple[int, int]] = {}  # each authority's first and last row, even if blank

    def __bool__(self) -> bool:
        return bool(self._series)

    def add(self, authority: str, mwh: pd.DataFrame) -> None:
        """`mwh` has a column for each series, and is indexed by hour."""
        if authority.upper() not in REGION_OF_AUTHORITY:
            self._intake.count(f"'{authority}' is no balancing authority of the three grids", len(mwh))
            return
        ends = (int(mwh.index.min()), int(mwh.index.max()), *self._spans.get(authority.upper(), ()))
        self._spans[authority.upper()] = min(ends), max(ends)
        for name, values in mwh.items():
            if values.notna().any():
                self._series.setdefault((authority.upper(), str(name)), []).append(values.dropna())

    def common_hours(self) -> tuple[int, int]:
        """Files follow local days. An authority that starts or ends more than a day apart has opened or closed."""
        firsts, lasts = np.array(list(self._spans.values())).T
        return int(firsts[firsts < firsts.min() + 24].max()), int(lasts[lasts > lasts.max() - 24].min())

    def write(self, window: tuple[int, int], sums_fuels: bool) -> None:
        """With `sums_fuels`, load is the sum of all the series."""
        intake, hours = self._intake, pd.RangeIndex(window[0], window[1] + 1)
        totals, reported = dict[str, pd.DataFrame](), np.zeros(len(hours), dtype=bool)
        for (authority, name), parts in sorted(self._series.items()):
            series = pd.concat(parts)
            reported |= hours.isin(series.index)
            is_load = sums_fuels or name == DEMAND
            series = self._cleaned(series, authority, name, is_load, hours)
            region = totals.setdefault(REGION_OF_AUTHORITY[authority], pd.DataFrame(0.0, hours, []))
            for column in ["load_mwh"] * is_load + [f"{name}_mwh"] * (name in _RENEWABLES):
                region[column] = region.get(column, 0.0) + series
        files = some_of(file.name for file in intake.files)
        if not len(hours) or not reported.all():
            which = show_hour(hours[np.argmin(reported)]) if len(hours) else "the hours asked for"
            raise InputError(
                f"{files}: no row covers {which}, and load can have no gap. Add files, or set --start and --end."
            )
        if idle := [region for region, table in totals.items() if "load_mwh" not in table]:
            raise InputError(f"{files}: no balancing authority in {some_of(idle)} has any demand.")
        table = pd.concat(totals, names=["region", "hour"]).fillna(0.0).reset_index()
        table.insert(1, "time", as_times(table.pop("hour")))
        intake.output.append("load", table)
        intake.output.window = window
        intake.note(f"Load runs from {show_hour(window[0])} to {show_hour(window[1])}.")
        present = {authority for authority, name in self._series if sums_fuels or name == DEMAND}
        for region in sorted(totals):
            members = (each for each, own in REGION_OF_AUTHORITY.items() if own == region)
            if absent := [each for each in members if each not in present and each not in NO_DEMAND]:
                intake.note(f"{region} is without the load of {some_of(absent, 8)}, which the files do not give.")
        lacking = intake.output.lacks("load", [f"{fuel}_mwh" for fuel in _RENEWABLES])
        intake.needed["load"] = [f"{name} (optional; until then, none is subtracted from load)" for name in lacking]

    def _cleaned(self, series: pd.Series, authority: str, name: str, is_load: bool, hours: pd.Index) -> pd.Series:
        self._intake.tally("repeated values are ignored", int((twice := series.index.duplicated()).sum()))
        first, last = self._spans[authority]
        series, outliers = without_outliers(series[~twice].reindex(range(first - 24, last + 25)))
        self._intake.tally("outliers are replaced", outliers)
        if is_load:
            gaps = int(series.isna().reindex(hours, fill_value=False).sum())
            self._intake.tally(
                f"missing hours of {authority} are filled from the nearest day, earlier if it can be", gaps
            )
            series = series.groupby(series.index % 24).ffill().groupby(series.index % 24).bfill().interpolate()
        series = series.reindex(hours)
        self._intake.tally(f"hours without {authority}'s {name} count as zero", int(series.isna().sum()))
        return series.fillna(0.0)
