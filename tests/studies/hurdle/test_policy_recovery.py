"""Policies and two-sample IV against the generator's exact values, over many panels."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcompute.estimators.panels.hurdles import PARTS, HurdleFit
from solarcompute.estimators.panels.panel import Panel
from solarcompute.studies.hurdle.example import draw_cells
from solarcompute.studies.hurdle.model.estimation import Estimates, fitted_demand
from solarcompute.studies.hurdle.model.fitted import Baseline, PolicyModel
from solarcompute.studies.hurdle.model.simulation import expected_total, true_total_elasticity
from solarcompute.studies.hurdle.settings import Policy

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


def one_panel(rng, empty_cells, *prices):
    """Rows of quantity, estimate, the interval's ends and the truth."""
    cells, indices = draw_cells(rng, 3000, *prices)
    panel, last = as_panel(cells, empty_cells), (cells.year == 2014).to_numpy()
    fit = HurdleFit.of(panel, PRICE, PARTS, "linear", empty_cells)
    price, rebate = np.average(cells[[PRICE, INSTRUMENTS[0]]][last], axis=0, weights=cells.installations[last])
    demand = fitted_demand(panel, 6, 0.0, Estimates(fit, None).for_policies(7), None)
    ones, baseline = np.ones(len(demand.price_coefficients)), Baseline("2014", 1, 7, price, rebate, 0, 1, 1)
    model = PolicyModel(baseline, fit.elasticity() * ones, PASS_THROUGH * ones, demand)
    table = model.table([Policy(rebate_share=0.5)])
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "empty_cells", "prices"), [(1, False, [STEEP]), (2, True, [])], ids=["steep", "empty_cells"]
)
def test_policies_are_unbiased_and_their_intervals_cover(seed, empty_cells, prices):
    rng = np.random.default_rng(seed)
    rows = [row for _ in range(PANELS) for row in one_panel(rng, empty_cells, *prices)]
    draws = pd.DataFrame(rows, columns=["quantity", "estimate", "low", "high", "truth"])
    draws["covers"] = draws.truth.between(draws.low, draws.high)
    means = draws.groupby("quantity")[["estimate", "truth", "covers"]].mean()
    means["bias"] = means.estimate / means.truth - 1
    print(means.assign(bias_error=draws.groupby("quantity").estimate.sem() / means.truth.abs()).to_string())
    means = means.drop("half rebate, paper")
    assert (means.bias.abs() < 0.05).all()
    assert means.covers.between(0.92, 0.98).all()
