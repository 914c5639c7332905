"""A panel of counts from installation records, with the cells that have none (sections 3.1 and 6.2)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from solarcompute.studies.hurdle.settings import CAPACITY, COUNT, PERIOD, PRICE, REBATE

_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", "week": "W"}
SOURCE, PREDICTED = "price_source", "first_stage"
OWN_SOURCES = ("observed", "areas")


def label_periods(dates: pd.Series, length: str) -> tuple[np.ndarray, list[str]]:
    """Each date's period, and every period from the first to the last. A week is named for its Monday."""

    def labels(periods: pd.PeriodIndex) -> pd.Index:
        return periods.start_time.strftime("%Y-%m-%d") if length == "week" else periods.astype(str)

    periods = pd.PeriodIndex(dates, freq=_FREQUENCIES[length])
    span = pd.period_range(periods.min(), periods.max())
    return labels(span).to_numpy(dtype=object)[span.get_indexer(periods)], list(labels(span))


def count_cells(records: pd.DataFrame, cells: pd.DataFrame, group: str, averaged: Sequence[str]) -> pd.DataFrame:
    """A cell's price is its mean price after the rebate, over its mean size.

    `records` has the group, PERIOD, CAPACITY, `net_usd`, `rebate_usd` and the columns to average.
    """
    keys, watts = [records[group], records[PERIOD]], 1000 * records[CAPACITY]

    def per_watt(usd: pd.Series) -> pd.Series:
        known = usd.notna() & watts.notna()
        return usd.where(known).groupby(keys).mean() / watts.where(known).groupby(keys).mean()

    columns = {
        COUNT: records.groupby(keys).size(),
        PRICE: per_watt(records["net_usd"]),
        REBATE: per_watt(records["rebate_usd"]),
    }
    columns |= {name: records[name].groupby(keys).mean() for name in (CAPACITY, *averaged)}
    return cells.join(pd.DataFrame(columns), on=[group, PERIOD]).fillna({COUNT: 0}).astype({COUNT: np.int64})


def from_wider_areas(
    panel: pd.DataFrame, column: str, wider_areas: Sequence[str], how: str
) -> tuple[pd.Series, pd.Series]:
    """Empty cells take the mean or the maximum of the same period's cells in the smallest wider area that has any."""
    filled, source = panel[column], pd.Series("observed", index=panel.index).where(panel[column].notna())
    for area in (*wider_areas, None):
        filled = filled.fillna(panel.groupby([PERIOD] if area is None else [area, PERIOD])[column].transform(how))
        source = source.mask(source.isna() & filled.notna(), area or "everywhere")
    return filled, source


def hedonic_prices(panel: pd.DataFrame, regressors: Sequence[str], area: str | None) -> pd.Series:
    """For each period, price on the regressors and an effect for each area. NaN where that fit cannot predict."""
    predicted = pd.Series(np.nan, index=panel.index)
    for _, cells in panel.groupby(PERIOD):
        areas = pd.Series(0, index=cells.index) if area is None else cells[area]
        values = cells[[PRICE, *regressors]]
        means = values.where(values[PRICE].notna(), axis=0).groupby(areas).transform("mean")
        x, known = (values - means)[list(regressors)].to_numpy(), values[PRICE].notna().to_numpy()
        if known.sum() > len(regressors) + areas[known].nunique():
            slopes = np.linalg.lstsq(x[known], (values[PRICE] - means[PRICE])[known])[0]
            predicted[cells.index] = means[PRICE] + x @ slopes
    return predicted.where(predicted > 0)


def fill_cells(
    panel: pd.DataFrame, averaged: Sequence[str], wider_areas: Sequence[str], fill: str, hedonic: Sequence[str]
) -> pd.DataFrame:
    """Only the price follows `fill`. The other columns take means."""
    panel = panel.assign(
        **{name: from_wider_areas(panel, name, wider_areas, "mean")[0] for name in (CAPACITY, REBATE, *averaged)}
    )
    prices, source = from_wider_areas(panel, PRICE, wider_areas, "max" if fill == "highest" else "mean")
    if fill == "hedonic":
        predicted = hedonic_prices(panel, hedonic, wider_areas[-1] if wider_areas else None).where(panel[PRICE].isna())
        prices, source = predicted.fillna(prices), source.mask(predicted.notna(), "hedonic")
    return panel.assign(**{PRICE: prices, SOURCE: source})
