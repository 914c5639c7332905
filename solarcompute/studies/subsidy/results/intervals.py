"""Intervals on subsidies and gains, from the replications of the whole chain."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import some_of
from solarcompute.estimators.inference.resampling import percentile_interval, recentred, recentred_interval
from solarcompute.studies.subsidy.model.estimation import NATIONAL_QUANTITIES
from solarcompute.studies.subsidy.model.totals import EFFECTS, returns
from solarcompute.studies.subsidy.results.policy_tables import usd_per_tonne
from solarcompute.studies.subsidy.settings import Reform, SubsidySettings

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
    # A national reform's limits hold on average, and a changed world's start from other subsidies than today's.
    limits = Reform(name=reform.name) if reform.level == "national" or reform.changes_world else reform
    low, high = limits.bounds_usd(today_usd)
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


def _with_return_intervals(table: pd.DataFrame, draws: FloatArray, units: int) -> pd.DataFrame:
    drawn, columns = returns(draws), dict[str, FloatArray]()
    for name, values in returns(table[list(EFFECTS)].to_numpy()).items():
        interval = recentred_interval(drawn[name], values, units)
        low, high = interval["ci_low"], interval["ci_high"]
        if name == "tonnes_per_usd":
            name, low, high = "usd_per_tonne", usd_per_tonne(high), usd_per_tonne(low)
        columns |= {f"{name}_ci_low": low, f"{name}_ci_high": high}
    return table.assign(**columns)


def _set_by_ready_damages(settings: SubsidySettings, ready_damages: bool) -> list[str]:
    """The reforms that pay each kWh what it is worth to others. No draw moves that if damages are given."""
    pigouvian = ready_damages and not settings.cost_of_funds and settings.welfare_weights is None
    return [reform.name for reform in settings.reforms if pigouvian and reform.objective == "unconstrained"]


def omission_warnings(settings: SubsidySettings, ready_damages: bool) -> Iterator[str]:
    """What the intervals on policies take as exact."""
    if ready_damages:
        names = [f"'{name}'" for name in _set_by_ready_damages(settings, ready_damages)]
        blank = f" The subsidies of {some_of(names)} follow from those damages, so they have no interval."
        exact = "The intervals take the table marginal_damages as exact, and cover only households' estimates."
        yield exact + blank * bool(names)
    if settings.households.parameters is not None:
        yield "The intervals take households.parameters as exact, and cover only the plants' estimates."


def with_intervals(
    tables: Mapping[str, pd.DataFrame], settings: SubsidySettings, ready_damages: bool, draws: Bundle, units: int
) -> dict[str, pd.DataFrame]:
    """The tables that the bootstrap adds or extends."""
    reforms, exact = settings.reforms, _set_by_ready_damages(settings, ready_damages)
    uncertain = [policy for policy, reform in enumerate(reforms, start=1) if reform.name not in exact]
    by_state = {policy: draws["state_subsidy_usd"][:, policy] for policy in uncertain}
    tract_policies = [policy for policy, reform in enumerate(reforms, start=1) if reform.level == "tract"]
    by_tract = {
        policy: draws["tract_subsidy_usd"][:, index]
        for index, policy in enumerate(tract_policies)
        if policy in uncertain
    }
    states = _with_subsidy_intervals(tables["state_outcomes"], reforms, by_state, units)
    drawn = draws["state_installations"].reshape(-1, len(states))
    installations = recentred_interval(drawn, states["installations"].to_numpy(), units)
    return {
        "intervals": _national(tables["outcomes"], draws["national"], units),
        "returns": _with_return_intervals(tables["returns"], draws["effects"], units),
        "state_outcomes": states.assign(
            **{f"installations_{end}": installations[end].clip(0) for end in ("ci_low", "ci_high")}
        ),
        "tract_outcomes": _with_subsidy_intervals(tables["tract_outcomes"], reforms, by_tract, units),
    }
