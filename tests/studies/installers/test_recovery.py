"""Bias and interval coverage over industries of the paper's size, with whole systems at scattered prices."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from solarcompute.studies.installers.example import PRICE_SCATTER_USD_PER_W
from solarcompute.studies.installers.model.demand import expected, first_stage
from solarcompute.studies.installers.model.supply import estimation
from solarcompute.studies.installers.model.supply.benefit import BENEFIT
from solarcompute.studies.installers.results.estimate_tables import supply_estimates
from solarcompute.studies.installers.results.learning_table import learning_table
from tests.studies.installers.worlds import world

pytestmark = pytest.mark.slow
EXIT_TERMS = np.arange(11)  # the linear ones, since the lasso would take most of the time
# The first seed, and the learning curve. An entrant's first cost is $2.49 in each.
DESIGNS = {
    "small spillover": (1, {}),
    "large spillover": (21, {"spillovers": [0.817], "base_cost": 2.145}),
    "trend": (41, {"spillovers": [0.817], "base_cost": 2.49 * 0.817**0.2, "exponent": -0.2, "trend": -0.045}),
}
SPILLOVERS = list(DESIGNS)[:2]


def estimated(source, panel):
    settings, truth = source.settings, source.truth()
    tastes = first_stage.fit_main(panel, settings.demand)[first_stage.RANDOM]
    smooth, position = expected.locate(panel, settings, *tastes.values[:2])
    fit = estimation.SupplyFit.of(smooth, replace(position, influence=tastes.influence), settings, EXIT_TERMS)
    table = pd.concat([pd.DataFrame(tastes.summary()).assign(model=first_stage.RANDOM), supply_estimates(fit)])
    table["truth"] = [truth.get(row.model, {}).get(row.term, np.nan) for row in table.itertuples()]
    table = table.set_index(
        table["term"].where(table["model"].isin([first_stage.RANDOM, "supply"]), table["model"] + " " + table["term"])
    )
    found = learning_table(panel, fit.costs.learning, settings.simulation, (), fit.costs.nudged, fit.costs.degrees)
    true = learning_table(panel, source.learning, settings.simulation)[BENEFIT]
    columns = {"estimate": BENEFIT, "ci_low": "external_benefit_ci_low", "ci_high": "external_benefit_ci_high"}
    for quarter in (0, 12, 23):
        ratios = {name: found[column][quarter] / true[quarter] for name, column in columns.items()}
        table.loc[f"benefit {quarter}"] = pd.Series(ratios | {"truth": 1.0})
    others = {
        "benefit": (found[BENEFIT] / true).mean(),
        "finds a trend": estimation.has_trend(fit.costs),
        "rejects supply": fit.costs.tests["hansen_p_value"] < 0.01,
        "rejects demand": tastes.diagnostics["hansen_p_value"] < 0.01,
    }
    return pd.concat([table, pd.DataFrame({"estimate": pd.Series(others, dtype=float)})]).rename_axis("name")


@cache
def industries(design):
    (first, learning), tables = DESIGNS[design], {}
    for seed in range(first, first + 20):
        source = world(seed, 44, {"simulated_states": 5000}, **learning)
        model = source.settled_industry()
        sales = source.sales(model, whole=True)
        panel = source.panel(model, source.scattered(sales, PRICE_SCATTER_USD_PER_W))
        tables["scattered", seed] = table = estimated(source, panel)
        if design in SPILLOVERS:
            tables["exact prices", seed] = estimated(source, source.panel(model, sales))
            draw = estimation.replicate(np.random.default_rng(seed), panel, source.settings, EXIT_TERMS)["values"][2:]
            table["redrawn"] = np.pad(draw, (0, len(table) - len(draw)), constant_values=np.nan) - table["estimate"]
    found = pd.concat(tables, names=["prices", "seed"]).drop(columns=["model", "term"]).astype(float)
    covered = (found["ci_low"] <= found["truth"]) & (found["truth"] <= found["ci_high"])
    found["covered"] = covered.astype(float).where(found[["ci_low", "truth"]].notna().all(axis=1))
    groups = found.groupby(["prices", "name"], sort=False)
    summary = groups[["truth", "estimate", "std_error", "covered"]].mean().assign(sd=groups["estimate"].std())
    print(f"\n{design}\n{summary.to_string(float_format='{:.4g}'.format)}", flush=True)
    return found, summary


@pytest.mark.parametrize("design", SPILLOVERS)
def test_learning_and_its_benefit_are_recovered(design):
    means = industries(design)[1]["estimate"]["scattered"]
    assert means["learning_exponent"] == pytest.approx(-0.733, abs=0.07)
    assert means["price"] == pytest.approx(-0.6, abs=0.03)
    assert means["benefit"] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("design", SPILLOVERS)
def test_scrap_and_entry_costs_are_recovered_without_scatter(design):
    means = industries(design)[1].loc["exact prices"].loc[["scrap_value", "entry_cost"]]
    np.testing.assert_allclose(means["estimate"], means["truth"], rtol=0.15)


def test_a_trend_is_not_read_as_learning():
    means = industries("trend")[1]["estimate"]["scattered"]
    assert means["learning_exponent"] == pytest.approx(-0.2, abs=0.07)
    assert means["finds a trend"] > 0.9


def test_intervals_cover_the_truth():
    """One bootstrap draw from each industry, pooled, stands for the many that a job takes from one."""
    found = pd.concat([industries(design)[0].loc["scattered"] for design in SPILLOVERS])
    reach = 1.96 * (found["redrawn"] ** 2).groupby("name").transform("mean") ** 0.5
    found["bootstrap"] = ((found["estimate"] - found["truth"]).abs() <= reach).astype(float).where(reach.notna())
    rates = found.dropna(subset="truth").groupby("name", sort=False)[["covered", "bootstrap"]].mean()
    print(f"\n{rates.to_string()}")
    # Of 40 true 95% intervals, fewer than 34 cover once in 300 trials.
    assert (rates.loc[["price", "learning_exponent"]] >= 0.85).all(axis=None)
