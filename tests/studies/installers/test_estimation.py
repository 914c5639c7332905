from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from solarcompute import NumericalError
from solarcompute.estimators.demand.nested import Incomes
from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.incomes import income_nodes
from solarcompute.studies.installers.model.supply.costs import CostMoments
from solarcompute.studies.installers.model.supply.entry import EntryFit
from solarcompute.studies.installers.model.supply.estimation import SupplyFit, learning_terms
from solarcompute.studies.installers.model.supply.exit_policy import Terms
from solarcompute.studies.installers.model.supply.states import State, States, draw_donors
from solarcompute.studies.installers.model.supply.values import Bellman, exit_probabilities, fit_scrap
from tests.studies.installers.worlds import world

VARIANTS = {
    "county": ({"spillovers": "county"}, {"spillovers": [0.06, 0.02]}),
    "manufacturer": ({"spillovers": "manufacturer"}, {"spillovers": [0.06, 0.02]}),
    "forgetting": ({"forgetting": True}, {"retention": 0.95}),
    "omega": ({"markdown": "omega", "fixed_spillovers": [0.8]}, {"spillovers": [0.8], "base_cost": 2.1}),
    "scale": ({"scale_state": True}, {}),
    "instruments": (
        {
            "moments": "instruments",
            "instruments": ["hardware_usd_per_w", "installations_elsewhere"],
            "fixed_spillovers": [0.02],
        },
        {"trend": 0.01},
    ),
}


@pytest.fixture(scope="module")
def sample():
    source = world(counties=10)
    panel = source.panel(source.first_industry())
    return source, panel, first_stage.Position.at(panel, first_stage.sales_of(panel, source.settings.demand), -0.6, 0.9)


@pytest.mark.parametrize("name", VARIANTS)
def test_each_specification_recovers_its_truth(name):
    source = world(2, 16, {"moments": "innovations"} | VARIANTS[name][0], **VARIANTS[name][1])
    panel = source.panel(source.settled_industry())
    position = first_stage.Position.at(panel, first_stage.sales_of(panel, source.settings.demand), -0.6, 0.9)
    fit = SupplyFit.of(panel, position, source.settings, np.arange(11))
    truth = learning_terms(source.learning, source.settings.supply)
    for term, value in zip(fit.costs.std_errors, fit.costs.free, strict=True):
        if term in truth:
            assert (
                abs(value - (np.log(truth[term]) if "spillover" in term else truth[term]))
                < 3.5 * fit.costs.std_errors[term]
            ), term
    assert fit.estimates()["supply", "initial_cost"] == pytest.approx(truth["initial_cost"], rel=0.1)


@pytest.mark.parametrize(
    "supply", [{"moments": "innovations", "spillovers": "county", "forgetting": True}, VARIANTS["instruments"][0]]
)
def test_the_cost_moments_derivatives(sample, supply):
    costs = np.random.default_rng(0).normal(2, 0.1, len(sample[1]))
    moments = CostMoments(sample[1], world(supply=supply).settings.supply, costs)
    known = {"typical_cost": 1.5, "learning_exponent": -0.7, "retention": 0.9, "serial_correlation": 0.6, "trend": 0.02}
    at = np.array([known.get(term, -3.0) for term in moments.terms])
    steps = [
        moments.residuals(at + step, costs) - moments.residuals(at - step, costs) for step in 1e-6 * np.eye(len(at))
    ]
    np.testing.assert_allclose(moments.slopes(at, costs), np.transpose(steps) / 2e-6, atol=1e-7)


def test_values_match_the_closed_form_for_a_linear_profit(sample, monkeypatch):
    """With profit a + b x, x' = ρ x and a constant chance of exit, V = A + B x."""
    monkeypatch.setattr("solarcompute.studies.installers.model.supply.values.RIDGE", 1e-9)
    _, panel, position = sample
    states, x = States.of(panel, position, 1.0, False), np.random.default_rng(0).uniform(-1, 1, len(panel))
    states = replace(states, by_name=states.by_name | {"quality": State(x, 0.6 * x, np.full(len(x), 0.03))})
    donors = draw_donors(np.random.default_rng(0), panel, 11, 2000)
    bellman = Bellman(panel, states, donors, np.full(len(panel) + 2000, 0.05), 0.96)
    none, profits = np.zeros((2, len(panel))), bellman.predicted(100 + 30 * x)
    values = bellman.of_profits(profits, np.ones(len(profits)), none[0], none).plus(700, bellman.per_scrap)
    level, slope = (100 + 700 * 0.05 * (1 - np.log(0.05))) / (1 - 0.96 * 0.95), 30 / (1 - 0.96 * 0.95 * 0.6)
    np.testing.assert_allclose(values.continuation, 0.96 * (level + slope * 0.6 * x), rtol=1e-4)


def test_the_scrap_value_is_where_the_papers_iteration_ends():
    rng = np.random.default_rng(0)
    of_profits, per_scrap, scrap = rng.gamma(5, 60, 500), np.full(500, 2.4), 100.0
    exits = exit_probabilities(of_profits + 700 * per_scrap, 700) * rng.lognormal(0, 0.1, 500)
    for _ in range(200):
        worth = of_profits + scrap * per_scrap
        scrap = optimize.least_squares(
            lambda at, worth=worth: exits - np.exp(-worth / at), scrap, gtol=None, ftol=None
        ).x[0]
    assert fit_scrap(of_profits, per_scrap, exits) == pytest.approx(scrap, rel=1e-5)
    with pytest.raises(NumericalError, match=r"exit rate of 20\.0%"):
        fit_scrap(of_profits, per_scrap, np.full(500, 0.2))


def test_the_entry_cost_maximises_the_likelihood():
    rng = np.random.default_rng(0)
    pool, worth = rng.integers(1, 6, 100).astype(float), rng.gamma(9, 0.2, (100, 40))
    entered = rng.binomial(pool.astype(int)[:, None], 1 - np.exp(-worth / 2.7)).astype(float)

    def loss(cost):
        return -(entered * np.log(1 - np.exp(-worth / cost)) - (pool[:, None] - entered) * worth / cost).sum()

    found = EntryFit.of(entered, pool, worth).mean_cost_usd
    assert found == pytest.approx(optimize.minimize_scalar(loss, (1, 3, 9)).x, rel=1e-6)
    assert found == pytest.approx(2.7, rel=0.04)


def test_the_dynamic_check_recovers_forward_looking_buyers(sample):
    source, panel, _ = sample
    sales = first_stage.sales_of(panel, source.settings.demand)
    means = -3 - 0.6 * sales.prices_over_income
    inside = 0.2 * np.log(panel.totals(np.exp(means / 0.2)))
    waiting = np.zeros(panel.shape)
    for quarter in range(panel.shape[1] - 2, -1, -1):
        waiting[:, quarter] = 0.9 * np.logaddexp(waiting[:, quarter + 1], inside[:, quarter + 1])
    at = (panel.county, panel.quarter)
    shares = np.exp((means - inside[at]) / 0.2 + (inside - np.logaddexp(waiting, inside))[at])
    np.testing.assert_allclose(
        first_stage.fit_dynamic(panel, replace(sales, shares=shares), 0.9).values, [-0.6, 0.8], rtol=1e-7
    )


def test_states_and_exit_terms_are_the_papers(sample):
    _, panel, position = sample
    states, row = States.of(panel, position, 1.0, False), len(panel) // 2
    same_quarter, same_county = panel.quarter == panel.quarter[row], panel.county == panel.county[row]
    for where, rivals in {"county": same_county & (np.arange(len(panel)) != row), "elsewhere": ~same_county}.items():
        assert states.by_name[f"rival_quality_{where}"].now[row] == pytest.approx(
            position.quality[same_quarter & rivals].mean()
        )
    terms = Terms(panel, states.values()).values(states.values(), np.arange(len(panel)))
    assert len(states.by_name) == 11 and len(np.unique(terms, axis=0)) == 242 + sum(panel.shape)


def test_income_nodes_keep_the_draws_moments():
    levels = np.vstack([np.random.default_rng(0).lognormal(1, 0.6, 200), np.tile([2.0, 5.0], 100)])
    nodes = income_nodes(Incomes(levels, np.full(levels.shape, 1 / 200)), 6)
    for power in range(12):
        np.testing.assert_allclose(
            (nodes.weights * np.log(nodes.levels) ** power).sum(axis=1), (np.log(levels) ** power).mean(axis=1)
        )
