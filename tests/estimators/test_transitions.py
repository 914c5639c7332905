import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.interpolate import BSpline

from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.numerics.splines import Spline, quartile_knots


@pytest.mark.parametrize("groups", [1, 12])
def test_autoregressions_match_statsmodels_and_the_truth(groups):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(groups, 400))
    for t in range(1, 400):
        values[:, t] += np.arange(groups) + 0.7 * values[:, t - 1]
    group, period = np.indices(values.shape).reshape(2, -1)
    found = Autoregression.fit(values.ravel(), np.where(period > 0, np.arange(values.size) - 1, -1), group)
    data = pd.DataFrame({"after": values[:, 1:].ravel(), "before": values[:, :-1].ravel(), "group": group[period > 0]})
    errors = (
        {"cov_type": "cluster", "cov_kwds": {"groups": data["group"], "use_correction": False}} if groups > 1 else {}
    )
    peer = smf.ols("after ~ 0 + C(group) + before", data).fit(**errors)
    np.testing.assert_allclose([*found.intercepts, found.slope], peer.params, rtol=1e-9)
    assert found.shock_sd**2 == pytest.approx(peer.scale)
    assert found.slope_error == pytest.approx(peer.bse["before"] * np.sqrt(groups / max(groups - 1, 1)))
    assert found.slope == pytest.approx(0.7, abs=3 * found.slope_error)


def test_splines_match_scipy_and_their_expectations_match_integration():
    knots = quartile_knots(np.random.default_rng(0).lognormal(size=500))
    spline, means = Spline.on(knots), np.array([-1, 0.3, 1, 2.5, knots[-1] + 0.2])

    def plain(x):
        return BSpline.design_matrix(np.clip(x, knots[0], knots[-1]), np.pad(knots, 2, mode="edge"), 2).toarray().T[1:]

    np.testing.assert_allclose(spline.basis(means), plain(means), atol=1e-10)
    shocks = np.linspace(-9, 9, 100_001)
    weights = np.exp(-(shocks**2) / 2) / np.exp(-(shocks**2) / 2).sum()
    expected = np.transpose([plain(mean + 0.6 * shocks) @ weights for mean in means])
    np.testing.assert_allclose(spline.basis(means, 0.6), expected, atol=1e-7)
    assert np.isfinite(Spline.on(quartile_knots(np.zeros(9))).basis(means)).all()
