import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize

from solarcompute import InputError, NumericalError
from solarcompute.estimators import tobit
from tests.plain.tobit import row_logliks

BETA = np.array([0.5, 1.0, -0.7, 0.0])


def sample(seed, rows=600, lower=0.0, upper=2.0):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(rows), rng.normal(size=(rows, 3)) + rng.normal(size=(rows, 1))])
    return x, np.clip(x @ BETA + 0.8 * rng.normal(size=rows), lower, upper)


@pytest.mark.parametrize("case", ["tobit_affairs", "tobit_tmy3_cloud"])
def test_it_matches_r(shared_data, case):
    folder = shared_data / "reference" / case
    expected, data = (
        json.loads((folder / "expected.json").read_text()),
        pd.read_csv(folder / "data.csv").assign(const=1),
    )
    fit = tobit(
        data[expected["outcome"]], data[expected["regressors"]], lower=expected["lower"], upper=expected["upper"]
    )
    assert fit.coefficients.to_dict() == pytest.approx(expected["coefficients"], rel=1e-6)
    assert fit.sigma == pytest.approx(expected["sigma"], rel=1e-6)
    assert fit.loglik == pytest.approx(expected["log_likelihood"], abs=1e-6)
    assert fit.std_errors("hessian").to_dict() == pytest.approx(expected["se_hessian"], rel=1e-6)
    assert fit.std_errors("sandwich").to_dict() == pytest.approx(expected["se_sandwich"], rel=1e-6)
    np.testing.assert_allclose(fit.covariance(), expected["vcov_hessian"], rtol=1e-6)
    assert (fit.rows_below, fit.rows_above) == (expected["n_left"], expected["n_right"])


def test_it_recovers_the_truth():
    x, y = sample(1, rows=50_000)
    summary = tobit(y, x, upper=2).summary()
    assert (np.abs(summary.estimate - np.append(BETA, np.log(0.8))) < 3.5 * summary.std_error).all()
    assert summary.std_error.max() < 0.01


def test_without_limits_it_is_least_squares():
    x, y = sample(2, lower=-np.inf, upper=np.inf)
    fit, (beta, (squares,), *_) = tobit(y, x, lower=None), np.linalg.lstsq(x, y)
    np.testing.assert_allclose(fit.coefficients, beta, atol=1e-12)
    assert fit.sigma == pytest.approx(np.sqrt(squares / len(y)), rel=1e-12)


@given(seed=st.integers(0, 10**6), bounded=st.sets(st.sampled_from([0, 1, 2, 3])))
def test_it_matches_a_general_solver_with_row_limits_weights_and_signs(seed, bounded):
    rng = np.random.default_rng(seed)
    lower, upper, weights = rng.uniform(-1, 0.3, 150), rng.choice([1.5, 2.5, np.inf], 150), rng.gamma(1, 1, 150)
    x, y = sample(seed, 150, lower, upper)
    fit = tobit(y, x, lower=lower, upper=upper, weights=weights, nonnegative=[f"x{k}" for k in bounded])

    def loss(p):
        return -weights @ row_logliks(p[:-1], p[-1], x, y, lower, upper)

    bounds = [(0 if k in bounded else None, None) for k in range(5)]
    general = minimize(loss, np.zeros(5), method="L-BFGS-B", jac="3-point", bounds=bounds, tol=1e-14)
    found = np.append(fit.coefficients, np.log(fit.sigma))
    assert fit.loglik == pytest.approx(-loss(found), abs=1e-9)
    assert fit.loglik >= -general.fun - 1e-9
    np.testing.assert_allclose(found, general.x, atol=1e-5)


def test_weighted_covariances_match_finite_differences():
    x, y = sample(3, rows=300)
    weights = np.random.default_rng(3).gamma(2, 1, 300)
    fit = tobit(y, x, upper=2, weights=weights)
    top, steps = np.append(fit.coefficients, np.log(fit.sigma)), 1e-4 * np.eye(5)

    def scores(p):
        rows = [[row_logliks(q[:-1], q[-1], x, y, 0, 2) for q in (p + step, p - step)] for step in steps]
        return np.array([weights * (up - down) / 2e-4 for up, down in rows])

    inverse = np.linalg.inv(-approx_fprime(top, lambda p: scores(p).sum(axis=1), 1e-6))
    np.testing.assert_allclose(fit.covariance("hessian"), inverse, atol=1e-7)
    np.testing.assert_allclose(fit.covariance("sandwich"), inverse @ scores(top) @ scores(top).T @ inverse, atol=1e-7)


def test_whole_weights_are_repeated_rows():
    x, y = sample(4)
    counts = np.random.default_rng(4).poisson(1, len(y))
    weighted, repeated = tobit(y, x, upper=2, weights=counts), tobit(y.repeat(counts), x.repeat(counts, 0), upper=2)
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), atol=1e-9)
    assert weighted.loglik == pytest.approx(repeated.loglik, abs=1e-8)


def test_a_warm_start_saves_steps_and_a_poor_one_still_arrives():
    x, y = sample(5)
    cold = tobit(y, x, upper=2)
    warm, poor = (tobit(y, x, upper=2, start=start) for start in (cold, ([40, -30, 20, 9], 0.01)))
    assert warm.iterations == 1 < cold.iterations
    np.testing.assert_allclose([warm.coefficients, poor.coefficients], [cold.coefficients] * 2, atol=1e-8)


def test_units_do_not_matter():
    x, y = sample(6)
    plain, scaled = tobit(y, x, upper=2), tobit(1e9 + 1e6 * y, x * [1, 1e-7, 1e7, 1], lower=1e9, upper=1e9 + 2e6)
    np.testing.assert_allclose(scaled.coefficients[1:], plain.coefficients[1:] * [1e13, 0.1, 1e6], rtol=1e-7)


def test_a_coefficient_held_at_zero_has_no_standard_error():
    x, y = sample(7)
    fit = tobit(y, x, upper=2, nonnegative=["x2"])
    assert fit.coefficients["x2"] == 0
    assert fit.std_errors().isna().tolist() == [False, False, True, False, False]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda x, y: {"outcome": np.zeros(len(y))}, NumericalError, "No row lies between"),
        (lambda x, y: {"outcome": np.clip(x @ BETA, 0, 2)}, NumericalError, "no maximum"),
        (lambda x, y: {"regressors": np.c_[x, (y == 0) & (x[:, 3] > 1)]}, NumericalError, "no maximum"),
        (lambda x, y: {"max_iterations": 1}, NumericalError, "did not converge in 1"),
        (lambda x, y: {"regressors": np.c_[x, 2 * x[:, 1]]}, InputError, "x4 repeats other columns"),
        (lambda x, y: {"outcome": np.r_[y[:5], np.nan, y[6:]]}, InputError, "outcome, position 5"),
        (lambda x, y: {"weights": -np.ones(len(y))}, InputError, "negative"),
        (lambda x, y: {"outcome": pd.Series(y)[::-1], "regressors": pd.DataFrame(x)}, InputError, "index differs"),
        (lambda x, y: {"lower": 3}, InputError, "not below"),
        (lambda x, y: {"outcome": y[1:]}, InputError, "600 rows"),
    ],
)
def test_it_refuses_what_it_cannot_fit(change, error, words):
    x, y = sample(8)
    with pytest.raises(error, match=words):
        tobit(**{"outcome": y, "regressors": x, "upper": 2, **change(x, y)})
