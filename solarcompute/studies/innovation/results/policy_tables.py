"""Policies' results as tables. A benefit is what the observed subsidies deliver beyond the policy, as in Table 5."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import some_of
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.framework.settings import BASELINE
from solarcompute.quarters import quarter_names
from solarcompute.studies.innovation.model.fitted import ASSUMPTIONS, Economy
from solarcompute.studies.innovation.model.marginal import BELIEFS
from solarcompute.studies.innovation.settings import NO_SUBSIDIES, WITHOUT, Policy

# The largest errors in the effect of demand on price, over the games that test_measured.py solves exactly.
SOLVER_ERROR_PCT = {"race": 30.0, "paper": 70.0}
_ROUGH_RESIDUAL, _NOISY = 0.2, 0.1
HORIZONS = ("short_run_usd", "long_run_usd", "innovation_usd")


def benefits_usd(found: Bundle) -> FloatArray:
    """By horizon and assumptions. With no long run, only the first horizon."""
    if "induced_usd" not in found:
        return found["short_usd"][None]
    return np.array([found["short_usd"], found["short_usd"] + found["induced_usd"][0], found["induced_usd"][0]]) + 0.0


def tabulate(economy: Economy, results: Mapping[str, Bundle]) -> dict[str, pd.DataFrame]:
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, found in results.items():
        for title, columns in _columns(economy, name, found).items():
            parts.setdefault(title, []).append(pd.DataFrame(columns))
    return {title: pd.concat(frames, ignore_index=True) for title, frames in parts.items()}


def _columns(economy: Economy, policy: str, found: Bundle) -> dict[str, dict[str, object]]:
    markets, short_mw = economy.markets, found["short_mw"]
    quarters, change_mw = quarter_names(markets.calendar), short_mw - markets.quantities_mw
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
    (induced_mw, error_mw), (total_mw, total_error_mw) = found["induced_mw"], found["induced_total_mw"]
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
    (means, errors), parts = (
        np.concatenate([each["induced"] for each in by_market], axis=1),
        ("home", "abroad", "total"),
    )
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
            "innovation_usd": results[NO_SUBSIDIES]["repeat_usd"][:, ASSUMPTIONS.index("central")] + 0.0,
        }
    )


def draw_benefits(economy: Economy, policies: Sequence[Policy]) -> FloatArray:
    """By horizon, and then as the rows of the table `benefits`."""
    return np.hstack([benefits_usd(economy.evaluate(policy)) for policy in policies if policy.name != BASELINE])


def short_run_draws(economy: Economy, policies: Sequence[Policy], demands: FloatArray) -> FloatArray:
    """By draw of demand, and then as the rows of the table `benefits`."""
    changed = [policy for policy in policies if policy.name != BASELINE]
    return np.array(
        [np.hstack([economy.short_run_usd(economy.markets.shifts(p, *demand)) for p in changed]) for demand in demands]
    )


def with_interval(benefits: pd.DataFrame, horizon: str, draws: FloatArray) -> pd.DataFrame:
    interval = percentile_interval(draws)
    return benefits.assign(**{f"{horizon}_{end}": interval[end] for end in ("ci_low", "ci_high")})


def warnings(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    if "equilibria" not in tables:
        return
    for name in tables["equilibria"].query("own_sample")["policy"]:
        yield (
            f"'{name}' takes firms beyond the baseline's states, so it is solved on its own. Its difference from the "
            "baseline has approximation error that the simulation error leaves out."
        )
    for name in tables["equilibria"].query("contrary_beliefs")["policy"]:
        yield (
            f"Under '{name}', the demand that firms expect moves against the policy, because the refitted "
            "autoregression extrapolates a trend. The effect of innovation may have the wrong sign. Set "
            "simulation.beliefs to shifted."
        )
    for row in tables["equilibria"].query("restarts > 0").itertuples():
        yield f"The solver did not settle for '{row.policy}' until it began again on other samples ({row.restarts})."
    if (residual := tables["equilibria"]["residual_over_shock_scale"].max()) > _ROUGH_RESIDUAL:
        yield (
            f"The equilibrium's Bellman residual reaches {residual:.0%} of the shock scale, so the effects of "
            "innovation are rough."
        )
    central = tables["benefits"].query("assumptions == 'central'")
    if tables["equilibria"]["repeats"].min() == 1:
        yield "With one repeat, errors cover the simulated paths alone, and are too small. Raise simulation.repeats."
    elif len(noisy := central[central["innovation_error_usd"] > _NOISY * central["innovation_usd"].abs()]):
        yield (
            f"Simulation error is over {_NOISY:.0%} of innovation's benefit for {some_of(noisy['policy'].tolist())}. "
            "Raise simulation.repeats or simulation.paths."
        )
