import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from solarcompute import NumericalError
from solarcompute.estimators.dynamics.lasso import Logit, Selection, lasso


def problem(rows, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(12, rows)) + 0.7 * rng.normal(size=rows)
    x = (x - x.mean(axis=1, keepdims=True)) / x.std(axis=1, keepdims=True)
    return x, (rng.random(rows) < expit(-1 + x[2] - 0.8 * x[7])).astype(float)


def peer(x, y, penalty):
    return LogisticRegression(C=1 / (penalty * len(y)), l1_ratio=1, solver="saga", tol=1e-9, max_iter=10_000).fit(
        x.T, y
    )


@pytest.mark.parametrize("penalty", [0.05, 0.01, 0.001])
def test_the_lasso_matches_scikit_learn(penalty):
    x, y = problem(500)
    found = lasso(np.vstack([np.ones(500), x]), y, np.full(500, 1 / 500), np.zeros(13), penalty)
    expected = peer(x, y, penalty)
    np.testing.assert_allclose(found, [*expected.intercept_, *expected.coef_[0]], atol=1e-5)
    assert list(found[1:] != 0) == list(expected.coef_[0] != 0)


def test_cross_validation_finds_the_true_regressors():
    (x, y), fold = problem(1500), np.arange(1500) % 5
    found = Selection.by_cross_validation(x * np.arange(1, 13)[:, None] + 5, y, fold)
    assert {2, 7} <= set(found.chosen) and len(found.chosen) < 12
    best, chance = np.argmin(found.deviances), np.empty(1500)
    for each in range(5):
        fit = peer(x[:, fold != each], y[fold != each], found.penalties[best])
        chance[fold == each] = fit.predict_proba(x[:, fold == each].T)[:, 1]
    assert found.deviances[best] == pytest.approx(2 * log_loss(y, chance), rel=1e-5)


def test_the_refit_matches_statsmodels_and_survives_separation():
    x, y = problem(500)
    found, expected = Logit.fit(3 * x + 1, y), sm.Logit(y, sm.add_constant(3 * x.T + 1)).fit(disp=False)
    np.testing.assert_allclose([found.intercept, *found.slopes], expected.params, atol=1e-7)
    never = np.vstack([x, (y == 0) & (np.arange(500) < 30)])
    assert Logit.fit(never, y).chance(never)[never[-1] == 1].max() < 1e-6
    with pytest.raises(NumericalError, match="each outcome"):
        Logit.fit(x, 0 * y)
