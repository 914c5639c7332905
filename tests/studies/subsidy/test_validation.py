from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcompute.report import Figure, Paragraph
from solarcompute.studies.subsidy.model.households import Demand
from solarcompute.studies.subsidy.model.tastes import Estimator, Sample, with_tract_effects
from solarcompute.studies.subsidy.model.validation import fit_by_state, r_squared
from solarcompute.studies.subsidy.results import household_figures
from solarcompute.studies.subsidy.results.estimate_tables import fit_table
from solarcompute.studies.subsidy.results.fit_tables import LEFT_OUT, state_fit_results, state_fit_task
from solarcompute.studies.subsidy.settings import Households, SubsidySettings
from tests.plain.households import COVARIATES, PARAMETERS, preferences, small_market

HOUSEHOLDS = Households(covariates=COVARIATES)


def country(states=16, state_taste_sd=0.0, seed=1):
    """Each state's rate is multiplied by a taste that the model does not see."""
    market, rng = small_market(seed, states=states, tracts_per_state=8, caps=True), np.random.default_rng(seed)
    expected = Demand.of(market, preferences(constant=-165.0)).adopt(market.baseline)
    counts = rng.poisson(expected.installations * rng.lognormal(0, state_taste_sd, states)[market.state_of_tract])
    sizes = np.where(counts > 0, expected.panels / expected.installations + rng.normal(0, 0.3, len(counts)), np.nan)
    return market, Sample(counts.astype(float), sizes, market.state_of_tract, np.zeros(states, dtype=np.int64))


def only_where(sample, kept):
    return replace(
        sample,
        installations=sample.installations * kept,
        panels_per_installation=np.where(kept, sample.panels_per_installation, np.nan),
    )


def results(market, sample, households=HOUSEHOLDS):
    method = None if households.parameters else households.method
    found = Estimator(market, sample, method).fit() if method else preferences()
    tables, warnings = state_fit_results(households, market, state_fit_task(market, sample, found, method))
    return tables | {"household_fit": fit_table(market, sample, found, COVARIATES)}, warnings


def statistics(tables):
    return tables["diagnostics"].set_index("statistic")["value"]


def report(tables, households=HOUSEHOLDS):
    return household_figures.fit_section(SubsidySettings(kind="subsidy", households=households), tables).blocks


@pytest.mark.parametrize("method", ["count", "moments", "overdispersed"])
def test_the_shortcut_agrees_with_full_refits(method):
    market, sample = country(state_taste_sd=1.2)
    whole = Estimator(market, sample, method).fit()
    fit, exact = fit_by_state(market, sample, whole, method), []
    for state in range(len(market.states)):
        refitted = Estimator(market, sample, method, 1.0 * (market.state_of_tract != state)).fit(whole)
        exact.append(market.by_state(Demand.of(market, refitted).adopt(market.baseline).installations)[state])
    np.testing.assert_allclose(
        fit.predicted, market.by_state(Demand.of(market, whole).adopt(market.baseline).installations)
    )
    assert not np.allclose(fit.predicted, exact, rtol=0.09)  # so leaving out matters, by thrice the tolerance
    np.testing.assert_allclose(fit.left_out, exact, rtol=0.03)
    scores = [r_squared(fit.households, fit.observed, each) for each in (fit.left_out, np.array(exact))]
    assert scores[0] == pytest.approx(scores[1], abs=0.01)


def test_r_squared_is_of_log_rates_and_skips_what_has_no_log():
    observed = np.append(10 * np.exp([-2, -1, 0, 1, 2]), [0, 5])
    predicted = np.append(observed[:5] * np.e, [3, np.nan])
    assert r_squared(np.full(7, 100.0), observed, predicted) == pytest.approx(1 - 1 / 2)


def test_a_true_model_predicts_states_left_out_and_does_not_warn():
    tables, warnings = results(*country())
    assert statistics(tables)["state_r_squared_left_out"] > 0.95
    assert warnings == []


def test_unseen_state_tastes_warn_with_what_is_left_to_try():
    market, sample = country(state_taste_sd=1.2)
    tables, (warning,) = results(market, sample)
    assert statistics(tables)["state_r_squared_left_out"] < statistics(tables)["state_r_squared"]
    assert "households.tract_effects: true" in warning
    assert "households.method: overdispersed" in warning
    _, (warning,) = results(market, sample, HOUSEHOLDS.model_copy(update={"tract_effects": True}))
    assert "Tract effects make today's installations match" in warning


def test_tract_effects_do_not_flatter_the_fit():
    market, sample = country(state_taste_sd=0.6)
    plain = Estimator(market, sample, "count").fit()
    matched = with_tract_effects(market, plain, sample.installations)
    np.testing.assert_array_equal(*(fit_by_state(market, sample, each, "count").predicted for each in (plain, matched)))


def test_given_parameters_are_judged_without_refits():
    market, sample = country()
    given = Households(covariates=COVARIATES, parameters=PARAMETERS)
    tables, (warning,) = results(market, sample, given)
    assert tables["state_fit"][LEFT_OUT].isna().all()
    assert "remove households.parameters" in warning
    assert "from the others" not in report(tables, given)[1].text
    unobserved = replace(sample, installations=np.full(len(sample.installations), np.nan))
    assert state_fit_results(given, market, state_fit_task(market, unobserved, preferences(), None)) == ({}, [])


@pytest.mark.parametrize("states", [1, 3])
def test_few_states_have_no_r_squared(states):
    tables, _ = results(*country(states))
    assert len(tables["state_fit"]) == states
    assert statistics(tables)[["state_r_squared", "state_r_squared_left_out"]].isna().all()
    assert [type(block) for block in report(tables)] == [Figure, Paragraph][:states]


@pytest.mark.parametrize("method", ["count", "moments"])
def test_a_state_without_installations_is_predicted_but_not_scored(method):
    market, sample = country()
    tables, _ = results(
        market, only_where(sample, market.state_of_tract != 2), Households(covariates=COVARIATES, method=method)
    )
    assert (tables["state_fit"][LEFT_OUT] > 0).all()
    assert np.isfinite(statistics(tables)).all()
    assert "1 state with no installations" in report(tables)[1].text


@pytest.mark.parametrize("is_reference", [False, True])
def test_a_state_alone_in_its_group_has_no_prediction_and_is_no_failure(is_reference):
    market, sample = country()
    dummy = (market.state_of_tract == 4) != is_reference
    tables, warnings = results(replace(market, covariates=np.column_stack([market.covariates, dummy])), sample)
    assert np.flatnonzero(tables["state_fit"][LEFT_OUT].isna()).tolist() == [4]
    assert statistics(tables)[["states_with_own_effect", "failed_state_refits"]].tolist() == [1, 0]
    assert warnings == []


def test_a_refit_that_fails_is_counted():
    market, sample = country()
    sizes = np.where(market.state_of_tract == 0, sample.panels_per_installation, np.nan)
    tables, (warning,) = results(market, replace(sample, panels_per_installation=sizes))
    assert statistics(tables)["failed_state_refits"] == 1
    assert "without 1 state" in warning


def test_the_report_gains_a_panel_and_still_draws_older_runs():
    tables, _ = results(*country(state_taste_sd=0.6))
    (figure, paragraph), (older,) = report(tables), report({"household_fit": tables["household_fit"]})
    assert len(figure.panels) == len(older.panels) + 1
    assert f"it is {statistics(tables)['state_r_squared_left_out']:.2f}" in paragraph.text


@pytest.mark.parametrize(("value", "unit"), [(1.0, "state"), (0.0, "tract"), (None, "tract")])
def test_the_estimates_name_the_clusters_that_were_used(value, unit):
    numbers = dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high"), 1.0)
    tables = {"estimates": pd.DataFrame([{"model": "households", "term": "sigma"} | numbers])}
    if value is not None:
        tables["diagnostics"] = pd.DataFrame(
            [{"model": "households", "statistic": "clustered_by_state", "value": value}]
        )
    (table,) = household_figures.demand_section(SubsidySettings(kind="subsidy"), tables).blocks
    assert table.note.endswith(f"clustered by {unit}.")
