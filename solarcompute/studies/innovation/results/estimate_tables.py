"""The estimation stages' tables, and what the user must be told about them."""

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, caution, invalid, note, worst_first
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.estimators.inference.draws import Draws
from solarcompute.estimators.inference.resampling import keyed_stream, percentile_interval
from solarcompute.estimators.panels.panel import CONSTANT, AbsorbedError
from solarcompute.framework.common_tables import diagnostics_table, estimates_table, packed
from solarcompute.quarters import quarter_names
from solarcompute.studies.innovation.model import estimation, improvements, markets
from solarcompute.studies.innovation.model.costs import ImpliedCosts
from solarcompute.studies.innovation.model.estimation import NO_GAME, SUPPLY_TERMS, Data
from solarcompute.studies.innovation.model.investing import Candidates, state_names
from solarcompute.studies.innovation.model.primitives import Beliefs
from solarcompute.studies.innovation.model.subsidies import Subsidies
from solarcompute.studies.innovation.model.values import Returns
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicy

_SIGNIFICANCE, _VAGUE_SHARE = 0.01, 0.5


def demand_findings(data: Data, settings: InnovationSettings) -> Bundle:
    sold_in = data.markets
    tables, diagnostics = [], {}
    names = sold_in.names.tolist()
    for estimator in sold_in.estimators():
        fits = [markets.fit_equation(sold_in.equation(market, estimator), name) for market, name in enumerate(names)]
        for name, fit in zip(names, fits, strict=True):
            terms = [f"{term}_{name}" for term in fit.terms]
            tables.append(
                estimates_table(f"demand_{estimator}", terms, fit.values, fit.std_errors().to_numpy())[
                    np.array(fit.terms) != CONSTANT
                ]
            )
            diagnostics[f"demand_{estimator}_{name}"] = {
                key: value for key, value in fit.diagnostics.items() if key != "clusters"
            }
        if estimator == data.estimator(settings):
            found = markets.coefficients(fits)
            warnings = worst_first(each for fit in fits for each in fit.warnings)
    warnings += [
        invalid("wrong_sign", f"Demand in {name} does not fall with price (elasticity {a:.3g}).")
        for name, a in zip(names, found[0], strict=True)
        if a >= 0
    ]
    warnings += [
        caution("wrong_sign", f"The tariff in {name} is estimated to lower demand.")
        for name, effect in zip(names, found[1], strict=True)
        if effect < 0
    ]
    results = {
        "estimates": pd.concat(tables),
        "diagnostics": diagnostics_table(diagnostics),
        "demand_states": _demand_states(sold_in, found),
    }
    return packed(results, warnings) | {"demand": found}


def _demand_states(sold_in: markets.Markets, demand: FloatArray) -> pd.DataFrame:
    states = np.log(sold_in.quantities_mw) - demand[0] * np.log(sold_in.prices_usd_per_w)
    removal = Subsidies.under(MarketPolicy(subsidy_scale=0), sold_in).shifts(demand)
    series = {"with_subsidies": states, "without_subsidies": states + removal}
    names = sold_in.names.tolist()
    keys = pd.MultiIndex.from_product([quarter_names(sold_in.calendar), names], names=["quarter", "market"])
    return keys.to_frame(index=False).assign(**{name: values.ravel() for name, values in series.items()})


def _demand_terms(data: Data) -> list[str]:
    return [f"{term}_{name}" for term in (markets.ELASTICITY, markets.TARIFF) for name in data.markets.names]


def _with_intervals(estimates: pd.DataFrame, model: str, terms: list[str], draws: FloatArray) -> pd.DataFrame:
    if not len(draws):
        return estimates
    estimates = estimates.set_index(["model", "term"])
    keys = pd.MultiIndex.from_product([[model], terms])
    estimates.update(pd.DataFrame(percentile_interval(draws.reshape(len(draws), -1)), keys))
    return estimates.reset_index()


def with_demand_intervals(
    estimates: pd.DataFrame, data: Data, settings: InnovationSettings, draws: Draws
) -> pd.DataFrame:
    return _with_intervals(estimates, f"demand_{data.estimator(settings)}", _demand_terms(data), draws["demand"])


def with_supply_intervals(estimates: pd.DataFrame, data: Data, draws: Draws) -> pd.DataFrame:
    """A replication in which efficiency does not lower cost gives that elasticity alone."""
    fitted = draws["fitted"]
    slope = SUPPLY_TERMS.index("efficiency_elasticity")
    for model, terms, values in (
        ("supply", list(SUPPLY_TERMS), draws["supply"][fitted]),
        ("supply", [SUPPLY_TERMS[slope]], draws["supply"][:, slope]),
        ("transitions", estimation.exogenous_names(data.markets), draws["beliefs"][fitted, 1]),
    ):
        estimates = _with_intervals(estimates, model, terms, values)
    return estimates


def given_findings(data: Data, given: Bundle) -> Bundle:
    """A calibration's parameters, under the names that their estimates would have."""
    estimates = [
        estimates_table("demand_calibration", _demand_terms(data), given["demand"].ravel()),
        estimates_table("supply", SUPPLY_TERMS, given["supply"]),
        estimates_table("transitions", estimation.exogenous_names(data.markets), given["beliefs"][1]),
    ]
    tables = {"estimates": pd.concat(estimates), "demand_states": _demand_states(data.markets, given["demand"])}
    return packed(tables, []) | given


class _Report:
    def __init__(self) -> None:
        self.estimates: list[pd.DataFrame] = []
        self.diagnostics: dict[str, dict[str, float]] = {}
        self.warnings: list[Caveat] = []

    def add(self, model: str, terms: list[str], values: FloatArray, errors: FloatArray | None = None) -> None:
        self.estimates.append(estimates_table(model, terms, values, errors))

    def bundle(self, **tables: pd.DataFrame) -> Bundle:
        return packed(
            {"estimates": pd.concat(self.estimates), "diagnostics": diagnostics_table(self.diagnostics), **tables},
            self.warnings,
        )


def _cost_regressions(costs: ImpliedCosts, settings: InnovationSettings, report: _Report) -> tuple[float, float]:
    """Returns the elasticity of cost that the game uses, and its standard error."""
    for model, variant in costs.firms.specifications():
        try:
            fit = costs.regress(model, variant)
        except AbsorbedError as error:
            report.warnings.append(note("fit_left_out", f"A regression is left out: {error}"))
            continue
        name = "_".join(filter(None, ["cost", model, variant]))
        report.add(name, fit.terms, fit.values, fit.std_errors)
        report.diagnostics[name] = {"rows": fit.rows, "adjusted_r_squared": fit.adjusted_r_squared}
    if costs.negative:
        report.warnings.append(
            note(
                "rows_left_out",
                f"{costs.negative:,} implied costs are negative, because a firm's share exceeds the size of its "
                "market's elasticity. They are left out.",
            )
        )
    if settings.costs.efficiency_elasticity is not None:
        return settings.costs.efficiency_elasticity, np.nan
    used = costs.regress(settings.costs.model)
    return float(used.values[0]), float(used.std_errors[0])


def supply_findings(data: Data, settings: InnovationSettings, demand: FloatArray) -> Bundle:
    """It holds the game's parameters too, unless efficiency does nothing for costs."""
    costs = data.costs(demand[0])
    firms = costs.firms
    rules = settings.investment
    calendar = quarter_names(data.markets.calendar)
    report = _Report()
    cost_elasticity, cost_error = _cost_regressions(costs, settings, report)
    keys = {
        "firm": firms.names[costs.firm],
        "market": data.markets.names[costs.market],
        "quarter": calendar[costs.quarter],
    }
    implied = pd.DataFrame(
        {**keys, "efficiency": firms.efficiency[costs.quarter, costs.firm], "cost_usd_per_w": costs.usd_per_w}
    )
    if cost_elasticity > 0 or (cost_elasticity == 0 and rules.cost_usd is None):
        report.warnings.append(
            invalid(
                "not_identified",
                f"Efficiency does not lower cost (elasticity {cost_elasticity:.3g}), so nothing reveals the cost of "
                "investing, and the long run equals the short run. That has no interval, and does not show that there "
                "is no effect.",
            )
        )
        return report.bundle(costs=implied)

    observed = data.states(costs, demand[0], cost_elasticity)
    rng = keyed_stream(settings.seed, 0)
    free = Beliefs.fit(observed.exogenous)
    names = estimation.exogenous_names(data.markets)
    beliefs = data.require_stationary(free.capped(rules.max_persistence, observed.exogenous))
    report.warnings += [
        note("persistence_capped", f"The persistence of {name} ({slope:.3f}) is held to {held:g}.")
        for name, slope, held in zip(names, free.slopes, beliefs.slopes, strict=True)
        if slope != held
    ]
    game = estimation.make_game(settings, demand[0], cost_elasticity, beliefs, firms.steps)
    chosen = np.zeros(0, dtype=np.int64)
    report.diagnostics["improvements"] = checks = improvements.checks(firms.efficiency)
    if rejected := [name for name, p in checks.items() if name.endswith("p_value") and p < _SIGNIFICANCE]:
        report.warnings.append(
            caution(
                "poor_fit",
                "Steps in efficiency do not look like draws from one distribution "
                f"(diagnostics: {', '.join(rejected)}).",
            )
        )
    if rules.cost_usd is not None and rules.shock_scale_usd is not None:
        cost_usd, scale_usd, errors = rules.cost_usd, rules.shock_scale_usd, np.full(2, np.nan)
    else:
        selection = estimation.select_terms(observed, firms.invested, rules.folds, rng)
        chosen = selection.chosen
        rule, logit = estimation.fit_rule(observed, firms.invested, chosen)
        candidates = Candidates.names(state_names(data.markets.names.tolist()))
        report.add(
            "investment_policy", [CONSTANT, *(candidates[k] for k in chosen)], np.append(logit.intercept, logit.slopes)
        )
        report.diagnostics["investment_policy"] = {
            "deviance": logit.deviance,
            "held_out_deviance": selection.deviances.min(),
        }
        returns = Returns.of(game, rule, observed, settings.forward_simulation, rng)
        try:
            cost_usd, scale_usd, errors = returns.estimate(firms.invested)
        except NumericalError as error:
            report.warnings.append(caution("no_long_run", f"There is no long run. {error}"))
            return report.bundle(costs=implied) | {NO_GAME: np.array(True)}
        report.diagnostics["values"] = dict(
            zip(("bellman_residual_usd", "mean_value_usd"), returns.bellman_residual(cost_usd, scale_usd), strict=True)
        )
        if errors[1] > _VAGUE_SHARE * scale_usd:
            report.warnings.append(
                caution(
                    "weakly_identified",
                    f"The shock scale is weakly identified: its standard error is at least {errors[1] / scale_usd:.0%} "
                    "of it.",
                )
            )
    found = estimation.as_bundle(demand, game, cost_usd, scale_usd)
    # The likelihood's own errors ignore the first step, which is most of the uncertainty, so they are not shown.
    report.add("supply", list(SUPPLY_TERMS), found["supply"], np.array([np.nan, np.nan, cost_error, np.nan, np.nan]))
    slope_errors = [Autoregression.fit(x, np.arange(len(x)) - 1).slope_error for x in observed.exogenous.T]
    report.add("transitions", names, beliefs.slopes, np.array(slope_errors))
    report.diagnostics["transitions"] = {
        f"{name}_shock_sd": sd for name, sd in zip(names, beliefs.shock_sds, strict=True)
    }
    seen = {
        "quarter": calendar,
        "mean_efficiency": firms.efficiency.mean(axis=1),
        "investment_rate": np.append(firms.invested.mean(axis=1), np.nan),
    }
    return report.bundle(costs=implied, observed=pd.DataFrame(seen)) | found | {"chosen": chosen}
