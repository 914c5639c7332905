"""Policies from the fitted model and two-sample IV, against closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import solarcompute
from solarcompute.estimators import iv
from solarcompute.estimators.panels.hurdles import MODELS, HurdleFit
from solarcompute.estimators.panels.indices import with_period_effects
from solarcompute.estimators.panels.responses import FittedRows
from solarcompute.estimators.panels.two_sample import TwoSample
from solarcompute.studies.hurdle.example import draw_cells
from solarcompute.studies.hurdle.model import simulation
from solarcompute.studies.hurdle.settings import MonteCarlo
from tests.helpers import run_serial
from tests.studies.hurdle.test_policy_recovery import INSTRUMENTS, PRICE, SLOPES, as_panel, true_growth


@pytest.mark.parametrize(("periods", "grouped", "more"), [(3, True, 0), (7, True, 0), (25, True, 5), (7, False, 0)])
def test_the_response_needs_no_area_effects(periods, grouped, more):
    rng = np.random.default_rng(0)
    panel, indices = simulation.draw_with_indices(rng, MonteCarlo(areas=60_000 // periods, periods=periods))
    indices[1] += more
    panel = replace(panel, outcome=simulation.draw_counts(rng, *indices), group=panel.group if grouped else None)
    index = with_period_effects("logit", panel, panel.within(indices[0]) + 3 * panel.period)
    shifts = np.array([-1, -0.2, 0.5])
    exact = np.array([simulation.expected_total(*(indices + each)) for each in shifts])
    found = FittedRows(panel, index).response(None).ratio(shifts, shifts)
    np.testing.assert_allclose(found - 1, exact / simulation.expected_total(*indices) - 1, rtol=0.02)


def test_each_areas_response_is_near_its_own_and_they_add_up_to_the_total():
    cells, indices = draw_cells(np.random.default_rng(0), 6000)
    panel = as_panel(cells, False)
    fitted = FittedRows(panel, with_period_effects("logit", panel, panel.within(indices[0])))
    rows = np.flatnonzero((panel.period == 6) & (panel.outcome > 0))
    areas, counts, shifts = panel.group[rows], panel.outcome[rows], 0.4 * SLOPES[:, None]
    total = fitted.response(6)
    split = fitted.by_group(6, total)
    found = split.ratios(areas, *shifts)[0] - 1
    exact = np.array([true_growth(indices[:, [row]], 0.4) for row in rows])
    assert np.average(found, weights=counts) == pytest.approx(total.ratio(*shifts)[0] - 1, rel=1e-9)
    assert (found < 0).all()
    assert np.sqrt(np.mean((found - exact) ** 2)) < 0.3 * -exact.mean()
    past = panel.outcome.reshape(-1, 7)[:, :6].sum(axis=1)
    for chosen in (past <= 1, past >= 8):
        expected = np.average(exact, weights=counts * chosen[areas])
        assert split.together(chosen).ratio(*shifts)[0] - 1 == pytest.approx(expected, rel=0.12)


def test_the_total_elasticity_is_not_the_elasticity_at_the_means():
    panel, indices = simulation.draw_with_indices(np.random.default_rng(0), MonteCarlo(areas=20_000))
    truth = simulation.true_total_elasticity(indices, panel.columns[:, 0], -0.3, -0.3)
    fit = HurdleFit.of(panel, "price", ("logit", "count"), "linear")
    assert truth == pytest.approx(-1.455, abs=0.01)
    assert fit.total_elasticity() == pytest.approx(truth, abs=2 * fit.totals.elasticity()[1])
    assert fit.elasticity() / fit.total_elasticity() == pytest.approx(1.611 / 1.455, rel=0.02)


def test_two_sample_iv_is_two_stage_least_squares_when_every_price_is_known():
    cells = draw_cells(np.random.default_rng(0), 500)[0]
    roles = {"endogenous": PRICE, "instruments": INSTRUMENTS[:1], "group": "block_group", "period": "year"}
    expected = iv(cells, "installations", [PRICE, "solarize", "income_1000_usd"], cluster="town", **roles)
    panel = as_panel(cells, False)
    found = TwoSample.of(replace(panel, columns=panel.columns[:, :-1], instruments=panel.instruments[:1])).fit("linear")
    pd.testing.assert_frame_equal(pd.DataFrame(found.summary()), pd.DataFrame(expected.summary()), rtol=1e-6)


def test_every_model_agrees_with_the_one_that_sees_the_empty_cells_prices():
    cells = draw_cells(np.random.default_rng(0), 12_000)[0]
    full = HurdleFit.of(as_panel(cells, False), PRICE, MODELS, "linear")
    gaps = HurdleFit.of(as_panel(cells, True), PRICE, MODELS, "linear", "two_sample")
    for model in MODELS:
        assert gaps.fits[model].values[0] == pytest.approx(full.fits[model].values[0], rel=0.04), model
    assert gaps.logit.values[0] == pytest.approx(-0.201, abs=2 * gaps.logit.std_errors()[PRICE])


def test_the_markets_settings(tmp_path):
    job = solarcompute.example("hurdle", tmp_path / "job")

    def run(name, **market):
        found = run_serial(job, tmp_path / name, bootstrap__replications=0, market=market)
        change = found["policies"].set_index("policy").loc["half_rebate"]
        return found["market"].iloc[0], change.installations_change_pct / 100, change.price_change_usd_per_w

    today, fitted, rise = run("fitted")
    paper, straight, _ = run("paper", method="paper")
    assert (today.method, paper.method) == ("fitted", "paper")
    assert straight == pytest.approx(paper.elasticity * rise / paper.price_usd_per_w)
    assert run("given", elasticity=-1)[1] == pytest.approx(-rise / today.price_usd_per_w)
    # At lower prices more areas are sure to install, but counts are less truncated, so the response is much the same.
    lower = run("lower", price_usd_per_w=today.price_usd_per_w - rise)[1]
    assert straight < fitted != lower == pytest.approx(fitted, abs=0.02)
