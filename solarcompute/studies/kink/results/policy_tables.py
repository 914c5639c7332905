"""Evaluated schedules as tables, with money back in the units of the job's schedule."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution, note
from solarcompute.estimators.inference.draws import Draws
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.impacts import impacts_with_intervals
from solarcompute.framework.study import Tables
from solarcompute.studies.kink.model.adopters import Allocation, Economy
from solarcompute.studies.kink.model.fitted import SAVINGS, Result, TariffModel, impacts_of
from solarcompute.studies.kink.settings import OBSERVED, TariffPolicy

HEADLINE = ("policies", "policy", "capacity_kw", SAVINGS, "mean_rate")
_CURVE_POINTS = 200
_FAR = 0.5  # as a share of the observed capacity


def policy_tables(model: TariffModel, results: Mapping[str, Result]) -> Tables:
    unit = model.money_unit
    today = results[OBSERVED].allocation
    rows = [
        {
            "policy": name,
            "capacity_kw": (at := result.allocation).capacity_kw,
            SAVINGS: result.cost_vs_linear_pct,
            "capacity_change_pct": 100 * (at.capacity_kw / today.capacity_kw - 1),
            "range_capacity_change_pct": _range_change_pct(model.economy, result, today),
            "cost": unit * at.cost,
            "mean_rate": unit * at.cost / (at.capacity_kw or np.nan),
            "adopters": at.adopters.sum(),
            "rents": unit * at.rents,
            "ironed_share": result.ironed_share,
        }
        for name, result in results.items()
    ]
    enacted = [
        pd.DataFrame({"policy": name, "from_kw": each.from_kw, "rate": unit * each.rates, "drop": unit * each.drops})
        for name, result in results.items()
        if (each := result.schedule) is not None
    ]
    curves = [_curve(model, name, result.allocation) for name, result in results.items()]
    return {
        "policies": pd.DataFrame(rows),
        "brackets": pd.concat(enacted, ignore_index=True),
        "schedules": pd.concat(curves, ignore_index=True),
        **impacts_of(results).tables(),
    }


def without_policies() -> Tables:
    columns = {"policy": np.zeros(0, str)} | dict.fromkeys(HEADLINE[2:], np.zeros(0))
    return {"policies": pd.DataFrame(columns), **impacts_of({}).tables()}


def with_intervals(tables: Tables, draws: Draws) -> Tables:
    """The tables that gain intervals, from draws of `drawn_results`."""
    if not draws.give_intervals:
        return {}
    policies = tables["policies"].assign(**{f"{SAVINGS}_std_error": percentile_interval(draws[SAVINGS])["std_error"]})
    return {"policies": draws.attach(policies, SAVINGS), "impacts": impacts_with_intervals(tables, draws)}


def policy_warnings(policies: Sequence[TariffPolicy], results: Mapping[str, Result]) -> Iterator[Caveat]:
    today_kw = results[OBSERVED].allocation.capacity_kw
    for policy in policies:
        if policy.subsidy_scale not in (None, 1) and not policy.is_scaled:
            key = "hold_capacity" if policy.hold_capacity else "schedule"
            text = f"In '{policy.name}', {key} sets the rates, so subsidy_scale changes nothing."
            yield note("setting_not_used", text)
        if abs(results[policy.name].allocation.capacity_kw / today_kw - 1) > _FAR:
            text = (
                f"'{policy.name}' moves capacity by over half, which is far to extrapolate. The schedule is all that "
                "an adopter earns."
            )
            yield caution("extrapolation", text)


def _range_change_pct(economy: Economy, result: Result, today: Allocation) -> float:
    """For the types whose sizes today lie in the policy's range."""
    if result.range_kw is None:
        return np.nan
    types = economy.observed.type_at(np.array(result.range_kw), economy.elasticity)
    after, before = (np.ptp(np.interp(types, at.type_kw, at.capacity_below_kw)) for at in (result.allocation, today))
    return float(100 * (after / before - 1)) if before > 0 else np.nan


def _curve(model: TariffModel, name: str, at: Allocation) -> pd.DataFrame:
    economy = model.economy
    middles = economy.cells(economy.nodes)[0]
    types = np.geomspace(middles[0], middles[-1], _CURVE_POINTS)

    def along(values: FloatArray) -> FloatArray:
        return np.interp(types, at.type_kw, values)

    return pd.DataFrame(
        {
            "policy": name,
            "type_kw": types,
            "capacity_kw": along(at.size_kw),
            "marginal_rate": model.money_unit * along((at.size_kw / at.type_kw) ** (1 / economy.elasticity)),
            "payment": model.money_unit * along(at.payment),
            "cumulative_capacity_kw": along(at.capacity_below_kw),
        }
    )
