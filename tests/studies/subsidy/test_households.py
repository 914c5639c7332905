from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from solarcompute import NumericalError
from solarcompute.estimators.inference.resampling import cluster_weights
from solarcompute.framework.systems import lifetime_factor
from solarcompute.studies.subsidy.model.households import Demand
from solarcompute.studies.subsidy.model.moments import Moments
from solarcompute.studies.subsidy.model.tastes import Estimator, Sample, with_tract_effects
from solarcompute.studies.subsidy.results.estimate_tables import HouseholdFit, warnings
from solarcompute.studies.subsidy.settings import Households
from tests.plain.households import PARAMETERS, adopt, preferences, small_market

TRUTH = np.array(list(PARAMETERS.values()))


def sample_of(market, seed, size_noise=0.3):
    rng, (installations, panels, _, _) = np.random.default_rng(seed), adopt(market, market.baseline)
    counts = rng.binomial(market.households.astype(int), installations / market.households).astype(float)
    sizes = np.where(counts > 0, panels / installations + rng.normal(0, size_noise, len(counts)), np.nan)
    return Sample(counts, sizes, np.arange(len(counts)), np.zeros(len(counts), dtype=np.int64))


def test_a_panels_lifetime_follows_the_paper():
    assert lifetime_factor(25, 0.005, 0.02) == pytest.approx((1 - (0.995 / 1.02) ** 25) / (1 - 0.995 / 1.02))


def test_the_centred_form_round_trips_to_the_papers_terms():
    np.testing.assert_allclose(preferences().paper_values(), TRUTH)


@given(
    seed=st.integers(0, 10**6),
    caps=st.booleans(),
    household_rate=st.sampled_from([0.02, 0.15]),
    panels=st.sampled_from([-2.0, 6.0, 14.0]),
    roofs=st.sampled_from([(10.0, 30.0, 50.0), (np.inf,), (1.0, 4.0, 15.5, 17.0)]),
)
def test_choices_match_a_search_over_sizes(seed, caps, household_rate, panels, roofs):
    market = small_market(seed, caps=caps, household_rate=household_rate, roofs=roofs)
    *found, bill_transfer_usd, _ = astuple(Demand.of(market, preferences(panels=panels)).adopt(market.baseline))
    np.testing.assert_allclose(found, adopt(market, market.baseline, PARAMETERS | {"panels": panels}), rtol=2e-6)
    assert not bill_transfer_usd.any()  # by default a kWh is worth what its owner is paid


def test_expected_choices_match_households_drawn_one_by_one():
    market = small_market(1, states=1, tracts_per_state=1, roofs=(np.inf,))
    found = Demand.of(market, preferences(constant=-115.0)).adopt(market.baseline)
    rate = found.installations[0] / market.households[0]
    gains = 7.0 * (np.log(rate / (1 - rate)) + np.random.default_rng(0).logistic(size=2_000_000))
    assert found.surplus_usd[0] / market.households[0] == pytest.approx(1000 * np.maximum(gains, 0).mean(), rel=0.005)


@pytest.mark.parametrize("caps", [False, True])
def test_the_moments_derivatives_match_finite_differences(caps):
    moments, point = Moments(small_market(2, states=6, caps=caps)), np.array([-4.0, 0.14, 15.0, 1.1])

    def values(p):
        return moments(np.full(12, p[0]), *p[1:])[0]

    differences = np.stack([(values(point + step) - values(point - step)) / 2e-6 for step in 1e-6 * np.eye(4)], axis=2)
    np.testing.assert_allclose(moments(np.full(12, point[0]), *point[1:])[1], differences, rtol=1e-6, atol=1e-8)


def test_the_papers_moments_match_scipys_least_squares():
    market = small_market(3, states=20, tracts_per_state=4)
    sample = sample_of(market, 3)
    sample.installations[:3] = 0

    def residuals(values):
        installations, panels, _, _ = adopt(market, market.baseline, dict(zip(PARAMETERS, values, strict=True)), False)
        return np.r_[
            np.log(sample.installations[3:] / installations[3:]),
            sample.panels_per_installation - panels / installations,
        ]

    expected = least_squares(residuals, TRUTH, jac="3-point", x_scale="jac", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    fit = HouseholdFit.estimate(market, sample, "moments")
    np.testing.assert_allclose(fit.preferences.paper_values(), expected.x, rtol=1e-5)
    scores, tracts = expected.jac * expected.fun[:, None], np.r_[np.arange(3, 80), np.arange(80)]
    steps = 0.05 * np.linalg.cholesky(np.linalg.inv(expected.jac.T @ expected.jac)).T * expected.fun.std()
    corners = [
        [[(residuals(expected.x + a * i + b * j) ** 2).sum() * a * b for a in (1, -1) for b in (1, -1)] for i in steps]
        for j in steps
    ]
    hessian = np.linalg.solve(steps, np.linalg.solve(steps, np.sum(corners, axis=2) / 8).T)
    influence = np.linalg.solve(hessian, [np.bincount(tracts, column) for column in scores.T])
    np.testing.assert_allclose(fit.std_errors, np.sqrt((influence**2).sum(axis=1) * 80 / 79), rtol=1e-3)


@pytest.mark.parametrize("method", ["count", "moments"])
def test_estimates_centre_on_the_truth_with_the_stated_spread(method):
    market = small_market(4, states=40, tracts_per_state=5, caps=True)
    fits = [HouseholdFit.estimate(market, sample_of(market, seed), method) for seed in range(100)]
    estimates = np.array([fit.preferences.paper_values() for fit in fits])
    assert (np.abs(estimates.mean(axis=0) - TRUTH) < 0.5 * estimates.std(axis=0)).all()
    np.testing.assert_allclose(np.mean([fit.std_errors for fit in fits], axis=0), estimates.std(axis=0), rtol=0.25)


def test_the_count_likelihood_keeps_zeros_and_matches_the_total():
    market = small_market(5, states=40, tracts_per_state=50)
    market = replace(market, households=np.round(market.households / 600))
    sample = sample_of(market, 5)
    assert (sample.installations == 0).mean() > 0.3
    count, moments = (Estimator(market, sample, method).fit() for method in ("count", "moments"))
    predicted = Demand.of(market, count).adopt(market.baseline).installations.sum()
    assert predicted == pytest.approx(sample.installations.sum(), rel=1e-10)
    assert count.sigma == pytest.approx(7.0, rel=0.1)
    assert moments.sigma > 9  # dropping the zeros flattens the response


def test_the_overdispersed_method_recovers_the_truth_more_precisely_when_tastes_vary():
    market, truth = small_market(11, states=40, tracts_per_state=10), preferences(constant=-165.0)
    expected = Demand.of(market, truth).adopt(market.baseline)
    rates, sizes = expected.installations / market.households, expected.panels / expected.installations
    rng = np.random.default_rng(11)
    market = replace(market, households=np.ceil(rng.lognormal(8, 1.5, 400)))
    estimates = {"count": [], "overdispersed": []}
    errors = []
    for _ in range(40):
        counts = rng.poisson(market.households * rates * rng.gamma(1.5, 1 / 1.5, 400)).astype(float)
        seen = np.where(counts > 0, sizes + rng.normal(0, 0.3, 400), np.nan)
        sample = Sample(counts, seen, np.arange(400), np.zeros(400, dtype=np.int64))
        fit = HouseholdFit.estimate(market, sample, "overdispersed")
        estimates["overdispersed"].append(fit.preferences.paper_values())
        estimates["count"].append(Estimator(market, sample, "count").fit(truth).paper_values())
        errors.append(fit.std_errors[0])
    found, spread = np.array(estimates["overdispersed"]), np.std(estimates["overdispersed"], axis=0)
    assert (np.abs(found.mean(axis=0) - truth.paper_values()) < 0.5 * spread).all()
    assert np.mean(errors) == pytest.approx(spread[0], rel=0.25)
    assert spread[0] < 0.6 * np.std(estimates["count"], axis=0)[0]
    predicted = Demand.of(market, fit.preferences).adopt(market.baseline).installations.sum()
    assert predicted == pytest.approx(counts.sum(), rel=1e-10)


def test_a_warm_weighted_fit_equals_a_cold_one():
    market = small_market(6, states=20, tracts_per_state=5)
    sample = sample_of(market, 6)
    weights = cluster_weights(np.random.default_rng(0), market.state_of_tract, np.zeros(20, dtype=np.int64))
    cold, warm = (Estimator(market, sample, "count", weights).fit(start) for start in (None, preferences()))
    np.testing.assert_allclose(warm.paper_values(), cold.paper_values(), rtol=1e-4)


def test_tract_effects_match_every_count():
    market = small_market(7, states=4)
    counts = np.array([0, 1, 40, 900, 0.5 * market.households[4], market.households[5], 3, 17])
    matched = Demand.of(market, with_tract_effects(market, preferences(), counts)).adopt(market.baseline)
    np.testing.assert_allclose(matched.installations, counts, rtol=1e-8, atol=1e-8)


def test_installations_that_fall_with_money_are_refused():
    market = small_market(8, states=20)
    sample = sample_of(market, 8)
    backwards = replace(sample, installations=np.round(market.households**2 / sample.installations / 1e4))
    with pytest.raises(NumericalError, match="do not rise with their monetary benefit"):
        Estimator(market, backwards, "moments").fit()


def test_sizes_that_fall_with_money_end_on_the_bound_with_a_warning():
    market = small_market(9, states=40, roofs=(np.inf,))
    sample = sample_of(market, 9)
    sample = replace(sample, panels_per_installation=32 - sample.panels_per_installation)
    fit = HouseholdFit.estimate(market, sample, "count")
    baseline = Demand.of(market, fit.preferences).adopt(market.baseline)
    assert any("sits at its bound" in text for text in warnings(Households(), fit, sample, baseline))
    assert np.isfinite(fit.std_errors).tolist() == [True, False, False, False, True]


def test_a_benefit_that_does_not_vary_is_refused():
    market = small_market(10, states=1, tracts_per_state=40, roofs=(np.inf,))
    market = replace(market, kwh_per_panel=np.full(40, 300.0))
    with pytest.raises(NumericalError, match="does not vary between tracts"):
        Estimator(market, sample_of(market, 10), "moments").fit()
