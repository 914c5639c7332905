from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit

from solarcompute import NumericalError
from solarcompute.studies.innovation.example import COST_USD, GAME, SCALE_USD
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.equilibrium import Sample
from solarcompute.studies.innovation.model.race import kernels, solver
from solarcompute.studies.innovation.model.race.basis import Basis, Strategy, firm_states
from solarcompute.studies.innovation.model.race.paths import History
from tests.plain.race import cournot_price, expected_terms


def industries(count, firms, spread):
    rng = np.random.default_rng(0)
    sample = Sample(0.2 * rng.lognormal(0, spread, (count, firms)), GAME.beliefs.means + rng.normal(0, 0.2, (count, 5)))
    states = firm_states(GAME, sample.efficiency)
    return rng, sample, states, Basis.of(GAME, sample, states)


@pytest.mark.parametrize("elasticity", [-0.1, -1.5, -8])
def test_the_cournot_price_matches_numpy_however_many_firms_drop_out(elasticity):
    rng = np.random.default_rng(0)
    costs = rng.lognormal(0, rng.uniform(0, 1, (3, 200, 1)), (3, 200, 15))
    np.testing.assert_allclose(cournot.price(costs, elasticity), cournot_price(costs, elasticity), rtol=1e-13)


def test_a_quarter_matches_numpy():
    rng, sample, states, basis = industries(1000, 15, 0.3)
    strategy, outside = Strategy(basis, rng.normal(0, 0.05, kernels.TERMS)), basis.outside.terms(sample.exogenous)
    efficiency, uniform = sample.efficiency.T.copy(), rng.random((15, 1000))
    index, seen = strategy.play(GAME, efficiency, outside, uniform, priced=True)
    np.testing.assert_allclose(index.ravel(), strategy.coefficients @ basis.terms(states, outside), atol=1e-7)
    prices = [cournot_price(sample.efficiency**GAME.cost_elasticity, a) for a in GAME.elasticities]
    np.testing.assert_allclose(seen, [*prices, sample.efficiency.mean(axis=1), expit(index).mean(axis=0)], rtol=1e-9)
    steps = efficiency - sample.efficiency.T
    assert ((steps > 0) == (uniform < expit(index))).all() and (states[0] < 0).any()
    assert [steps[steps > 0].mean(), steps[steps > 0].std()] == pytest.approx([0.004, 0.004 / 2**0.5], rel=0.04)


def test_expectations_match_a_list_of_every_outcome():
    rng, sample, states, basis = industries(40, 4, 0.15)
    chances, outside, (steps, weights) = rng.random((4, 40)), np.ones((4, 40)), GAME.improvements.quadrature(2)
    costs = (sample.efficiency.T + np.append(0, steps)[:, None, None]) ** GAME.cost_elasticity
    shape, terms = basis.shape(GAME), basis.terms(states, outside)
    frozen = [np.ascontiguousarray(each) for each in (costs, chances)]
    for each in frozen:
        each.flags.writeable = False  # as the solver passes them, so that nothing is compiled again
    points = kernels.next_points(shape.elasticity, frozen[0], weights, frozen[1]).reshape(4, 6, -1)
    rows, tests, gains = np.empty(terms.shape), np.empty(terms.shape), np.empty((48, 160))
    kernels.bellman_rows(shape, 0.5, points, frozen[1].ravel(), np.ones((4, 160)), terms, rows, tests, gains)
    exact = terms - expected_terms(GAME, basis, sample.efficiency, chances, outside).reshape(terms.shape)
    assert np.linalg.norm(rows - exact) < 0.05 * np.linalg.norm(exact)
    np.testing.assert_allclose(tests, (terms + rows) / 2, atol=1e-12)


def test_the_outside_terms_expectations_match_draws():
    rng, sample, _, basis = industries(50, 4, 0.1)
    outside, state = replace(basis.outside, lowest=-9, highest=9), sample.exogenous[:1]
    drawn = outside.terms(GAME.beliefs.step(np.repeat(state, 40_000, axis=0), rng)).mean(axis=1)
    np.testing.assert_allclose(outside.terms(state, GAME.beliefs)[:, 0], drawn, atol=0.015)


def test_a_sample_that_does_not_settle_says_so(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_ROUNDS", 1)
    problem = solver.Problem(GAME, SCALE_USD, History(np.linspace(0.14, 0.16, 15), GAME.beliefs.means[None]), 0)
    with pytest.raises(NumericalError, match="did not settle in 1 rounds"):
        problem.solve(COST_USD, Strategy.constant(GAME, 0.0), 50)
