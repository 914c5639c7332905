"""Heaping, dispersion and placebos, in the public estimator and in the job."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import solarcompute
from solarcompute.estimators import bunching
from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.heaps import Heaps
from solarcompute.estimators.kinks.problem import Problem, Threshold
from solarcompute.studies.kink.model.design import Design
from solarcompute.studies.kink.model.sites import Site
from solarcompute.studies.kink.settings import Kink
from tests.helpers import run_serial
from tests.plain.adopters import AT, HEAPINGS, HIERARCHY, adopters, drawn_to_threshold, rounded
from tests.release.stored import RUNS

KINKED = [{"from_kw": 0, "rate": 1}, {"from_kw": 30, "rate": 0.95}]


def smooth(rng, count=100_000):
    return rng.lognormal(3.0, 0.9, count)


def fit(sizes, at=AT, **options):
    return bunching(sizes, at, **{"ratio": 0.95, "placebos": [], **options})


def finds_a_kink(found):
    return found.estimates.ci_low[3] > 0


def test_the_heap_in_the_window_is_the_closed_form():
    rng, mass = np.random.default_rng(0), lognorm(0.9, scale=np.exp(3)).cdf
    sizes = rounded(rng, smooth(rng, 400_000), HIERARCHY)
    sources = {0.5: (26.75, 31.75), 1: (26.5, 31.5), 5: (27.5, 32.5), 10: (25, 35)}  # of the window, 27 to 31.5
    gained = sum(HIERARCHY[step] * np.ptp(mass(ends)) for step, ends in sources.items())
    found = fit(sizes)
    assert found.heaping["rounded_share"] == pytest.approx(0.38, abs=0.01)
    assert found.heaping["heaped_in_window"] == pytest.approx(
        400_000 * (gained - 0.38 * np.ptp(mass([27, 31.5]))), rel=0.05
    )
    assert not finds_a_kink(found) and finds_a_kink(fit(sizes, estimator="plain"))
    edges = np.arange(0, 200, 0.25).round(2)
    assert not finds_a_kink(fit(edges, counts=np.histogram(sizes, edges)[0], window=(27, 31.75)))


@pytest.mark.parametrize("heaping", ["hierarchy", "module"])
def test_a_real_kink_is_recovered_under_heaping(heaping):
    rng = np.random.default_rng(1)
    found = fit(HEAPINGS[heaping](rng, adopters(rng, 500_000, 4.37, 69, 0.95))).estimates[:2]
    assert (np.abs(found.estimate - [4.37, 69]) < 3 * found.std_error).all()
    assert (found.std_error < [0.15, 7]).all()


def test_a_heap_at_the_threshold_alone_needs_untreated_data():
    rng = np.random.default_rng(2)
    sizes, before = (drawn_to_threshold(rng, smooth(rng), 0.06) for _ in range(2))
    for untreated in (None, before[:50]):
        assert any("heaping cannot be told from bunching" in text for text in fit(sizes, untreated=untreated).warnings)
    assert not finds_a_kink(fit(sizes, untreated=before))
    real = fit(adopters(rng, 100_000, 4.37, 69, 0.95), untreated=smooth(rng))
    assert finds_a_kink(real) and not real.heaping["may_be_heaping"]


def test_untreated_data_too_few_to_show_a_heap_do_not_rule_it_out():
    rng = np.random.default_rng(2)
    sizes = drawn_to_threshold(rng, rounded(rng, smooth(rng), HIERARCHY), 0.06)
    for _ in range(8):
        found = fit(sizes, untreated=drawn_to_threshold(rng, rounded(rng, smooth(rng, 1500), HIERARCHY), 0.06))
        assert found.heaping["may_be_heaping"] or not finds_a_kink(found)


def test_units_that_come_in_fours_double_every_error():
    sizes = adopters(np.random.default_rng(3), 100_000, 4.37, 69, 0.95)
    once = fit(sizes, estimator="plain").estimates.std_error
    for replications in (0, 300):
        np.testing.assert_allclose(fit(sizes.repeat(4), replications=replications).estimates.std_error, once, rtol=0.25)


def test_the_jobs_resamples_carry_the_dispersion():
    rng = np.random.default_rng(4)
    units, ranks = Units.of(smooth(rng, 50_000).repeat(4)), np.array([[0, 1000]])
    site = Site(Kink(at_kw=AT), Threshold(AT, 0.95), (27, 31.5), (10.6, 85), 2)
    design = Design.of([(site, "pooled", "", units)], [ranks])
    (variant,), draws = design.variants, [design.redraw(rng) for _ in range(500)]
    assert variant.problem.dispersion == pytest.approx(4, rel=0.3)
    ratios = np.var([each.of_fit(variant) for each in draws], axis=0) / variant.problem.counts
    assert ratios.mean() == pytest.approx(variant.problem.dispersion, rel=0.05)
    assert np.var([each.of_bins(ranks, np.array([4.0])) for each in draws]) == pytest.approx(4000, rel=0.2)


def test_heaps_of_nothing_are_the_plain_estimator():
    plain = Problem.of(
        Units.of(adopters(np.random.default_rng(5), 50_000, 4.37, 69, 0.95)),
        Threshold(AT, 0.95),
        (27, 31.5),
        (10.6, 85),
        2,
    )
    heaped = replace(plain, heaps=Heaps(np.ones(len(plain.edges) - 1)))
    np.testing.assert_allclose(heaped.solve(plain.counts).theta, plain.solve(plain.counts).theta)


@pytest.mark.parametrize(("at", "window"), [(30, (27.3, 30.1)), (9.9, (9.1, 10.1)), (11, None)])
def test_float32_sizes_fall_where_their_decimals_do(at, window):
    sizes = smooth(np.random.default_rng(6), 30_000).round(1)
    low, high = window or (9.9, 11.55)
    narrow = fit(sizes.astype("f4"), np.float32(at), window=window and np.array(window, dtype="f4"))
    assert narrow.histogram.query("is_window").observed.item() == ((sizes >= low) & (sizes <= high)).sum()
    pd.testing.assert_frame_equal(narrow.estimates, fit(sizes, at, window=window).estimates)


def test_a_float32_histogram_is_cut_at_its_decimals():
    edges = np.arange(1, 1000) / 10
    counts = np.histogram(smooth(np.random.default_rng(7)), edges)[0]
    (window,) = fit(edges.astype("f4"), counts=counts, window=(27.3, 30.3)).histogram.query("is_window").itertuples()
    assert (window.low, window.high, window.observed) == (27.3, 30.3, counts[272:302].sum())


def test_jobs_run_placebos_unasked_and_say_what_they_show():
    rng = np.random.default_rng(8)
    units = pd.DataFrame({"capacity_kw": rounded(rng, smooth(rng), HIERARCHY)})
    job = {"kind": "kink", "inputs": {"installations": units}, "schedule": KINKED, "bootstrap": {"replications": 0}}
    plain, default = run_serial(job | {"estimator": "plain"}), run_serial(job)
    assert "heaping" not in plain.answer()[0] and "allow for heaping" in default.answer()[0]
    assert len(default["placebos"]) > 10 and default["placebos"].significant.sum() <= 2
    assert "Placebos at round sizes" in default.folder.report.read().decode()


def test_too_many_placebos_give_a_warning():
    rng = np.random.default_rng(9)
    sizes = np.append(smooth(rng), np.repeat([15.0, 20.0, 40.0, 50.0, 60.0], 3000))
    assert any("placebos are significant" in text for text in fit(sizes, estimator="plain", placebos=None).warnings)


def test_an_old_run_is_not_described_by_the_new_method(tmp_path):
    shutil.unpack_archive(RUNS / "kink-format1.zip", tmp_path)
    text = " ".join(solarcompute.open_run(tmp_path / "run").answer())
    assert "heap" not in text and "placebo" not in text


def test_real_german_units_show_a_kink_at_30_and_none_below(shared_data, tmp_path):
    solarcompute.import_files("mastr", shared_data / "public" / "germany", tmp_path)
    sizes = pd.read_parquet(tmp_path / "installations.parquet").query("'2004' <= date < '2012'").capacity_kw
    plain, default = (fit(sizes, estimator=each, placebos=np.arange(4, 18.1, 0.5)) for each in ("plain", "heaping"))
    assert plain.placebos.significant.sum() >= 8 and default.placebos.significant.sum() <= 2
    assert finds_a_kink(default) and not default.heaping["may_be_heaping"]
    assert finds_a_kink(fit(sizes, 10, bandwidth=(3.53, 25.5), estimator="plain"))
    assert not finds_a_kink(fit(sizes, 10, bandwidth=(3.53, 25.5)))


@pytest.mark.slow
@pytest.mark.parametrize("heaping", HEAPINGS)
def test_heaping_alone_is_seldom_taken_for_a_kink(heaping):
    """A kink is found if the interval of the excess mass or of the intensive elasticity is clear of zero."""
    rng, found = np.random.default_rng(10), []
    for seed in range(200):
        sizes = HEAPINGS[heaping](rng, smooth(rng))
        untreated = HEAPINGS[heaping](rng, smooth(rng, 50_000)) if heaping == "threshold" else None
        fits = [fit(sizes, untreated=untreated, replications=79, seed=seed), fit(sizes, estimator="plain")]
        found.append([finds_a_kink(each) or each.estimates.ci_low[0] > 0.001 for each in fits])
        if untreated is not None:  # without them it is not identified, and must say so
            alone = fit(sizes)
            found[-1] += [finds_a_kink(alone), finds_a_kink(alone) and not alone.heaping["may_be_heaping"]]
    shares = np.mean(found, axis=0)
    print(f"{heaping}: default, plain (then without untreated data: found, found with no warning) {shares}")
    assert shares[0] <= 0.10 and (shares[3:] <= 0.10).all()


@pytest.mark.slow
@pytest.mark.parametrize("heaping", ["hierarchy", "modules"])
@pytest.mark.parametrize(("intensive", "participation"), [(0.3, 20), (4.37, 69)])
def test_allowing_for_heaping_costs_little_at_a_real_kink(heaping, intensive, participation):
    """The benchmark is the plain estimator on the same adopters before they heap."""
    rng, rows = np.random.default_rng(11), []
    for _ in range(100):
        sizes = adopters(rng, 100_000, intensive, participation, 0.95)
        fits = fit(HEAPINGS[heaping](rng, sizes)), fit(sizes, estimator="plain")
        rows.append([[finds_a_kink(each), each.estimates.estimate[0], each.estimates.std_error[0]] for each in fits])
    found, estimates, errors = np.moveaxis(np.array(rows, dtype=float), 2, 0)
    covered, error = (np.abs(estimates - intensive) < 1.96 * errors).mean(axis=0), np.nanmean(errors, axis=0)
    print(
        f"{heaping}, {intensive}: found {found.mean(axis=0)}, mean {estimates.mean(axis=0).round(3)}, "
        f"sd {estimates.std(axis=0).round(3)}, standard error {error.round(3)}, cover {covered}"
    )
    assert covered[0] >= 0.88  # three standard errors below 95%
