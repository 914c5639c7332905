"""Policies' results as tables. A benefit is what the observed subsidies deliver beyond the policy, as in Table 5."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray, TextArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import some_of
from solarcompute.framework.settings import BASELINE
from solarcompute.framework.study import Findings, Tables
from solarcompute.quarters import quarter_names
from solarcompute.studies.innovation.model.accounts import Accounts
from solarcompute.studies.innovation.model.fitted import ASSUMPTIONS, CENTRAL, Economy
from solarcompute.studies.innovation.model.marginal import BELIEFS
from solarcompute.studies.innovation.model.subsidies import named_outside_areas
from solarcompute.studies.innovation.results.doubts import equilibrium_warnings
from solarcompute.studies.innovation.settings import NO_SUBSIDIES, WITHOUT, InnovationSettings, MarketPolicy

# The largest errors in the effect of demand on price, over the games that test_measured.py solves exactly.
SOLVER_ERROR_PCT = {"race": 30.0, "paper": 70.0}
HORIZONS = ("short_run_usd", "long_run_usd", "innovation_usd")


def benefits_usd(found: Bundle) -> FloatArray:
    """By horizon and assumptions. With no long run, only the first horizon."""
    if "induced_usd" not in found:
        return found["short_usd"][None]
    return np.array([found["short_usd"], found["short_usd"] + found["induced_usd"][0], found["induced_usd"][0]]) + 0.0


def policy_findings(
    economy: Economy, settings: InnovationSettings, policies: Sequence[MarketPolicy], results: Mapping[str, Bundle]
) -> Findings:
    """`results` are by name: the baseline's, and then these policies'."""
    tables = _own_tables(economy, results) | Accounts.of(economy, settings).impacts(policies, results).tables()
    return Findings(tables, [*equilibrium_warnings(tables), *_unused_warnings(policies, economy.markets.names)])


def _unused_warnings(policies: Sequence[MarketPolicy], names: TextArray) -> Iterator[Caveat]:
    for policy in policies:
        if outside := named_outside_areas(policy, names):
            text = f"'{policy.name}' names {some_of(outside)} outside its areas, where today's subsidies stay."
            yield caution("outside_areas", text)


def _own_tables(economy: Economy, results: Mapping[str, Bundle]) -> Tables:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, found in results.items():
        for title, columns in _columns(economy, name, found).items():
            parts.setdefault(title, []).append(pd.DataFrame(columns))
    return {title: pd.concat(frames, ignore_index=True) for title, frames in parts.items()}


def _columns(economy: Economy, policy: str, found: Bundle) -> dict[str, dict[str, object]]:
    markets = economy.markets
    quarters = quarter_names(markets.calendar)
    short_mw = found["short_mw"]
    change_mw = short_mw - markets.quantities_mw
    revenue_usd, baseline_usd = (
        1e6 * (markets.prices_usd_per_w * each).sum(axis=0) for each in (short_mw, markets.quantities_mw)
    )
    adoption = {
        "policy": policy,
        "market": markets.names,
        "short_run_mw": short_mw.sum(axis=0),
        "short_run_change_mw": change_mw.sum(axis=0),
        "short_run_revenue_usd": revenue_usd,
        "short_run_revenue_change_usd": revenue_usd - baseline_usd,
    }
    paths = {"policy": policy, "quarter": quarters, "short_run_mw": short_mw.sum(axis=1)}
    values = benefits_usd(found)
    benefits = {"policy": policy, "assumptions": ASSUMPTIONS, **dict(zip(HORIZONS, values, strict=False))}
    tables = {"adoption": adoption, "paths": paths} | ({} if policy == BASELINE else {"benefits": benefits})
    if not economy.has_long_run:
        return tables
    induced_mw, error_mw = found["induced_mw"]
    total_mw, total_error_mw = found["induced_total_mw"]
    adoption |= {"long_run_mw": short_mw.sum(axis=0) + induced_mw, "long_run_error_mw": error_mw}
    paths |= {"long_run_mw": short_mw.sum(axis=1) + total_mw, "long_run_error_mw": total_error_mw}
    share = values[2] / np.where(values[0] == 0, np.nan, values[0])
    benefits |= {"innovation_error_usd": found["induced_usd"][1], "difference_pct": 100 * share}
    if "checks" in found:
        for k, name in enumerate(("mean_efficiency", "investment_rate")):
            paths |= {name: found["induced_means"][0, :, k], f"{name}_error": found["induced_means"][1, :, k]}
        iterations, residual_usd, value_usd, scale_usd, own_sample, contrary, restarts = found["checks"].T
        method = "paper" if economy.repeats[0].solution is None else "race"
        benefits |= {"innovation_solver_error_pct": SOLVER_ERROR_PCT[method]}
        checks = {"bellman_residual_usd": residual_usd.mean(), "mean_value_usd": value_usd.mean()}
        tables["equilibria"] = {
            "policy": [policy],
            "iterations": int(iterations.max()),
            **checks,
            "residual_over_shock_scale": (residual_usd / scale_usd).mean(),
            "own_sample": own_sample.any(),
            "contrary_beliefs": contrary.any(),
            "method": method,
            "repeats": len(restarts),
            "restarts": int(restarts.sum()),
        }
    if policy.removeprefix(WITHOUT) in markets.subsidised() and policy.startswith(WITHOUT):
        tables["spillovers"] = {
            "subsidy_in": policy.removeprefix(WITHOUT),
            "adoption_in": markets.names,
            "direct_mw": 0.0 - change_mw.sum(axis=0),
            "innovation_mw": 0.0 - induced_mw,
            "innovation_error_mw": error_mw,
            "afterwards_mw_a_year": 0.0 - 4 * found["induced_afterwards_mw"][0],
        }
    return tables


def marginal_table(economy: Economy, by_market: Sequence[Bundle]) -> pd.DataFrame:
    means, errors = np.concatenate([each["induced"] for each in by_market], axis=1)
    parts = ("home", "abroad", "total")
    keys = pd.MultiIndex.from_product([economy.markets.names, BELIEFS], names=["market", "beliefs"])
    return keys.to_frame(index=False).assign(
        **{f"{part}_usd_per_w": means[:, k] for k, part in enumerate(parts)},
        **{f"{part}_usd_per_w_error": errors[:, k] for k, part in enumerate(parts)},
        own_benefit_usd_per_w=np.repeat([each["own"] for each in by_market], len(BELIEFS)),
    )


def repeats_table(economy: Economy, results: Mapping[str, Bundle]) -> pd.DataFrame:
    each = economy.repeats
    return pd.DataFrame(
        {
            "repeat": np.arange(len(each)) + 1,
            "investment_cost_usd": [model.cost_usd for model in each],
            "shock_scale_usd": [model.scale_usd for model in each],
            "solved_cost_usd": [(model.solution or model).cost_usd for model in each],
            "investment_rate": [model.baseline_paths[:, :-1, -1].mean() for model in each],
            "innovation_usd": results[NO_SUBSIDIES]["repeat_usd"][:, CENTRAL] + 0.0,
        }
    )
