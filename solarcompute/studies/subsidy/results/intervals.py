"""Intervals on subsidies and gains, from the replications of the whole chain."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.resampling import percentile_interval, recentred, recentred_interval
from solarcompute.studies.subsidy.model.estimation import NATIONAL_QUANTITIES
from solarcompute.studies.subsidy.settings import Reform

_SUBSIDY_COLUMNS = ("subsidy_ci_low_usd", "subsidy_ci_high_usd", "probability_over_subsidised")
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


def _national(outcomes: pd.DataFrame, draws: FloatArray, units: int) -> pd.DataFrame:
    drawn, frames = _with_gains(draws), []
    for name, values in _with_gains(outcomes[list(NATIONAL_QUANTITIES)].to_numpy()).items():
        interval = recentred_interval(drawn[name], values, units)
        frame = pd.DataFrame({"policy": outcomes["policy"], "quantity": name, "estimate": values, **interval})
        frames.append(frame if name in NATIONAL_QUANTITIES else frame.iloc[1:])
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)


def subsidy_intervals(
    drawn_usd: FloatArray, estimate_usd: FloatArray, today_usd: FloatArray, reform: Reform, units: int
) -> dict[str, FloatArray]:
    """For one reform, by place. No draw passes the reform's own limits."""
    low, high = reform.bounds_usd(today_usd)
    drawn_usd = np.clip(
        recentred(drawn_usd, estimate_usd, units), np.minimum(low, estimate_usd), np.maximum(high, estimate_usd)
    )
    interval = percentile_interval(drawn_usd)
    over = (today_usd > drawn_usd + _SAME_SUBSIDY_USD).mean(axis=0)
    return dict(zip(_SUBSIDY_COLUMNS, (interval["ci_low"], interval["ci_high"], over), strict=True))


def _with_subsidy_intervals(
    table: pd.DataFrame, reforms: tuple[Reform, ...], draws: Mapping[int, FloatArray], units: int
) -> pd.DataFrame:
    """`draws` is by a policy's position, where the baseline is 0. Other policies' cells stay empty."""
    estimates = table["subsidy_15_panels_usd"].to_numpy().reshape(len(reforms) + 1, -1)
    columns = {name: np.full(estimates.shape, np.nan) for name in _SUBSIDY_COLUMNS}
    for policy, drawn in draws.items():
        for name, values in subsidy_intervals(
            drawn, estimates[policy], estimates[0], reforms[policy - 1], units
        ).items():
            columns[name][policy] = values
    return table.assign(**{name: values.ravel() for name, values in columns.items()})


def with_intervals(
    tables: Mapping[str, pd.DataFrame], reforms: tuple[Reform, ...], draws: Bundle, units: int
) -> dict[str, pd.DataFrame]:
    """The tables that the bootstrap adds or extends."""
    by_state = {policy: draws["state_subsidy_usd"][:, policy] for policy in range(1, len(reforms) + 1)}
    tract_policies = [policy for policy, reform in enumerate(reforms, start=1) if reform.level == "tract"]
    by_tract = {policy: draws["tract_subsidy_usd"][:, index] for index, policy in enumerate(tract_policies)}
    states = _with_subsidy_intervals(tables["state_outcomes"], reforms, by_state, units)
    drawn = draws["state_installations"].reshape(-1, len(states))
    installations = recentred_interval(drawn, states["installations"].to_numpy(), units)
    return {
        "intervals": _national(tables["outcomes"], draws["national"], units),
        "state_outcomes": states.assign(
            **{f"installations_{end}": installations[end].clip(0) for end in ("ci_low", "ci_high")}
        ),
        "tract_outcomes": _with_subsidy_intervals(tables["tract_outcomes"], reforms, by_tract, units),
    }
