"""The conditional moments against enumeration, exact convolution and finite differences."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import gammaln, logsumexp, softmax

from solarcompute.estimators.panels.conditional import given_totals, poisson_given_totals
from solarcompute.numerics.jit import frozen


def ours(family, index, y, x=None):
    arrays = frozen(index), frozen(y), frozen([0, len(y)], np.int64), frozen(np.eye(len(y)) if x is None else x)
    return poisson_given_totals(*arrays) if family == "poisson" else given_totals(*arrays, family == "logit")


def assert_matches_enumeration(family, index, y):
    values = {"logit": range(2), "count": range(1, sum(y) + 1), "poisson": range(sum(y) + 1)}[family]
    histories = np.array([each for each in itertools.product(values, repeat=len(y)) if sum(each) == sum(y)])
    weights = histories @ index - gammaln(histories + 1).sum(axis=1)
    mean = softmax(weights) @ histories
    loglik, means, covariance = ours(family, index, y)
    if family != "poisson":
        assert loglik == pytest.approx(y @ index - logsumexp(weights), abs=1e-10)
    np.testing.assert_allclose(means, mean, atol=1e-11)
    np.testing.assert_allclose(covariance, (histories - mean).T * softmax(weights) @ (histories - mean), atol=1e-10)


@given(seed=st.integers(0, 10**6), periods=st.integers(2, 11), spread=st.sampled_from([0, 0.5, 3, 30]))
def test_the_logit_matches_enumeration(seed, periods, spread):
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.arange(periods) < rng.integers(1, periods)).astype(int)
    assert_matches_enumeration("logit", rng.normal(50, spread, periods), y)


@given(
    seed=st.integers(0, 10**6),
    periods=st.integers(2, 4),
    spread=st.sampled_from([0, 0.5, 3, 30, 300]),
    family=st.sampled_from(["count", "poisson"]),
)
def test_counts_match_enumeration(seed, periods, spread, family):
    rng = np.random.default_rng(seed)
    y = 1 + rng.multinomial(rng.integers(1, 12), np.ones(periods) / periods)
    assert_matches_enumeration(family, rng.normal(-50, spread, periods), y)


@pytest.mark.parametrize(
    ("family", "y"),
    [("count", [3000, 1, 950, 2, 40]), ("count", [1] * 59 + [2]), ("count", [6, 7] * 20), ("logit", [1, 0, 0] * 130)],
)
def test_large_groups_match_a_convolution_in_logs_and_finite_differences(family, y):
    rng, total, steps = np.random.default_rng(0), sum(y), np.arange(sum(y) + 1)
    index, direction = np.log(np.maximum(y, 1)) + rng.normal(0, 0.3, len(y)), rng.normal(size=(len(y), 1))
    ways = np.where(steps == 0, 0.0, -np.inf)
    for value in index:
        terms = [
            np.r_[np.full(k, -np.inf), ways[: total + 1 - k]] + k * value - gammaln(k + 1)
            for k in ([0, 1] if family == "logit" else steps[1:])
        ]
        ways = np.logaddexp.reduce(terms, axis=0)
    loglik, means, bent = ours(family, index, y, direction)
    assert loglik == pytest.approx(y @ index - ways[-1], rel=1e-12, abs=1e-10)
    up, down = (ours(family, index + sign * 1e-5 * direction[:, 0], y) for sign in (1, -1))
    assert (up[0] - down[0]) / 2e-5 == pytest.approx((y - means) @ direction[:, 0], rel=1e-6, abs=1e-6)
    np.testing.assert_allclose((up[1] - down[1]) / 2e-5, bent[:, 0], rtol=1e-6, atol=1e-7)
