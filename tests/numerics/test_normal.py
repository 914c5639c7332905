import numpy as np
from scipy import special, stats

from solarcompute.numerics import normal

GRID = np.concatenate([np.linspace(-23, 23, 4001), [-1e-300, 0.0, 1e-300]])


def test_the_cdf_and_its_integral_match_scipy():
    cdf, ramp = np.array([normal.cdf_and_ramp(z) for z in GRID]).T
    np.testing.assert_allclose(cdf, special.ndtr(GRID), rtol=1e-12)
    np.testing.assert_allclose(ramp, GRID * special.ndtr(GRID) + stats.norm.pdf(GRID), rtol=1e-12, atol=1e-14)


def test_the_log_cdf_is_accurate_far_into_both_tails():
    points = np.concatenate([GRID, -np.logspace(1.5, 8, 30), np.logspace(1.5, 8, 30)])
    log_cdf, slope = np.array([normal.log_cdf_and_slope(z) for z in points]).T
    np.testing.assert_allclose(log_cdf, special.log_ndtr(points), rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(slope, np.sqrt(2 / np.pi) / special.erfcx(-points / np.sqrt(2)), rtol=1e-12, atol=1e-100)
