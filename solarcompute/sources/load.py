"""The table `load`, from balancing authorities' hourly series, cleaned as in appendix A.7."""

from collections import Counter

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.intake import Intake
from solarcompute.sources.regions import REGION_OF_AUTHORITY
from solarcompute.tables.hourly import show_hour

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

    def __bool__(self) -> bool:
        return bool(self._series)

    def add(self, authority: str, mwh: pd.DataFrame) -> None:
        """`mwh` has a column for each series, and is indexed by hour."""
        if authority.upper() not in REGION_OF_AUTHORITY:
            self._intake.count(f"'{authority}' is no balancing authority of the three grids", len(mwh))
            return
        for name, values in mwh.items():
            if values.notna().any():
                self._series.setdefault((authority.upper(), str(name)), []).append(values.dropna())

    def common_hours(self) -> tuple[int, int]:
        """Files follow local days. An authority that starts or ends more than a day apart has opened or closed."""
        spans = pd.DataFrame(
            [(key[0], part.index.min(), part.index.max()) for key, parts in self._series.items() for part in parts]
        ).groupby(0)
        firsts, lasts = spans[1].min(), spans[2].max()
        return int(firsts[firsts < firsts.min() + 24].max()), int(lasts[lasts > lasts.max() - 24].min())

    def write(self, window: tuple[int, int], sums_fuels: bool) -> None:
        """With `sums_fuels`, load is the sum of all the series."""
        intake, hours, counts = self._intake, pd.RangeIndex(window[0], window[1] + 1), Counter[str]()
        totals, reported = dict[str, pd.DataFrame](), np.zeros(len(hours), dtype=bool)
        for (authority, name), parts in sorted(self._series.items()):
            series = pd.concat(parts)
            counts["repeated values are ignored"] += int((twice := series.index.duplicated()).sum())
            series = series[~twice].reindex(range(series.index.min(), series.index.max() + 1))
            reported |= series.reindex(hours).notna().to_numpy()
            series, outliers = without_outliers(series)
            counts["outliers are replaced"] += outliers
            if name == DEMAND or sums_fuels:
                gaps = int(series.isna().loc[window[0] : window[1]].sum())
                counts[f"missing hours of {authority} are filled from the day before"] += gaps
                series = series.groupby(series.index % 24).ffill().interpolate()
            region = totals.setdefault(REGION_OF_AUTHORITY[authority], pd.DataFrame(0.0, hours, []))
            for column in ["load_mwh"] * (sums_fuels or name == DEMAND) + [f"{name}_mwh"] * (name in _RENEWABLES):
                region[column] = region.get(column, 0.0) + series.reindex(hours).fillna(0.0)
        if not len(hours) or not reported.all():
            which = show_hour(hours[np.argmin(reported)]) if len(hours) else "the hours asked for"
            raise InputError(
                f"{some_of(file.name for file in intake.files)}: no row covers {which}, and load can have no gap. Add "
                "files, or set --start and --end."
            )
        table = pd.concat(totals, names=["region", "hour"]).fillna(0.0).reset_index()
        table.insert(1, "time", pd.to_datetime(table.pop("hour") * 3600, unit="s", utc=True))
        intake.output.append("load", table)
        intake.output.window = window
        intake.note(f"Load runs from {show_hour(window[0])} to {show_hour(window[1])}.")
        for cause, count in (+counts).items():
            intake.note(f"{count:,} {cause}.")
        present = {authority for authority, _ in self._series}
        for region in sorted(totals):
            if absent := [each for each, own in REGION_OF_AUTHORITY.items() if own == region and each not in present]:
                intake.note(f"{region} is without {some_of(absent, 8)}, of which the files say nothing.")
        intake.needed["load"] = intake.output.lacks("load", ["load_mwh"])
