"""Intervals on subsidies and gains, from the replications of the whole chain."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, note
from solarcompute.errors import some_of
from solarcompute.estimators.inference.draws import Draws
from solarcompute.estimators.inference.resampling import percentile_interval, recentred, recentred_interval
from solarcompute.framework.impacts import impacts_with_intervals
from solarcompute.framework.settings import BASELINE
from solarcompute.studies.subsidy.model.estimation import NATIONAL_QUANTITIES
from solarcompute.studies.subsidy.model.slate import Slate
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
    table: pd.DataFrame, slate: Slate, draws: Mapping[str, FloatArray], units: int
) -> pd.DataFrame:
    """`draws` is by reform. Other policies' cells stay empty."""
    names = [BASELINE, *slate.terms]
    estimates = table["subsidy_15_panels_usd"].to_numpy().reshape(len(names), -1)
    columns = {name: np.full(estimates.shape, np.nan) for name in _SUBSIDY_COLUMNS}
    for reform in slate.reforms:
        if reform.name in draws:
            row = names.index(reform.name)
            found = subsidy_intervals(draws[reform.name], estimates[row], estimates[0], reform, units)
            for name, values in found.items():
                columns[name][row] = values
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


def _set_by_ready_damages(settings: SubsidySettings, slate: Slate, ready_damages: bool) -> list[str]:
    """The reforms that pay each kWh what it is worth to others. No draw moves that if damages are given."""
    pigouvian = ready_damages and not settings.cost_of_funds and settings.welfare_weights is None
    return [reform.name for reform in slate.reforms if pigouvian and reform.objective == "unconstrained"]


def omission_warnings(settings: SubsidySettings, slate: Slate, ready_damages: bool) -> Iterator[Caveat]:
    """What the intervals on policies take as exact."""
    if ready_damages:
        text = "The intervals take the table marginal_damages as exact, and cover only households' estimates."
        if names := [f"'{name}'" for name in _set_by_ready_damages(settings, slate, ready_damages)]:
            text += f" The subsidies of {some_of(names)} follow from those damages, so they have no interval."
        yield note("taken_as_exact", text)
    if settings.households.parameters is not None:
        text = "The intervals take households.parameters as exact, and cover only the plants' estimates."
        yield note("taken_as_exact", text)


def with_intervals(
    tables: Mapping[str, pd.DataFrame],
    settings: SubsidySettings,
    slate: Slate,
    ready_damages: bool,
    draws: Draws,
    units: int,
) -> dict[str, pd.DataFrame]:
    """The tables that the replications add or extend."""
    exact = _set_by_ready_damages(settings, slate, ready_damages)
    adjust = partial(recentred, units=units)
    names = [BASELINE, *slate.terms]
    by_state = {name: draws["state_subsidy_usd"][:, row] for row, name in enumerate(names) if name not in exact}
    by_tracts = [reform.name for reform in slate.reforms if reform.level == "tract"]
    by_tract = {name: draws["tract_subsidy_usd"][:, row] for row, name in enumerate(by_tracts) if name not in exact}
    states = _with_subsidy_intervals(tables["state_outcomes"], slate, by_state, units)
    installations = draws.interval("state_installations", states["installations"].to_numpy(), adjust)
    return {
        "impacts": impacts_with_intervals(tables, draws, adjust),
        "intervals": _national(tables["outcomes"], draws["national"], units),
        "returns": _with_return_intervals(tables["returns"], draws["effects"], units),
        "state_outcomes": states.assign(
            **{f"installations_{end}": each.clip(0) for end, each in installations.items()}
        ),
        "tract_outcomes": _with_subsidy_intervals(tables["tract_outcomes"], slate, by_tract, units),
    }
