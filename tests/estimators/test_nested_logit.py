import json

import numpy as np
import pandas as pd
import pytest

from solarcompute import InputError
from solarcompute.estimators import nested_logit
from solarcompute.estimators.demand.nested import Inversion, Sales
from solarcompute.estimators.demand.nested_logit import draws_by_group
from tests.plain.demand import INSTRUMENTS, TRUTH, ours, plain_shares, pyblp_problem, sales, theirs


@pytest.mark.parametrize(("steps", "block"), [(1, "2sls"), (2, "gmm_two_step")])
def test_the_nevo_reference(shared_data, steps, block):
    folder = shared_data / "reference" / "nested_logit_nevo"
    data, expected = pd.read_csv(folder / "data.csv"), json.loads((folder / "expected.json").read_text())
    roles = {"instruments": list(data.filter(like="demand_")), "nest": "nesting_ids", "intercept": False}
    found = nested_logit(data, "shares", "prices", "market_ids", steps=steps, **roles)
    np.testing.assert_allclose(found.fit.values, list(expected[block]["coefficients"].values()), rtol=1e-9)
    np.testing.assert_allclose(found.fit.std_errors(), list(expected[block]["se_robust"].values()), rtol=1e-9)
    assert found.fit.diagnostics["objective"] == pytest.approx(expected[block]["objective"], rel=1e-9)
    if steps == 1:
        return
    after = expected["post_estimation"]
    np.testing.assert_allclose(found.products["own_elasticity"], after["own_price_elasticities"], rtol=1e-8)
    for name, rows in data.groupby("market_ids"):
        market, firms = found.markets[name], rows["firm_ids"].to_numpy()
        assert market.surplus == pytest.approx(after["consumer_surplus_by_market"][name], rel=1e-8)
        bertrand = -np.linalg.solve(market.jacobian.T * (firms[:, None] == firms), market.shares)
        np.testing.assert_allclose(bertrand / rows["prices"], np.array(after["markups_lerner"])[rows.index], rtol=1e-8)


def test_random_coefficients_match_pyblp():
    import pyblp

    data, incomes = sales(0, markets=36)
    found = ours(data, incomes, ["size"])
    peer = theirs(
        pyblp_problem(data, incomes, ["size"]), [-0.5, 0.05, 0.75], pyblp.Iteration("squarem", {"atol": 1e-13})
    )
    np.testing.assert_allclose(found.fit.values, [*np.diag(peer.pi), peer.rho.item(), peer.beta.item()], rtol=1e-5)
    errors = [*np.diag(peer.pi_se), peer.rho_se.item(), peer.beta_se.item()]
    np.testing.assert_allclose(found.fit.std_errors("gmm"), errors, rtol=1e-5)
    clusters = found.fit.diagnostics["clusters"]  # pyblp has no factor for their number
    np.testing.assert_allclose(found.fit.std_errors() * np.sqrt(1 - 1 / clusters), errors, rtol=1e-5)
    assert found.fit.diagnostics["hansen_j"] == pytest.approx(peer.objective.item(), rel=1e-5)
    np.testing.assert_allclose(found.products["mean_utility"], peer.delta.ravel(), rtol=1e-5)
    jacobians, diversions, shares = (
        peer.compute_demand_jacobians(),
        peer.compute_diversion_ratios(),
        peer.compute_shares(),
    )
    for market, rows in data.groupby("market").indices.items():
        np.testing.assert_allclose(found.markets[market].shares, shares[rows, 0], rtol=1e-5)
        np.testing.assert_allclose(found.markets[market].jacobian, jacobians[rows, : len(rows)], rtol=1e-5)
        np.testing.assert_allclose(found.products["outside_diversion"][rows], np.diag(diversions[rows]), rtol=1e-5)


def test_it_recovers_the_truth_from_rows_in_any_order():
    data, incomes = sales(1, markets=450)
    found, shuffled = (ours(rows, incomes, ["size"]) for rows in (data, data.sample(frac=1, random_state=0)))
    assert found.fit.terms == tuple(TRUTH)
    assert (np.abs(found.fit.values - list(TRUTH.values())) < 3 * found.fit.std_errors()).all()
    assert found.fit.std_errors()["price"] < 0.03
    pd.testing.assert_frame_equal(shuffled.products.sort_index(), found.products, rtol=1e-6)


@pytest.mark.parametrize("parameters", [[-0.6, 0.1, 0.8], [-3, -0.5, 0.985], [0.2, 0.0, 0.0]])
def test_the_inversion_and_its_derivatives(parameters):
    data, incomes = sales(2, markets=8)
    draws = draws_by_group(incomes["market"].to_numpy(), incomes["income"].to_numpy(), np.ones(len(incomes)), 8)
    market, share, price, size = (data[name].to_numpy() for name in ("market", "share", "price", "size"))
    inversion, at = (
        Inversion(Sales(market, share, price, {}, {}, draws, np.arange(8)), {"size": size}),
        np.array(parameters),
    )
    slopes = inversion(at)[1]
    np.testing.assert_allclose(
        np.concatenate([each.shares for each in inversion.utilities(at).choices()]), share, rtol=1e-9
    )
    differences = [(inversion(at + step)[0] - inversion(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(slopes, np.transpose(differences), rtol=1e-4, atol=1e-5)


def test_the_cournot_markup_is_the_slope_of_inverse_demand():
    from scipy.optimize import root

    data, incomes = sales(3, interaction=0)
    found, rows, income = (
        ours(data, incomes),
        data.query("market == 0"),
        incomes.query("market == 0")["income"].to_numpy(),
    )
    mean, (alpha, nesting, _) = found.products["mean_utility"][rows.index].to_numpy(), found.fit.values

    def price_at(factor):
        target = np.log(rows["share"].to_numpy()) + np.log(factor) * (np.arange(len(rows)) == 0)

        def miss(price):
            return np.log(plain_shares(mean[:, None] + alpha * price[:, None] / income, nesting)) - target

        return root(miss, rows["price"].to_numpy(), tol=1e-13).x[0]

    assert (price_at(1 - 1e-4) - price_at(1 + 1e-4)) / 2e-4 == pytest.approx(
        found.products["cournot_markup"][0], rel=1e-6
    )


def test_what_the_data_cannot_support_is_said():
    data, _ = sales(4)
    noise = data.assign(**dict(zip("ab", np.random.default_rng(0).normal(size=(2, len(data))), strict=True)), one=1.0)

    def fit(rows=noise, instruments=INSTRUMENTS, **roles):
        return nested_logit(rows, "share", "price", "market", instruments=instruments, **roles).fit

    weak = fit(instruments=["a", "b"]).warnings[0]
    assert "instruments are weak" in weak
    assert (weak.severity, weak.code) == ("caution", "weak_instruments")
    with_idle = fit(instruments=[*INSTRUMENTS, "one"])
    assert "'one' adds nothing" in with_idle.warnings[0]
    assert "\nNote: The instrument 'one'" in repr(with_idle)
    assert "<strong>Note:</strong> The instrument" in with_idle._repr_html_()
    assert "3 clusters cannot weight" in fit(cluster="year").warnings[0]
    with pytest.raises(InputError, match="only 1 vary"):
        fit(instruments=["cost", "one"])
    with pytest.raises(InputError, match=r"row 0: the shares of its market sum to"):
        fit(data.assign(share=0.5))
