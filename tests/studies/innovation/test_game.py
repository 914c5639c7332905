from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit, logsumexp

from solarcompute import NumericalError
from solarcompute.estimators.dynamics.lasso import Logit
from solarcompute.studies.innovation.example import GAME
from solarcompute.studies.innovation.model import cournot, equilibrium, forward, improvements, investing, values
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.investing import Candidates, firm_states
from solarcompute.studies.innovation.model.primitives import Beliefs, Game, Improvements
from solarcompute.studies.innovation.settings import ForwardSimulation
from tests.plain.forward import forward_sums, joined

LEVELS, COST, SCALE = np.array([0.1, 0.15, 0.2]), 9e6, 4e6
LADDER = Game(
    np.array([-1.5]), -0.3, Beliefs(np.array([0.0, 4.0]), np.zeros(2), np.zeros(2)), Improvements(1e14, 0.05, 0.2), 0.9
)
STATES = Sample(np.array(list(product(LEVELS, LEVELS))), np.tile([0.0, 4.0], (9, 1)))


def best_responses(costs, elasticity):
    """Each firm in turn maximises its own profit on inverse demand."""
    sold = np.full(len(costs), (1.5 * costs.mean()) ** elasticity / len(costs))
    for firm in list(range(len(costs))) * 150:
        others = sold.sum() - sold[firm]

        def marginal(own, firm=firm, others=others):
            return (own + others) ** (1 / elasticity) * (1 + own / (own + others) / elasticity) - costs[firm]

        sold[firm] = (
            sold[firm] + (optimize.brentq(marginal, 1e-12, 1e3, xtol=1e-15) if marginal(1e-12) > 0 else 0)
        ) / 2
    return sold


@given(st.lists(st.floats(0.5, 2), min_size=2, max_size=6), st.floats(-3, -0.7))
def test_cournot_matches_best_responses(costs, elasticity):
    costs = np.array(costs)
    sold = best_responses(costs, elasticity)
    price = sold.sum() ** (1 / elasticity)
    assert cournot.price(costs, elasticity) == pytest.approx(price, rel=1e-7)
    np.testing.assert_allclose(cournot.shares(costs, elasticity), sold / sold.sum(), atol=1e-7)
    np.testing.assert_allclose(
        cournot.profits_usd(costs, np.zeros(1), [elasticity]) / 1e6, (price - costs) * sold, atol=1e-7
    )


@pytest.mark.parametrize(("costs", "elasticity", "active"), [([1, 1.05, 1.1, 2, 3], -1.5, 3), ([0.5, 2, 2.1], -2, 1)])
def test_dear_firms_drop_out(costs, elasticity, active):
    shares, sold = cournot.shares(np.array(costs), elasticity), best_responses(np.array(costs), elasticity)
    assert np.count_nonzero(shares) == active
    np.testing.assert_allclose(shares, sold / sold.sum(), atol=1e-9)


def exact(*ladders):
    """Value iteration for two firms on their ladders: the states, and each firm's values and log odds of investing."""
    efficiency = np.array(list(product(*ladders)))
    states, shape = Sample(efficiency, np.tile([0.0, 4.0], (len(efficiency), 1))), tuple(map(len, ladders))
    profits = LADDER.profits_usd(efficiency, states.exogenous).T.reshape(2, *shape)
    value, index, up = 0 * profits, 0 * profits, [np.minimum(np.arange(count) + 1, count - 1) for count in shape]
    for firm in [0, 1] * 500:
        rival = 1 - firm
        ahead = 0.9 * (value[firm] + expit(index[rival]) * (value[firm].take(up[rival], rival) - value[firm]))
        raised = value[firm].take(up[firm], firm)
        choices = (
            np.array([ahead, 0.9 * (raised + expit(index[rival]) * (raised.take(up[rival], rival) - raised)) - COST])
            / SCALE
        )
        value[firm], index[firm] = (
            profits[firm] + SCALE * (np.euler_gamma + logsumexp(choices, axis=0)),
            choices[1] - choices[0],
        )
    assert np.ptp(index) > 1  # a game in which the state matters
    return states, value.reshape(2, -1).T, index.reshape(2, -1).T


def test_policy_iteration_matches_exact_dynamic_programming():
    """The game has no more states than the basis can tell apart, so nothing is lost to approximation."""
    states, value, index = exact(LEVELS, [0.17, 0.2])
    found = equilibrium.solve(LADDER, COST, SCALE, states, np.zeros(index.shape))
    np.testing.assert_allclose(found.strategy.index(LADDER, states.efficiency, states.exogenous), index, atol=1e-5)
    own = equilibrium.Bellman(LADDER, states, COST, SCALE).improve(index.ravel())[1]
    np.testing.assert_allclose(SCALE * own, value.ravel(), rtol=1e-6)


def test_forward_simulation_matches_exact_dynamic_programming():
    _, value, index = exact(LEVELS, LEVELS)
    candidates = Candidates(firm_states(STATES.efficiency, STATES.exogenous).reshape(5, -1))
    weights = np.linalg.lstsq(np.vstack([np.ones(18), candidates.terms()]).T, index.ravel())[0]
    rule = candidates.rule(Logit(weights[0], weights[1:], 0.0), np.arange(len(weights) - 1))
    np.testing.assert_allclose(
        investing.index(rule, firm_states(STATES.efficiency, STATES.exogenous)), index, atol=1e-9
    )
    settings, none = (
        ForwardSimulation(paths=10_000, quarters=100, simulated_states=0),
        Sample(np.zeros((0, 2)), np.zeros((0, 2))),
    )
    parts = values.simulate_forward(LADDER, rule, STATES, none, settings, np.random.default_rng(0))
    np.testing.assert_allclose(np.array([1, -COST, SCALE]) @ parts[:, :, 0], value[:, 0], rtol=0.004)
    returns = values.Returns.of(LADDER, rule, STATES, settings, np.random.default_rng(0))
    np.testing.assert_allclose(returns.estimate(expit(index)[:-1])[:2], [COST, SCALE], rtol=0.03)
    with pytest.raises(NumericalError, match="no positive shock scale"):
        returns.estimate(1 - expit(index)[:-1])


def test_the_kernel_matches_its_numpy_twin():
    rng, game = (
        np.random.default_rng(0),
        replace(GAME, improvements=Improvements(2.0, 0.02, 0.33), elasticities=np.array([-3, -1.5, -0.8, -0.4])),
    )
    efficiency, exogenous = rng.uniform(0.1, 0.3, (5, 15)), GAME.beliefs.means + rng.normal(0, 0.3, (5, 5))
    rule = Candidates(firm_states(efficiency, exogenous).reshape(8, -1)).rule(
        Logit(-1.0, rng.normal(0, 0.2, 31), 0.0), np.arange(31)
    )
    blocks = list(forward.blocks(game, rng, 15, 40, 45))
    ours = sum(forward.block_sums(game, rule, *block, efficiency, exogenous) for block in blocks)
    np.testing.assert_allclose(
        ours, forward_sums(game, rule, joined(blocks), efficiency, exogenous), rtol=1e-9, atol=1e-3
    )
    first = forward.block_sums(game, rule, *next(forward.blocks(game, rng, 15, 1, 1)), efficiency, exogenous)[0]
    np.testing.assert_allclose(first, game.profits_usd(efficiency, exogenous), rtol=1e-9)
    assert (cournot.shares(efficiency**-0.18, -3) == 0).any()


def test_the_cubics_expectations_match_draws():
    rng = np.random.default_rng(0)
    states, sds = rng.normal(size=(5, 400, 3)), np.array([0.5, 0.8])
    states[3:] = states[3:, :, :1]

    def cubic(x):
        return x[0] * x[3] ** 2 + x[4] ** 3 - x[1] * x[3] * x[4] + x[2] ** 2

    found = values.Cubic(states, cubic(states)[None]).expected(states[:3, :2, :, None], states[3:, :2, 0].T, sds)[0]
    points, weights = np.polynomial.hermite_e.hermegauss(3)
    shocks = [
        (np.array([0, 0, 0, a * sds[0], b * sds[1]]), u * v)
        for (a, u), (b, v) in product(zip(points, weights / weights.sum(), strict=True), repeat=2)
    ]
    np.testing.assert_allclose(
        found, sum(weight * cubic(states[:, :2] + shock[:, None, None]) for shock, weight in shocks), atol=1e-6
    )


def test_steps_are_fitted_and_tested():
    rng = np.random.default_rng(0)
    steps = rng.gamma(2, 0.002, (60, 10)) * (rng.random((60, 10)) < 0.4)
    found, (shape, _, scale) = improvements.fit_gamma(steps[steps > 0], 1.0), stats.gamma.fit(steps[steps > 0], floc=0)
    np.testing.assert_allclose([found.shape, found.mean], [shape, shape * scale], rtol=1e-6)
    points, weights = found.quadrature()
    assert weights @ points**4 == pytest.approx(stats.gamma.moment(4, shape, scale=scale))
    alike, unlike = (improvements.checks(0.1 + each.cumsum(axis=0)) for each in (steps, steps * np.arange(1, 11) / 5))
    assert alike["kruskal_by_firm_p_value"] > 0.05 and alike["aic_gamma"] < alike["aic_lognormal"]
    assert unlike["kruskal_by_firm_p_value"] < 1e-6 and unlike["serial_correlation"] > 0.2


def test_an_iteration_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(equilibrium, "_MOST_ITERATIONS", 2)
    with pytest.raises(NumericalError, match="did not converge in 2 steps"):
        equilibrium.solve(LADDER, COST, SCALE, STATES, np.zeros((9, 2)))
