import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from solarcompute.numerics.quadratic import bounded_step


@given(seed=st.integers(0, 10**6), size=st.integers(1, 10))
def test_the_step_matches_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    matrix, target = rng.normal(size=(size + 2, size)) + rng.normal(size=(size + 2, 1)), rng.normal(size=size + 2)
    floor, step = rng.choice([-np.inf, 0.0, -0.1], size), np.empty(size)
    assert bounded_step(matrix.T @ matrix, matrix.T @ target, floor, np.ones(size, dtype=bool), step)
    np.testing.assert_allclose(step, lsq_linear(matrix, target, (floor, np.inf), "bvls", tol=1e-14).x, atol=1e-8)


def test_a_singular_problem_is_reported():
    assert not bounded_step(np.ones((2, 2)), np.ones(2), np.full(2, -np.inf), np.ones(2, dtype=bool), np.empty(2))
