"""Standard errors, intervals, the strength of instruments and printed warnings."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

from solarcompute import InputError
from solarcompute.estimators import hurdle, iv, logit, nested_logit, poisson, truncated_poisson
from solarcompute.estimators.inference.resampling import student_reach
from solarcompute.estimators.panels.panel import independent_columns
from tests.estimators.test_columns import MODELS, sample


def clustered(rng, clusters=5, size=40):
    """The regressor and the error each have a part that is common to a cluster. The true slope is 0.3."""
    town = np.arange(clusters * size) // size
    x, error = rng.normal(size=(2, len(town))) + 0.5 * rng.normal(size=(2, clusters))[:, town]
    counts = rng.poisson(np.exp(0.5 + 0.3 * x + 0.3 * error))
    return pd.DataFrame({"town": town, "x": x, "y": 0.3 * x + error, "count": counts})


def coverage(model, outcome, replications, **roles):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        [model(clustered(rng), outcome, ["x"], **roles).summary().iloc[-1] for _ in range(replications)]
    )
    return ((rows.ci_low < 0.3) & (rows.ci_high > 0.3)).mean()


def test_intervals_cover_with_five_clusters():
    assert 0.92 < coverage(iv, "y", 400, group="town") < 0.98


def test_clustered_intervals_match_statsmodels():
    import statsmodels.formula.api as smf

    data = clustered(np.random.default_rng(0))
    peer = smf.ols("y ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data.town}, use_t=True)
    fit = iv(data, "y", ["x"], cluster="town")
    np.testing.assert_allclose(fit.summary()[["ci_low", "ci_high"]], peer.conf_int())
    np.testing.assert_allclose(fit.summary("classical")[["ci_low", "ci_high"]], smf.ols("y ~ x", data).fit().conf_int())


@pytest.mark.parametrize("model", ["iv", "logit", "poisson", "truncated_poisson", "nested_logit"])
def test_five_clusters_give_four_degrees_of_freedom_and_singletons_add_none(model):
    data = sample().assign(area=lambda d: np.where(d.index < 500, d.index // 100, d.index))
    fit = MODELS[model](data, [], group="area", cluster="area")
    table = fit.summary()
    np.testing.assert_allclose((table.ci_high - table.estimate) / table.std_error, stats.t.ppf(0.975, 4))
    for shown in (repr(fit), fit._repr_html_(), str(table), table._repr_html_(), repr(table.round(2))):
        assert "only 5 clusters" in shown


def test_singletons_change_nothing():
    data = sample().assign(area=lambda d: np.where(d.index < 500, d.index // 100, d.index))
    roles = {"group": "area", "period": "kind", "endogenous": "x", "instruments": ["z1", "z2"]}
    found, expected = (iv(each, "y", ["x"], **roles) for each in (data, data[:500]))
    for errors in found.covariances:
        pd.testing.assert_frame_equal(found.summary(errors), expected.summary(errors))
    assert found.diagnostics == pytest.approx(expected.diagnostics | {"singletons": 100})


@pytest.mark.parametrize("apart", [0.0, 1.0])
def test_several_endogenous_regressors_are_judged_together(apart):
    rng = np.random.default_rng(0)
    z, noise = rng.normal(size=(2, 2000, 3))
    x = z @ np.array([[1, 2], [1, 2 + apart], [1, 2]]) + noise[:, :2]
    data = pd.DataFrame(np.column_stack([z, x]), columns=["z1", "z2", "z3", "a", "b"])
    data["y"] = 1 + rng.poisson(3, 2000)
    z, x = z - z.mean(axis=0), x - x.mean(axis=0)
    fitted = z @ np.linalg.lstsq(z, x)[0]
    expected = linalg.eigvalsh(fitted.T @ fitted, (x - fitted).T @ (x - fitted) / (2000 - 4))[0] / 3
    for model in (iv, truncated_poisson):
        fit = model(data, "y", ["a", "b"], endogenous=["a", "b"], instruments=["z1", "z2", "z3"])
        assert fit.diagnostics["first_stage_f"] == fit.diagnostics["cragg_donald_f"] == pytest.approx(expected)
        assert fit.diagnostics["first_stage_f_robust"] == pytest.approx(expected, rel=0.15)  # equal variances
        assert ("instruments are weak" in repr(fit)) == (apart == 0)


def test_pooled_counts_default_to_robust_errors():
    import statsmodels.api as sm

    data, rng = sample(), np.random.default_rng(1)
    data["y"] = rng.poisson(np.exp(2 - 0.3 * data.x + rng.normal(size=600)))
    for model, peer, rows in (
        (poisson, sm.Poisson, data),
        (truncated_poisson, sm.TruncatedLFPoisson, data[data.y > 0]),
    ):
        fit = model(data, "y", ["x"])
        plain, robust = (
            peer(rows.y, rows[["one", "x"]]).fit(fit.values, method="newton", disp=False, cov_type=kind).bse
            for kind in ("nonrobust", "HC0")
        )
        np.testing.assert_allclose(fit.std_errors(), robust * np.sqrt(len(rows) / (len(rows) - 1)), rtol=1e-4)
        np.testing.assert_allclose(fit.std_errors("hessian"), plain, rtol=1e-4)
        assert bool(fit.warnings) == (model is truncated_poisson)
    assert logit(data, "y", ["x"]).default_errors == "hessian"


def test_the_nested_logit_keeps_its_plain_sandwich_by_name():
    fit = nested_logit(sample(), "share", "x", "town", instruments=["z1", "z2"], cluster="town").fit
    np.testing.assert_allclose(fit.covariance(), fit.covariance("gmm") * 60 / 59)


def test_a_printed_hurdle_names_each_part_with_few_clusters():
    fit = hurdle(clustered(np.random.default_rng(0)), "count", "x", cluster="town")
    for part in ("logit", "count"):
        for shown in (repr(fit), repr(fit.summary()), fit._repr_html_()):
            assert f"of the {part} part rest on only 5 clusters" in shown
    table = fit.summary()
    np.testing.assert_allclose(table.ci_high - table.estimate, stats.t.ppf(0.975, 4) * table.std_error)
    with pytest.raises(InputError, match="this fit has no 'poisson'"):
        fit.elasticity("poisson")


def test_a_hurdle_takes_its_roles_as_the_single_models_do():
    data = sample().eval("z1 = z1 + x")
    listed = hurdle(data, "y", "x", endogenous=["x"], instruments=pd.Index(["z1", "z2"]))
    assert listed.elasticity() == hurdle(data, "y", "x", instruments=["z1", "z2"]).elasticity()
    with pytest.raises(InputError, match="at least as many excluded instruments"):
        hurdle(data, "y", "x", endogenous="x")


def test_columns_that_earlier_ones_explain_are_skipped():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    x = np.column_stack([0 * a, a, b, a - 3 * b, c, a + c])
    gram = x.T @ x
    kept, root = independent_columns(gram, 1e-11 * np.diag(gram))
    assert kept.tolist() == [False, True, True, False, True, False]
    np.testing.assert_allclose(root, np.linalg.cholesky(x[:, kept].T @ x[:, kept]), atol=1e-12)


def test_students_reach_is_the_normals_at_infinity_and_blank_at_zero():
    np.testing.assert_allclose(student_reach(np.array([0, 1, 10, np.inf])), [np.nan, 12.7062, 2.22814, 1.95996], 1e-5)
