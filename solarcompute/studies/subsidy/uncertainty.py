"""Intervals on subsidies and gains, from the replications of the whole chain."""

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.resampling import percentile_interval
from solarcompute.studies.subsidy.chain import NATIONAL_QUANTITIES
from solarcompute.studies.subsidy.settings import Reform

_SAME_SUBSIDY_USD = 0.01  # a state held at today's subsidy is not over-subsidised


def _with_gains(national: FloatArray) -> dict[str, FloatArray]:
    """By (..., policy). A gain compares a reform with the baseline of the same replication."""
    totals = dict(zip(NATIONAL_QUANTITIES, np.moveaxis(national, -1, 0), strict=True))

    def gain(name: str) -> FloatArray:
        return totals[name] - totals[name][..., :1]

    def percent(name: str) -> FloatArray:
        today = np.abs(totals[name][..., :1])
        return np.asarray(100 * gain(name) / np.where(today > 0, today, np.nan))

    return totals | {
        "damages_offset_gain_usd": gain("damages_offset_usd"),
        "damages_offset_gain_pct": percent("damages_offset_usd"),
        "fiscal_cost_change_pct": percent("fiscal_cost_usd"),
        "net_benefit_gain_usd": gain("net_benefit_usd"),
    }


def national_intervals(outcomes: pd.DataFrame, draws: Bundle) -> pd.DataFrame:
    estimates, drawn = _with_gains(outcomes[list(NATIONAL_QUANTITIES)].to_numpy()), _with_gains(draws["national"])
    frames = [
        pd.DataFrame(
            {"policy": outcomes["policy"], "quantity": name, "estimate": values, **percentile_interval(drawn[name])}
        )
        for name, values in estimates.items()
    ]
    kept = [
        frame if name in NATIONAL_QUANTITIES else frame.iloc[1:] for name, frame in zip(estimates, frames, strict=True)
    ]
    return pd.concat(kept).sort_index(kind="stable").reset_index(drop=True)


def _subsidy_columns(drawn_usd: FloatArray, today_usd: FloatArray) -> dict[str, FloatArray]:
    """`drawn_usd` is by (replication, policy, place)."""
    interval = percentile_interval(drawn_usd)
    return {
        "subsidy_ci_low_usd": interval["ci_low"],
        "subsidy_ci_high_usd": interval["ci_high"],
        "probability_over_subsidised": (today_usd > drawn_usd + _SAME_SUBSIDY_USD).mean(axis=0),
    }


def with_state_intervals(state_outcomes: pd.DataFrame, draws: Bundle) -> pd.DataFrame:
    subsidies = draws["state_subsidy_usd"]
    columns = _subsidy_columns(subsidies, subsidies[0, 0])
    for values in columns.values():
        values[0] = np.nan  # today's subsidies are data
    installations = percentile_interval(draws["state_installations"])
    columns |= {f"installations_{end}": installations[end] for end in ("ci_low", "ci_high")}
    return state_outcomes.assign(**{name: values.ravel() for name, values in columns.items()})


def with_tract_intervals(tract_outcomes: pd.DataFrame, reforms: tuple[Reform, ...], draws: Bundle) -> pd.DataFrame:
    """Only for reforms by tract."""
    today = tract_outcomes["subsidy_15_panels_usd"].to_numpy()[: draws["tract_subsidy_usd"].shape[2]]
    by_tract = np.array([False, *(reform.level == "tract" for reform in reforms)])
    columns = {}
    for name, values in _subsidy_columns(draws["tract_subsidy_usd"], today).items():
        columns[name] = np.full((len(by_tract), len(today)), np.nan)
        columns[name][by_tract] = values
    return tract_outcomes.assign(**{name: values.ravel() for name, values in columns.items()})
