"""The table `load`, from balancing authorities' hourly series, cleaned as in appendix A.7."""

import numpy as np
import pandas as pd

from solarcompute.arrays import IntArray
from solarcompute.errors import InputError, some_of
from solarcompute.sources.demand import bad_readings
from solarcompute.sources.intake import Intake
from solarcompute.sources.regions import NO_DEMAND, REGION_OF_AUTHORITY, lifetime
from solarcompute.tables.hourly import as_times, show_hour

DEMAND = "demand"
_RENEWABLES = ("wind", "solar")
WITH_BATTERY = "_with_battery"
_ZEROS_THAT_CLOSE = 24 * 7


def _outlier_limit(series: pd.Series) -> float:
    limit = 1.5 * series.quantile(0.99)
    return float(limit) if limit > 0 else np.inf


def without_outliers(series: pd.Series) -> tuple[pd.Series, int]:
    """Above 1.5 times the 99th percentile: the hour before, or else the day before, or else that limit."""
    wild = series > (limit := _outlier_limit(series))
    sound = series.mask(wild)
    return series.mask(wild, sound.shift(1).fillna(sound.shift(24)).fillna(limit)), int(wild.sum())


class Load:
    """A series is an authority's demand, or its net generation from one fuel. With `sums_fuels`, load is their sum."""

    def __init__(self, intake: Intake, sums_fuels: bool = False) -> None:
        self._intake = intake
        self._sums_fuels = sums_fuels
        self._series: dict[tuple[str, str], list[pd.Series]] = {}
        self._rows: dict[str, list[IntArray]] = {}  # the hours in which an authority has a row of load, even if blank
        self._readings: dict[str, tuple[int, int]] = {}  # its first and last hour with a value of load

    def __bool__(self) -> bool:
        return bool(self._series)

    def _is_load(self, name: str) -> bool:
        return self._sums_fuels or name == DEMAND

    def add(self, authority: str, mwh: pd.DataFrame) -> None:
        """`mwh` has a column for each series, and is indexed by hour."""
        if (code := authority.upper()) not in REGION_OF_AUTHORITY:
            self._intake.count(f"'{authority}' is no balancing authority of the three grids", len(mwh))
            return
        for name, cells in mwh.items():
            if len(values := cells.dropna()):
                self._series.setdefault((code, str(name)), []).append(values)
            if self._is_load(str(name)):
                self._rows.setdefault(code, []).append(mwh.index.to_numpy())
                if len(hours := values.index if self._sums_fuels else values.index[values > 0]):
                    ends = (int(hours.min()), int(hours.max()), *self._readings.get(code, ()))
                    self._readings[code] = min(ends), max(ends)

    def _files(self) -> str:
        return some_of(file.name for file in self._intake.files)

    def _refuse_regions_without_load(self) -> None:
        """Only an authority that has retired may give nothing but zeros."""
        last = max((end for _, end in self._readings.values()), default=0)
        retired = [code for code, name in self._series if name == DEMAND and lifetime(code)[1] < last]
        given = {REGION_OF_AUTHORITY[code] for code in (*self._readings, *retired)}
        if idle := sorted({REGION_OF_AUTHORITY[code] for code, _ in self._series} - given):
            raise InputError(f"{self._files()}: no balancing authority in {some_of(idle)} has any demand.")

    def common_hours(self) -> tuple[int, int]:
        """Files follow local days. An authority that starts or ends more than a day apart has opened or closed."""
        self._refuse_regions_without_load()
        firsts, lasts = np.array(list(self._readings.values())).T
        return int(firsts[firsts < firsts.min() + 24].max()), int(lasts[lasts > lasts.max() - 24].min())

    def _refuse_gaps(self, hours: pd.RangeIndex) -> None:
        """An empty cell between readings can be filled. An hour with no row at all means that a file is missing."""
        firsts, lasts = zip(*self._readings.values(), strict=True)
        rows = np.concatenate([part for parts in self._rows.values() for part in parts])
        inside = hours.isin(rows) & (hours >= min(firsts)) & (hours <= max(lasts))
        if not len(hours) or not inside.all():
            which = show_hour(hours[np.argmin(inside)]) if len(hours) else "the hours asked for"
            raise InputError(
                f"{self._files()}: no row covers {which} with a value, and load can have no gap. Add files, or set "
                "--start and --end."
            )
        self._intake.count("load outside the hours kept", ((rows < hours[0]) | (rows > hours[-1])).sum())

    def _joined(self) -> dict[tuple[str, str], pd.Series]:
        """Each series from all the files, with plants that have batteries added to their fuel."""
        joined: dict[tuple[str, str], pd.Series] = {}
        for (authority, name), parts in sorted(self._series.items()):
            series = pd.concat(parts)
            self._intake.tally("repeated values are ignored", (twice := series.index.duplicated()).sum())
            key = authority, name.removesuffix(WITH_BATTERY)
            joined[key] = joined[key].add(series[~twice], fill_value=0) if key in joined else series[~twice]
        return joined

    def write(self, window: tuple[int, int]) -> None:
        intake = self._intake
        hours = pd.RangeIndex(window[0], window[1] + 1)
        totals = dict[str, pd.DataFrame]()
        self._refuse_regions_without_load()
        self._refuse_gaps(hours)
        for (authority, name), series in self._joined().items():
            series = self._cleaned(series, authority, name, hours)
            region = totals.setdefault(REGION_OF_AUTHORITY[authority], pd.DataFrame(0.0, hours, []))
            if self._is_load(name):
                region["load_mwh"] = region.get("load_mwh", 0.0) + series
            if name in _RENEWABLES:
                region[f"{name}_mwh"] = region.get(f"{name}_mwh", 0.0) + series
        table = pd.concat(totals, names=["region", "hour"]).fillna(0.0).reset_index()
        table.insert(1, "time", as_times(table.pop("hour")))
        intake.output.append("load", table)
        intake.output.window = window
        intake.note(f"Load runs from {show_hour(window[0])} to {show_hour(window[1])}.")
        expected = [
            each
            for each in REGION_OF_AUTHORITY
            if each not in NO_DEMAND and lifetime(each)[0] <= window[1] and window[0] <= lifetime(each)[1]
        ]
        for region in sorted(totals):
            if absent := [x for x in expected if REGION_OF_AUTHORITY[x] == region and x not in self._readings]:
                intake.note(f"{region} is without the load of {some_of(absent, 8)}, which the files do not give.")
        lacking = intake.output.lacks("load", [f"{fuel}_mwh" for fuel in _RENEWABLES])
        intake.needed["load"] = [f"{name} (optional; until then, none is subtracted from load)" for name in lacking]

    def _active(self, series: pd.Series, authority: str, name: str) -> range:
        """The hours in which a series has values, or should have."""
        if not self._is_load(name):
            return range(series.index.min(), series.index.max() + 1)
        if authority not in self._readings:
            return range(0)
        rows = np.concatenate(self._rows[authority])
        first, last = self._readings[authority]
        opened, closed = lifetime(authority)
        start, end = max(rows.min() - 24, min(first, opened)), min(rows.max() + 24, max(last, closed))
        if name == DEMAND:
            zeros = series.index[series == 0]
            start = first if (zeros < first).sum() >= _ZEROS_THAT_CLOSE else start
            end = last if (zeros > last).sum() >= _ZEROS_THAT_CLOSE else end
        return range(start, end + 1)

    def _cleaned(self, series: pd.Series, authority: str, name: str, hours: pd.Index) -> pd.Series:
        def kept(marked: pd.Series) -> int:
            return int(marked.reindex(hours, fill_value=False).sum())

        intake = self._intake
        active = self._active(series, authority, name)
        series = series.reindex(active)
        gaps = kept(series.isna())
        if name == DEMAND and active:
            if series.nunique() == 1 and series.count() >= 24:
                intake.note(f"The demand of {authority} never changes, so its meter may be stuck. It is kept.")
            sound = series.mask(series > _outlier_limit(series))  # outliers have the paper's own remedy
            for fault, bad in bad_readings(sound).items():
                if series.mask(bad).notna().any():
                    series = series.mask(bad)
                    intake.tally(f"readings of {authority} are {fault}, and are replaced as missing hours", kept(bad))
        series, outliers = without_outliers(series)
        intake.tally("outliers are replaced", outliers)
        if self._is_load(name):
            intake.tally(f"missing hours of {authority} are filled from the nearest day, earlier if it can be", gaps)
            series = series.groupby(series.index % 24).ffill().groupby(series.index % 24).bfill()
            series = series.interpolate(limit_direction="both")
        series = series.reindex(hours)
        why = ", as if it had not yet opened or had retired" if name == DEMAND else ""
        intake.tally(f"hours without {authority}'s {name} count as zero{why}", series.isna().sum())
        return series.fillna(0.0)
