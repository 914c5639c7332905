import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from solarcompute import InputError, NumericalError
from solarcompute.estimators import hurdle, iv, logit, poisson, truncated_poisson
from solarcompute.estimators.panels.hurdles import MODELS, HurdleFit
from solarcompute.estimators.panels.panel import Panel
from solarcompute.studies.hurdle.model.simulation import draw_counts, draw_panel
from solarcompute.studies.hurdle.settings import MonteCarlo

EFFECTS = {"group": "area", "period": "year"}
INSTRUMENTED = {"endogenous": "price", "instruments": ["z1", "z2"]}


def simulated(seed=0, areas=300, **design):
    """Unbalanced and shuffled."""
    rng = np.random.default_rng(seed)
    panel = draw_panel(rng, MonteCarlo(areas=areas, **design))
    data = pd.DataFrame(panel.columns, columns=["price", "z1", "z2"])
    data = data.assign(
        y=panel.outcome, area=panel.group, town=panel.group // 3, year=panel.period, x=rng.normal(size=len(data))
    )
    return data.sample(frac=0.9, random_state=seed)


def test_positive_counts_are_drawn_from_the_truncated_poisson():
    counts = draw_counts(np.random.default_rng(0), np.full(400_000, 0.5), np.full(400_000, np.log(1.3))).astype(int)
    expected = np.r_[1 - expit(0.5), expit(0.5) * 1.3 ** np.arange(1, 4) / [1, 2, 6] / np.expm1(1.3)]
    np.testing.assert_allclose(np.bincount(counts)[:4] / len(counts), expected, atol=0.003)


def test_fixed_effects_equal_dummies():
    data = simulated(areas=40)
    dummies = pd.get_dummies(data[["area", "year"]].astype(str), drop_first=True, dtype=float)
    absorbed = iv(data, "y", ["price", "x"], **EFFECTS, **INSTRUMENTED)
    spelt_out = iv(data.join(dummies), "y", ["price", "x", *dummies], cluster="area", **INSTRUMENTED)
    for errors in ("classical", "hc1", "cluster_raw"):
        np.testing.assert_allclose(absorbed.summary(errors).iloc[:, 1:3], spelt_out.summary(errors).iloc[1:3, 1:3])
    for name in ("first_stage_f", "first_stage_f_robust", "wu_hausman"):
        assert absorbed.diagnostics[name] == pytest.approx(spelt_out.diagnostics[name])


def test_a_two_period_conditional_logit_is_a_logit_on_differences():
    wide = simulated(areas=2000, periods=2).assign(y=lambda d: d.y > 0).pivot(index="area", columns="year").dropna()
    switchers = wide[wide.y[0] != wide.y[1]]
    differences = pd.DataFrame({"y": switchers.y[1].astype(int), "price": switchers.price[1] - switchers.price[0]})
    found, expected = (
        logit(simulated(areas=2000, periods=2), "y", ["price"], **EFFECTS),
        logit(differences, "y", ["price"]),
    )
    np.testing.assert_allclose(
        found.summary("hessian").iloc[0, 1:3].to_numpy(float), expected.summary().iloc[1, 1:3].to_numpy(float)
    )
    assert found.diagnostics["groups"] == len(switchers)


def test_gmm_with_the_regressors_as_instruments_is_the_conditional_likelihood():
    data = simulated().assign(copy=lambda d: 2 * d.price + 1e-6 * d.z1)
    likelihood, gmm = (truncated_poisson(data, "y", ["price", "x"], gmm=flag, **EFFECTS) for flag in (False, True))
    pd.testing.assert_frame_equal(gmm.summary(), likelihood.summary(), rtol=1e-9)
    near = truncated_poisson(data, "y", ["price", "x"], endogenous="price", instruments=["copy"], **EFFECTS)
    pd.testing.assert_frame_equal(near.summary(), likelihood.summary(), rtol=1e-5)


def test_two_step_gmm_matches_a_general_optimiser():
    data = simulated(areas=600).query("y > 0")
    z, x, y = (np.column_stack([np.ones(len(data)), data[names]]) for names in (["z1", "z2"], ["price"], ["y"]))

    def moments(beta):
        rate = np.exp(x @ beta)
        return (
            pd.DataFrame(z * (y[:, 1] - rate / -np.expm1(-rate))[:, None])
            .groupby(data.town.to_numpy())
            .sum()
            .to_numpy()
        )

    def step(weights):
        return minimize(
            lambda b: moments(b).sum(0) @ weights @ moments(b).sum(0), [1, -0.2], method="Nelder-Mead", tol=1e-11
        )

    first = step(np.linalg.inv(z.T @ z))
    second = step(np.linalg.inv(moments(first.x).T @ moments(first.x)))
    fit = truncated_poisson(data, "y", ["price"], cluster="town", **INSTRUMENTED)
    np.testing.assert_allclose(fit.coefficients, second.x, rtol=1e-6)
    assert fit.diagnostics["hansen_j"] == pytest.approx(second.fun, rel=1e-5)


@pytest.mark.parametrize("control_function", ["linear", "quadratic"])
def test_influence_is_the_effect_of_one_more_cluster_through_both_stages(control_function):
    """200 copies of the data make one more cluster a small change."""
    panel = Panel.of(
        simulated(areas=60), "y", ["price", "x"], {**EFFECTS, **INSTRUMENTED, "instruments": ["z1"], "cluster": "town"}
    )
    fits = HurdleFit.of(panel, "price", MODELS, control_function).fits
    copies = np.tile(np.arange(20), 200)
    more, fewer = (
        HurdleFit.of(panel.resampled(drawn), "price", MODELS, control_function).fits
        for drawn in (np.r_[copies, 0], copies[1:])
    )
    for model in MODELS:
        np.testing.assert_allclose(
            100 * (more[model].values - fewer[model].values), fits[model].influence[0], rtol=1e-3
        )


def test_instruments_remove_the_bias_and_an_invalid_one_is_rejected():
    data = simulated(areas=20_000)
    instrumented, naive = (
        hurdle(data, "y", "price", instruments=["z1", "z2"], **EFFECTS),
        hurdle(data, "y", "price", **EFFECTS),
    )
    for part in ("logit", "count"):
        assert abs(instrumented.fits[part].values[0] + 0.3) < 3 * instrumented.fits[part].std_errors()["price"] < 0.05
        assert naive.fits[part].values[0] > -0.2
    invalid = hurdle(data.assign(z2=data.price + data.x), "y", "price", instruments=["z1", "z2"], **EFFECTS)
    assert any("Hansen's J rejects" in text for text in invalid.warnings)


def test_counts_in_the_thousands_give_the_poissons_estimate():
    data = simulated(areas=100)
    data["y"] = np.random.default_rng(0).poisson(np.exp(9 - 0.3 * data.price + data.area / 50))
    truncated, plain = (model(data, "y", ["price"], **EFFECTS) for model in (truncated_poisson, poisson))
    pd.testing.assert_frame_equal(truncated.summary("hessian"), plain.summary("hessian"), rtol=1e-8)


def test_a_period_of_zeros_drops_out_and_is_counted():
    data = simulated()
    emptied = data.assign(y=data.y * (data.year != 3))
    for model in (logit, poisson):
        found, expected = (model(each, "y", ["price"], **EFFECTS) for each in (emptied, data.query("year != 3")))
        pd.testing.assert_frame_equal(found.summary(), expected.summary())
        assert found.diagnostics["periods_dropped"] == 1


def test_weak_instruments_get_a_warning():
    assert (
        "instruments are weak"
        in iv(simulated(instrument_strength=0.01), "y", ["price"], **EFFECTS, **INSTRUMENTED).warnings[0]
    )


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda d: d.assign(y=d.y.mask(d.index == 5, -1)), InputError, r"row 5: y \(-1\) is not a count"),
        (lambda d: d.assign(y=d.y.mask(d.index == 5, 0.5)), InputError, r"row 5: y \(0.5\) is not a count"),
        (lambda d: d.assign(x=d.x.mask(d.index == 5)), InputError, r"row 5: x \(nan\)"),
        (lambda d: pd.concat([d, d.loc[[5]]]), InputError, "area '0', year '5' is a duplicate"),
        (lambda d: d.assign(x=1e6 + d.area * 0.1), InputError, "'x' has no variation left"),
        (lambda d: d.assign(x=d.year**2 - d.area), InputError, "'x' has no variation left"),
        (lambda d: d.assign(town=d.year), InputError, "must hold whole groups"),
        (lambda d: d.drop(columns="x"), InputError, "no column 'x'"),
        (lambda d: d.assign(x=(d.y > 0) & (d.x > 1)), NumericalError, "logit: separation.* by x"),
        (lambda d: d.assign(x=(d.y <= 1) & (d.x > 1)), NumericalError, "count: separation.* by x"),
        (lambda d: d.assign(y=d.y > 0), NumericalError, "count: nothing to fit"),
    ],
)
def test_it_refuses_what_it_cannot_fit(change, error, words):
    with pytest.raises(error, match=words):
        hurdle(change(simulated()), "y", "price", ["x"], cluster="town", **EFFECTS)
