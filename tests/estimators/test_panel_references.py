"""Panel estimators against R."""

import json

import numpy as np
import pandas as pd
import pytest

from solarcompute.estimators import hurdle, iv, poisson, truncated_poisson


def case(shared_data, name):
    folder = shared_data / "reference" / name
    return pd.read_csv(folder / "data.csv"), json.loads((folder / "expected.json").read_text())


def assert_matches(found, expected):
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=1e-6)


def test_the_pooled_hurdle(shared_data):
    data, expected = case(shared_data, "hurdle_biochemists")
    fit, newton = hurdle(data, "art", "ment", ["female", "married", "kid5", "phd"]), expected["newton"]
    for part, name in ((fit.count, "count"), (fit.logit, "zero")):
        assert_matches(part.coefficients, newton[name])
        assert_matches(part.std_errors("hessian"), newton[f"se_{name}"])
        assert part.diagnostics["loglik"] == pytest.approx(newton[f"log_likelihood_{name}"], abs=1e-6)


@pytest.mark.parametrize(("block", "period"), [("state_effects", None), ("state_and_year_effects", "year")])
def test_the_fixed_effects_poisson(shared_data, block, period):
    data, expected = case(shared_data, "poisson_fe_fatalities")
    data["log_pop"] = np.log(data["pop"])
    fit = poisson(data, "deaths", expected["regressors"], group="state", period=period, offset="log_pop")
    assert_matches(fit.coefficients, expected[block]["coefficients"])
    for errors, name in (("hessian", "se_hessian"), ("cluster_raw", "se_cluster_raw"), (None, "se_cluster_g")):
        assert_matches(fit.std_errors(errors), expected[block][name])
    assert fit.diagnostics["loglik"] == pytest.approx(expected[block]["log_likelihood"], abs=1e-6)


@pytest.mark.parametrize("gmm", [False, True])
def test_the_conditional_truncated_poisson(shared_data, gmm):
    data, expected = case(shared_data, "truncated_poisson_fe_salamanders")
    fit, conditional = (
        truncated_poisson(data, "count", expected["regressors"], group="group", gmm=gmm),
        expected["conditional_mle"],
    )
    assert_matches(fit.coefficients, conditional["coefficients"])
    assert_matches(fit.std_errors("cluster_raw"), conditional["se_cluster_raw"])
    assert (fit.diagnostics["rows"], fit.diagnostics["groups"]) == (expected["n"], expected["n_groups"])
    if not gmm:
        assert_matches(fit.std_errors("hessian"), conditional["se_hessian"])
        assert fit.diagnostics["loglik"] == pytest.approx(conditional["log_likelihood"], abs=1e-6)


def test_the_truncated_poisson_with_dummies(shared_data):
    data, expected = case(shared_data, "truncated_poisson_fe_salamanders")
    data = data[data["count"] > 0].groupby("group").filter(lambda rows: len(rows) > 1)
    fit = truncated_poisson(data, "count", expected["regressors"], period="group")
    assert_matches(fit.coefficients, expected["dummy_mle"]["coefficients"])
    assert_matches(fit.std_errors("hessian"), expected["dummy_mle"]["se_hessian"])


@pytest.mark.parametrize("block", ["year_1995", "pooled"])
def test_two_stage_least_squares(shared_data, block):
    data, expected = case(shared_data, "iv_cigarettes")
    data, expected = (data if block == "pooled" else data.query("year == 1995")), expected[block]
    regressors = [name for name in expected["coefficients"] if name != "const"]
    roles = {"endogenous": "log_price", "instruments": ["sales_tax", "excise_tax"], "cluster": "state"}
    fit = iv(data, "log_packs", regressors, hac_lags=3, **roles)
    assert_matches(fit.coefficients, expected["coefficients"])
    assert_matches(
        pd.Series(fit.diagnostics), {name: expected[name] for name in ("first_stage_f", "wu_hausman", "sargan")}
    )
    for name in (name for name in expected if name.startswith("se_")):
        errors = name.removeprefix("se_").removesuffix("_stata").removesuffix("_lag3")
        assert_matches(fit.std_errors(errors), expected[name])
