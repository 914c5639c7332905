"""Policies and two-sample IV against the generator's exact values, over many panels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcompute.estimators import iv
from solarcompute.estimators.panels.hurdles import PARTS, HurdleFit
from solarcompute.estimators.panels.panel import Panel
from solarcompute.studies.hurdle.example import draw_cells
from solarcompute.studies.hurdle.model.estimation import Estimates, fitted_demand, method_for, policy_model
from solarcompute.studies.hurdle.model.market import Baseline
from solarcompute.studies.hurdle.model.scenarios import Scenario
from solarcompute.studies.hurdle.model.simulation import expected_total, true_total_elasticity
from solarcompute.studies.hurdle.results.policy_tables import policies_table
from solarcompute.studies.hurdle.settings import HurdleSettings, RebatePolicy

PRICE, INSTRUMENTS = "price_usd_per_w", ["rebate_usd_per_w", "roofer_usd_per_week"]
SLOPES, PASS_THROUGH, PANELS = np.array([-0.201, -0.292]), 0.844, 300
STEEP = np.array([8.0, 7.0, 6.0, 4.8, 3.6, 2.7, 2.0])


def as_panel(cells, empty_cells):
    roles = {"endogenous": PRICE, "instruments": INSTRUMENTS, "group": "block_group", "period": "year"}
    panel = Panel.of(cells, "installations", [PRICE, "solarize", "income_1000_usd"], roles | {"cluster": "town"})
    columns = panel.columns.copy()
    columns[(panel.outcome == 0) & empty_cells, 0] = np.nan
    return replace(panel, columns=columns)


def true_growth(indices, price_change):
    return expected_total(*(indices + SLOPES[:, None] * price_change)) / expected_total(*indices) - 1


def rebate_fit(cells):
    records = cells.loc[cells.index.repeat(cells.installations)]
    records = records.assign(gross=records[PRICE] + records[INSTRUMENTS[0]])
    return iv(records, "gross", [INSTRUMENTS[0], "solarize"], group="town", period="year")


def one_panel(rng, areas, pass_through, empty_cells, *prices):
    """Rows of quantity, estimate, the interval's ends and the truth."""
    cells, indices = draw_cells(rng, areas, *prices)
    panel, last = as_panel(cells, empty_cells), (cells.year == 2014).to_numpy()
    fit = HurdleFit.of(panel, PRICE, PARTS, "linear", method_for(panel))
    price, rebate = np.average(cells[[PRICE, INSTRUMENTS[0]]][last], axis=0, weights=cells.installations[last])
    found = Estimates(fit, None if pass_through else rebate_fit(cells))
    demand = fitted_demand(panel, 6, 0.0, found.for_policies(7), None)
    settings = HurdleSettings(kind="hurdle", market={"pass_through": pass_through})
    model = policy_model(settings, Baseline("2014", 1, 7, price, rebate, 0, 1, 1), found.table(), None, demand)
    table = policies_table(model, [Scenario.of(model, RebatePolicy(rebate_share=0.5))])
    half, ending = (true_growth(indices[:, last], PASS_THROUGH * rebate * share) for share in (0.5, 1))
    for name, row, column, truth in (
        ("half rebate", 1, "installations_change_pct", 100 * half),
        ("added watt", 0, "usd_per_added_w", -rebate / ending),
    ):
        yield name, *(table[column + end][row] for end in ("", "_ci_low", "_ci_high")), truth
    estimate, error = fit.totals.elasticity()
    reach, truth = fit.critical_value() * error, true_total_elasticity(indices, cells[PRICE].to_numpy(), *SLOPES)
    yield "total elasticity", estimate, estimate - reach, estimate + reach, truth
    yield "logit slope", *fit.logit.summary().iloc[0][["estimate", "ci_low", "ci_high"]], SLOPES[0]
    yield "half rebate, paper", 100 * fit.elasticity() * PASS_THROUGH * rebate / 2 / price, np.nan, np.nan, 100 * half


def recovery(seed, *design):
    rng = np.random.default_rng(seed)
    rows = [row for _ in range(PANELS) for row in one_panel(rng, *design)]
    draws = pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high", "truth"])
    groups = draws.assign(covers=draws.truth.between(draws.low, draws.high)).groupby("quantity")
    means = groups[["estimate", "truth", "covers"]].mean().assign(median=groups.estimate.median())
    means["bias"] = means.estimate / means.truth - 1
    print(means.assign(bias_error=groups.estimate.sem() / means.truth.abs(), most=groups.estimate.max()).to_string())
    return means.drop("half rebate, paper")


DESIGNS = pytest.mark.parametrize(
    ("seed", "empty_cells", "prices"), [(1, False, [STEEP]), (2, True, [])], ids=["steep", "empty_cells"]
)


@pytest.mark.slow
@DESIGNS
def test_policies_are_unbiased_and_their_intervals_cover(seed, empty_cells, prices):
    means = recovery(seed, 3000, PASS_THROUGH, empty_cells, *prices)
    assert (means.bias.abs() < 0.05).all()
    assert means.covers.between(0.92, 0.98).all()


@pytest.mark.slow
@DESIGNS
def test_at_the_papers_size_with_pass_through_estimated(seed, empty_cells, prices):
    means = recovery(seed, 1534, None, empty_cells, *prices).loc[["half rebate", "added watt"]]
    assert (means.bias.abs() < 0.05).all()
    assert means.covers.between(0.92, 0.98).all()
