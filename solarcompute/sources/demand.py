"""Readings of an authority's demand that cannot be true. Each series is hourly, with NaN for an absent hour."""

import numpy as np
import pandas as pd

_DAYS_AROUND = 21
_LOW, _HIGH = 0.15, 4.0  # times the usual level, which is wider than the swings of a heat wave or a hurricane
_REPEATS, _LIVELY_STEPS = 5, 50
_SPIKE_SHARE, _SPIKE_CHANGES = 0.25, 4


def bad_readings(mwh: pd.Series) -> dict[str, pd.Series]:
    """Which hours have each fault. An hour has at most one, and later rules do not see it."""
    found = {}
    for fault, rule in (
        ("zero or negative", lambda series: series <= 0),
        ("far too low", lambda series: series < _LOW * np.fmax(_level(series), series.median() / 2)),
        ("far too high", lambda series: series > _HIGH * np.fmin(_level(series), series.median() * 2)),
        ("stuck at one value", _stuck),
        ("brief spikes or dips", _spikes),
    ):
        found[fault] = rule(mwh)
        mwh = mwh.mask(found[fault])
    return found


def _level(mwh: pd.Series) -> pd.Series:
    return mwh.rolling(24 * _DAYS_AROUND, min_periods=1, center=True).median()


def _stuck(mwh: pd.Series) -> pd.Series:
    """A small authority repeats a rounded value by chance, so it must hold one for a whole day."""
    if len(values := np.unique(mwh.dropna())) < 2:
        return pd.Series(False, mwh.index)
    changes = mwh.diff().abs()
    runs = (changes != 0).cumsum()
    stuck = (runs.map(runs.value_counts()) >= 24).to_numpy(copy=True)
    if changes[changes > 0].median() >= _LIVELY_STEPS * max(1.0, np.diff(values).min()):
        # A failing meter may also return to its value between true readings.
        order = np.argsort(mwh.to_numpy(), kind="stable")
        ranked, reach = mwh.to_numpy()[order], _REPEATS - 1
        firsts = np.flatnonzero((ranked[reach:] == ranked[:-reach]) & (order[reach:] - order[:-reach] < 24))
        stuck[order[firsts[:, None] + np.arange(_REPEATS)]] = True
    return pd.Series(stuck, mwh.index)


def _spikes(mwh: pd.Series) -> pd.Series:
    """The median of seven hours follows a ramp or a lasting step, but not a jump of up to three hours."""
    middle = mwh.rolling(7, min_periods=5, center=True).median()
    away = (mwh - middle).abs()
    return (away > _SPIKE_SHARE * middle) & (away > _SPIKE_CHANGES * mwh.diff().abs().quantile(0.9))
