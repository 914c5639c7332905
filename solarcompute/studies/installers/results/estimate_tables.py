"""The estimation stages' tables, and what the user must be told about them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.caveats import Caveat, caution, invalid, note, worst_first
from solarcompute.errors import NumericalError
from solarcompute.estimators.demand import nested
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.inference.resampling import student_interval
from solarcompute.framework.common_tables import diagnostics_table, few_clusters_warnings, packed
from solarcompute.quarters import quarter_names
from solarcompute.studies.installers.model.demand import expected, first_stage
from solarcompute.studies.installers.model.demand.first_stage import DYNAMIC, INTERACTED, PLAIN, RANDOM
from solarcompute.studies.installers.model.experience import OWN, rivals, spillover_terms
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.model.overidentification import REJECTED
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.supply import estimation
from solarcompute.studies.installers.model.supply.costs import EXPONENT, TREND
from solarcompute.studies.installers.model.supply.estimation import WITH_TREND, WITHOUT_TREND, SupplyFit
from solarcompute.studies.installers.model.supply.levels import NUDGE
from solarcompute.studies.installers.settings import InstallersSettings

_VAGUE_LOG_SPILLOVER, _VAGUE_EXPONENT = 0.3, 0.25  # standard errors
_LARGEST_NODE_ERROR, _ROUGH_VALUES = 1e-3, 0.02


def demand_findings(panel: InstallerPanel, settings: InstallersSettings) -> Bundle:
    sales = first_stage.sales_of(panel, settings.demand)
    warnings: list[Caveat] = []
    fits = first_stage.fit_main(panel, settings.demand)
    main = list(fits)[-1]
    systems = {PLAIN: nested.plain_utilities(sales, *fits[PLAIN].values[:2])}
    systems |= {RANDOM: first_stage.utilities_at(sales, *fits[RANDOM].values[:2])} if RANDOM in fits else {}
    try:
        fits[DYNAMIC] = first_stage.fit_dynamic(panel, sales, settings.supply.discount)
        systems[DYNAMIC] = nested.plain_utilities(sales, *fits[DYNAMIC].values[:2])
    except NumericalError as error:
        warnings.append(note("check_failed", f"The dynamic demand check is left out. {error}"))
    if settings.demand.income_interactions:
        fits[INTERACTED], systems[INTERACTED] = first_stage.fit_interacted(panel, sales, settings.demand, fits[main])

    usable = {name: each for name, each in systems.items() if each.price < 0 and 0 <= each.nesting < 1}
    measures = {name: first_stage.substitution(panel, each) for name, each in usable.items()}
    if main in usable and expected.uses_counts(panel, settings):  # at expected sales, since counts overstate shares
        smooth, position = expected.locate(panel, settings, *fits[main].values[:2])
        utilities = first_stage.utilities_at(first_stage.sales_of(smooth, settings.demand), *fits[main].values[:2])
        found = first_stage.substitution(smooth, utilities) | {"markup_usd_per_w": position.markup_usd_per_w}
        measures[main] = {name: values[position.observed] for name, values in found.items()}
    diagnostics = {
        name: fit.diagnostics | {f"median_{title}": float(np.median(x)) for title, x in measures.get(name, {}).items()}
        for name, fit in fits.items()
    }
    for name, fit in fits.items():
        own = worst_first(fit.warnings)
        if name not in usable:
            own.append(_no_demand_system(name, systems[name]))
        # No result rests on the other models, which are checks.
        warnings += own if name == main else [note(each.code, each) for each in own]
    warnings += _rejection(main, fits[main].diagnostics, "An instrument may be invalid, or a characteristic missing.")
    warnings += few_clusters_warnings(fits[main].diagnostics["clusters"])
    tables = {
        "estimates": pd.concat([_estimates(name, fit) for name, fit in fits.items()]),
        "diagnostics": diagnostics_table(diagnostics),
        "panel": _panel_table(panel).assign(**measures.get(main, {})),
    }
    return packed(tables, warnings) | {"demand": fits[main].values[:2], "influence": fits[main].influence[:, :2]}


def _estimates(model: str, fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(fit.summary()).assign(model=model)[["model", *fit.summary().columns]]


def _no_demand_system(model: str, found: nested.Utilities) -> Caveat:
    return invalid(
        "no_demand_system",
        f"{model}: a price coefficient of {found.price:.3g} with nesting of {found.nesting:.3g} describes no demand "
        "system, so it has no elasticities or markups.",
    )


def _rejection(model: str, tests: Mapping[str, float], advice: str) -> list[Caveat]:
    if not tests.get("hansen_p_value", 1) < REJECTED:
        return []
    chance = "below 0.0001" if tests["hansen_p_value"] < 1e-4 else f"= {tests['hansen_p_value']:.2g}"
    text = f"{model}: the data reject this model (Hansen's J = {tests['hansen_j']:,.1f}, p {chance}). {advice}"
    return [caution("model_rejected", text)]


def _panel_table(panel: InstallerPanel) -> pd.DataFrame:
    stocks_w = panel.stocks_w()
    keys = {
        "installer": panel.installer_names[panel.installer],
        "county": panel.counties.names[panel.county],
        "quarter": quarter_names(panel.calendar)[panel.quarter],
    }
    built = {
        "net_metering_usd_per_w": panel.counties.net_metering_usd_per_w[panel.county, panel.quarter],
        "net_price_usd_per_w": panel.net_price_usd_per_w,
        "market_size": panel.counties.households[panel.county, panel.quarter],
        "share": panel.shares,
        "enters": panel.enters,
        "exits": panel.exits,
    }
    sources = (
        "experience",
        "rival_experience_county",
        "rival_experience_elsewhere",
        "rival_experience_same_manufacturer",
    )
    watts = (stocks_w[OWN], *rivals("county", stocks_w), rivals("manufacturer", stocks_w)[0])
    experience = {f"{name}_kw": np.maximum(values, 0) / 1000 for name, values in zip(sources, watts, strict=True)}
    return pd.DataFrame(keys | panel.columns | built | experience)


def supply_estimates(fit: SupplyFit) -> pd.DataFrame:
    """Where the fit is in levels, the terms that the data pin down have errors by the delta method."""
    dynamics, estimates = fit.valuation.dynamics, fit.estimates()
    errors = {("transitions", name): each.slope_error for name, each in dynamics.states.transitions.items()}
    for model, costs in {"supply": fit.costs, **fit.compared}.items():
        if not isinstance(costs, str) and costs.nudged:
            at, *moved = (estimation.learning_terms(each, dynamics.supply) for each in (costs.learning, *costs.nudged))
            for term in (EXPONENT, "initial_cost", "spence_coefficient", *{TREND, "retention"} & set(costs.std_errors)):
                errors[model, term] = float(np.linalg.norm([each[term] - at[term] for each in moved])) / NUDGE
    (models, terms), values = zip(*estimates, strict=True), np.array(list(estimates.values()))
    degrees = min(fit.costs.degrees, dynamics.panel.shape[0] - 1 or np.inf)
    interval = student_interval(values, np.array([errors.get(key, np.nan) for key in estimates]), degrees)
    return pd.DataFrame({"model": models, "term": terms, "estimate": values, **interval})


def supply_findings(
    panel: InstallerPanel, settings: InstallersSettings, tastes: FloatArray, influence: FloatArray
) -> Bundle:
    panel, position = expected.locate(panel, settings, *tastes)
    position = replace(position, influence=influence if len(influence) == panel.shape[0] else None)
    selection = estimation.select_exit_terms(panel, position, settings)
    fit = SupplyFit.of(panel, position, settings, selection.chosen)
    valuation, dynamics = fit.valuation, fit.valuation.dynamics
    diagnostics = {
        "exit_policy": {
            "terms": len(selection.chosen),
            "penalty": selection.penalties[np.argmin(selection.deviances)],
            "held_out_deviance": selection.deviances.min(),
            "deviance": dynamics.exit_logit.deviance,
        },
        "supply": {
            "rows": fit.costs.rows,
            "rounds": fit.rounds,
            "objective": fit.costs.objective,
            "bellman_residual_usd": float(np.sqrt(np.mean(valuation.values.residuals**2))),
            "mean_continuation_value_usd": valuation.values.continuation.mean(),
            **fit.costs.tests,
        },
        **{name: each.tests for name, each in fit.compared.items() if not isinstance(each, str)},
        "transitions": {f"{name}_shock_sd": each.shock_sd for name, each in dynamics.states.transitions.items()},
        "entry": {
            f"{rule}_{name}": getattr(each, name)
            for rule, each in fit.entry.items()
            for name in ("paid_usd", "decisions")
        },
    }
    by_row = {
        "quality": position.quality,
        "markdown_usd_per_w": valuation.markdowns_usd_per_w,
        "static_cost_usd_per_w": estimation.static_costs(panel, position),
        "implied_cost_usd_per_w": valuation.implied_usd_per_w(),
        "installation_cost_usd_per_w": valuation.curve_usd_per_w(),
        "exit_probability": dynamics.exits,
        "continuation_value_usd": valuation.values.continuation,
    }
    if position.counted is not None:
        by_row |= {
            "expected_installations": panel.installations,
            "expected_price_usd_per_w": panel.columns["price_usd_per_w"],
        }
    nudged = [estimation.learning_terms(each, settings.supply) for each in fit.costs.nudged]
    errors = {
        "nudged_terms": np.array(list(estimation.learning_terms(fit.costs.learning, settings.supply))),
        "nudged": np.array([list(each.values()) for each in nudged]),
        "degrees": np.array(fit.costs.degrees),
    }
    tables = {
        "estimates": supply_estimates(fit),
        "diagnostics": diagnostics_table(diagnostics),
        "panel": pd.DataFrame(by_row).iloc[position.observed],
    }
    return packed(tables, [*_model_warnings(fit), *_supply_warnings(fit)]) | errors | {"chosen": selection.chosen}


def _model_warnings(fit: SupplyFit) -> Iterator[Caveat]:
    advice = "Its moments take prices as exact and allow no trend: try `supply.moments: levels`."
    yield from _rejection("supply", fit.costs.tests, "Costs do not follow its curve." if fit.compared else advice)
    for name, cause in fit.compared.items():
        if isinstance(cause, str):
            yield caution(
                "trend_not_fitted", f"{name} could not be fitted, so learning cannot be told from a trend. {cause}"
            )
    plain, trending = (fit.compared.get(name, "") for name in (WITHOUT_TREND, WITH_TREND))
    if not isinstance(plain, str) and not isinstance(trending, str) and estimation.has_trend(trending):
        text = (
            f"The data reject a learning curve with no trend. Costs change by {trending.learning.trend:+.3f} dollars a "
            f"watt each quarter, and the exponent is {trending.learning.exponent:.2f} with that trend and "
            f"{plain.learning.exponent:.2f} without. The results"
        )
        if TREND in fit.costs.std_errors:
            yield note("cost_trend", f"{text} keep the trend.")
        else:
            yield caution("cost_trend", f"{text} leave the trend out, as supply.trend says.")


def _supply_warnings(fit: SupplyFit) -> Iterator[Caveat]:
    valuation, learning, costs = fit.valuation, fit.valuation.learning, fit.costs
    panel, spillovers = valuation.dynamics.panel, spillover_terms(learning.model)
    if vague := [
        name for name in spillovers if name in costs.on_bound or costs.std_errors.get(name, 0) > _VAGUE_LOG_SPILLOVER
    ]:
        stocks_w = panel.stocks_w(learning.retention)
        yield caution(
            "weakly_identified",
            f"The data cannot separate base_cost from {' and '.join(vague)}: own experience is "
            f"{np.mean(stocks_w[OWN] / learning.effective_w(stocks_w)):.2%} of effective experience. Rely on "
            "initial_cost, learning_exponent and the table learning, or set supply.fixed_spillovers.",
        )
    if bound := [name for name in costs.on_bound if name not in spillovers]:
        yield caution("on_bound", f"The estimate of {' and '.join(bound)} is on its bound.")
    if costs.std_errors[EXPONENT] > _VAGUE_EXPONENT:
        yield caution(
            "weakly_identified",
            "The learning exponent is weakly identified: its standard error is at least "
            f"{costs.std_errors[EXPONENT]:.2g}.",
        )
    if learning.exponent >= 0:
        yield caution(
            "no_learning", f"Costs do not fall with experience: the learning exponent is {learning.exponent:.3g}."
        )
    if fit.compared:  # single rows are noisy, so only the curve must stay positive
        if negative := int((valuation.curve_usd_per_w() < 0).sum()):
            yield caution(
                "negative_cost",
                f"In {negative:,} of {len(panel):,} rows, the trend takes the installation cost below zero.",
            )
    elif negative := int((valuation.implied_usd_per_w() < 0).sum()):
        yield caution(
            "negative_cost",
            f"In {negative:,} of {len(panel):,} rows, the markup and hardware leave a negative installation cost.",
        )
    without_scrap = valuation.values.plus(-valuation.scrap_usd, valuation.dynamics.bellman.per_scrap)
    if (rough := np.mean(without_scrap.continuation < 0)) > _ROUGH_VALUES:
        yield caution(
            "rough_values",
            f"The value function gives future profits a negative value in {rough:.0%} of rows, so scrap_value, "
            "entry_cost and welfare are rough.",
        )
    for name, process in valuation.dynamics.states.transitions.items():
        if not process.is_stationary:
            yield caution(
                "explosive_process",
                f"The autoregression of {name} is explosive (slope {process.slope:.3f}), so values are unreliable.",
            )
    used = fit.entry[estimation.entrant_rule(panel, valuation.dynamics.supply)]
    if used.enlarged_cells:
        yield note(
            "entrant_pools_grown",
            f"{used.enlarged_cells:,} county-quarters had more entrants than potential entrants. Their pools grow to "
            "fit.",
        )
    if used.worthless_cells:
        yield note(
            "worthless_entry",
            f"Entry has no positive value in {used.worthless_cells:,} county-quarters, which the entry cost leaves "
            "out.",
        )


def income_node_warnings(panel: InstallerPanel, settings: InstallersSettings, industry: Industry) -> list[Caveat]:
    households, sales = industry.households, first_stage.sales_of(panel, settings.demand)
    exact = first_stage.utilities_at(sales, households.price, households.nesting)
    shares = np.concatenate(
        [each.shares for each in replace(exact, sales=replace(sales, incomes=households.incomes)).choices()]
    )
    error = float(np.average(np.abs(shares / panel.shares - 1), weights=panel.installations))
    if error <= _LARGEST_NODE_ERROR:
        return []
    nodes = settings.simulation.income_nodes
    text = f"With simulation.income_nodes at {nodes}, observed shares are off by {error:.1%}. Raise it."
    return [caution("few_income_nodes", text)]
