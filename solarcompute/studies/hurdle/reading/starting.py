"""The market that policies start from: one period of the panel, in total and by area."""

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import caution
from solarcompute.errors import suggest
from solarcompute.framework.settings import SettingError
from solarcompute.studies.hurdle.model.market import Areas, Baseline
from solarcompute.studies.hurdle.settings import CAPACITY, REBATE, HurdleSettings
from solarcompute.tables.reader import Inputs

PERIODS_PER_YEAR = {"year": 1.0, "quarter": 4.0, "month": 12.0, "week": 365.25 / 7}
# How each length of period is labelled, its frequency in pandas, and the step from one period to the next.
_CALENDARS = {
    "year": (r"(19|20)\d\d", "Y", 1),
    "quarter": (r"(19|20)\d\d-?Q[1-4]", "Q", 1),
    "month": (r"(19|20)\d\d-\d\d", "M", 1),
    "week": (r"(19|20)\d\d-\d\d-\d\d", "D", 7),
}


def baseline_of(
    settings: HurdleSettings, frame: pd.DataFrame, period: str | None, label: str, inputs: Inputs
) -> Baseline:
    """Means over the installations of one period, the last by default."""
    market = settings.market
    chosen = ""
    if period is not None:
        totals = frame[frame[settings.outcome] > 0].groupby(period)[settings.outcome].sum()
        chosen = market.period or _last_period(totals, label, inputs)
        if chosen not in (sold := totals.index.tolist()):
            raise SettingError(
                f"{label} has no installations in '{chosen}'. {suggest(chosen, sold)}", "market", "period"
            )
        frame = frame[frame[period] == chosen]
    elif market.period is not None:
        raise SettingError("the panel has no `period`.", "market", "period")
    counts = frame[settings.outcome]

    def given_or_mean(given: float | None, column: str) -> float:
        if given is not None or column not in frame or not counts[frame[column].notna()].any():
            return np.nan if given is None else given
        return float((frame[column] * counts).sum() / counts[frame[column].notna()].sum())

    return Baseline(
        period=str(chosen),
        installations=market.installations or float(counts.sum()),
        capacity_kw=given_or_mean(market.capacity_kw, CAPACITY),
        price_usd_per_w=given_or_mean(market.price_usd_per_w, settings.price),
        rebate_usd_per_w=given_or_mean(market.rebate_usd_per_w, REBATE),
        tax_credit_usd_per_w=market.tax_credit_usd_per_w,
        kwh_per_w=market.kwh_per_w,
        tonnes_per_kwh=market.tonnes_per_kwh,
    )


def _last_period(totals: pd.Series, label: str, inputs: Inputs) -> str:
    numbers = pd.to_numeric(totals.index.to_series(), errors="coerce")
    last = str(max(totals.index) if numbers.isna().any() else numbers.idxmax())
    if numbers.isna().any() and not totals.index.str.fullmatch(r"\d{4}(-?Q\d|-\d\d(-\d\d.*)?)").all():
        text = f"{label}: the periods have no known order, and policies start from '{last}'. Set market.period."
        inputs.warn(caution("doubtful_period", text))
    elif totals[last] < totals.median() / 2:
        text = (
            f"{label}: policies start from '{last}', which has only {totals[last]:,.0f} installations. If it is "
            "incomplete, set market.period."
        )
        inputs.warn(caution("doubtful_period", text))
    return last


def areas_of(settings: HurdleSettings, frame: pd.DataFrame, is_starting: np.ndarray) -> Areas | None:
    """Numbered as the panel's groups are. `is_starting` marks the starting period's rows."""
    if settings.group is None:
        return None
    area, names = pd.factorize(frame[settings.group], sort=True)
    counts = frame[settings.outcome].to_numpy(dtype=float) * is_starting

    def means(given: float | None, column: str) -> FloatArray:
        if given is not None or column not in frame:
            return np.full(len(names), np.nan)
        values = frame[column].to_numpy(dtype=float)
        known = np.bincount(area, counts * np.isfinite(values))
        return np.bincount(area, counts * np.nan_to_num(values)) / np.where(known > 0, known, np.nan)

    return Areas(
        names.to_numpy(dtype=str),
        np.asarray(np.bincount(area, counts), dtype=float),
        means(settings.market.capacity_kw, CAPACITY),
        means(settings.market.rebate_usd_per_w, REBATE),
    )


def periods_per_year(labels: pd.Series) -> float:
    """From labels that are years, quarters, months or weeks, of which some follow one another. Otherwise NaN."""
    distinct = labels.drop_duplicates()
    for length, (pattern, frequency, step) in _CALENDARS.items():
        if len(distinct) > 1 and distinct.str.fullmatch(pattern).all():
            try:
                ordinals = np.sort([pd.Period(label, frequency).ordinal for label in distinct])
            except ValueError:  # such as 2013-14, for a fiscal year
                return np.nan
            return PERIODS_PER_YEAR[length] if np.diff(ordinals).min() == step else np.nan
    return np.nan
