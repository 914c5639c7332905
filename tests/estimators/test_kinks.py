import numpy as np
import pytest

from benchmarks.plain_bunching import two_step
from solarcompute import InputError
from solarcompute.estimators import bunching
from solarcompute.estimators.kinks.binning import Cells, Units
from solarcompute.estimators.kinks.problem import Problem, Solution, Threshold
from tests.plain.adopters import AT, adopters, best_sizes, profit

DESIGNS = {
    "kink": {"intensive": 4.37, "participation": 69.0, "ratio": 0.95},
    "notch": {"intensive": 1.0, "participation": 40.0, "drop": 0.6},
    "tax": {"intensive": 0.4, "participation": 2.0, "ratio": 0.6},
}
WINDOW, BANDWIDTH = (29.0, 30.5), (10.6, 85.0)


def fit(sizes, design, **options):
    schedule = {name: value for name, value in DESIGNS[design].items() if name in ("ratio", "drop")}
    return bunching(sizes, AT, **schedule, **{"window": WINDOW, "bandwidth": BANDWIDTH, "placebos": [], **options})


def truth(design):
    return np.array([DESIGNS[design]["intensive"], DESIGNS[design]["participation"]])


@pytest.fixture(scope="module")
def sizes():
    return adopters(np.random.default_rng(0), 300_000, **DESIGNS["kink"])


@pytest.mark.parametrize(("ratio", "drop"), [(0.9, 0), (1, 0.6), (0.9, 0.6)])
def test_the_simulated_adopters_do_no_better_on_a_fine_grid(ratio, drop):
    types, grid = np.geomspace(10, 90, 50), np.append(np.geomspace(5, 100, 20_000), AT)[:, None]
    np.testing.assert_allclose(
        best_sizes(types, 2, ratio, drop)[1], profit(grid, types, 2, ratio, drop).max(0), atol=1e-6
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_expected_counts_are_those_of_simulated_adopters(design):
    count, (intensive, participation) = 2_000_000, truth(design)
    units = Units.of(adopters(np.random.default_rng(1), count, **DESIGNS[design]))
    threshold = Threshold(AT, DESIGNS[design].get("ratio", 1), DESIGNS[design].get("drop", 0))
    problem = Problem.of(units, threshold, WINDOW, BANDWIDTH, 2, threshold.first_size_above(intensive))
    centre = (3 - np.log(AT)) / 0.9  # the log-normal, in the log of type over threshold
    theta = [np.log(count / 0.9 / np.sqrt(2 * np.pi)) - centre**2 / 2, centre / 0.9 - 1, -1 / 0.81, participation]
    expected = problem.expected(Solution(intensive, np.array(theta)))
    scores = (problem.counts - expected) / np.sqrt(expected)
    assert np.abs(scores).max() < 4
    assert 0.75 < scores.std() < 1.25


@pytest.mark.parametrize("design", DESIGNS)
def test_one_sample_recovers_both_margins(design):
    found = fit(adopters(np.random.default_rng(2), 1_000_000, **DESIGNS[design]), design).estimates[:2]
    assert (np.abs(found.estimate - truth(design)) < 3 * found.std_error).all()
    assert (found.std_error < 0.15 * truth(design)).all()


def test_it_equals_scipys_least_squares_on_the_same_bins(sizes):
    problem = Problem.of(Units.of(sizes), Threshold(AT, 0.95), WINDOW, BANDWIDTH, 2)
    np.testing.assert_allclose(
        fit(sizes, "kink").estimates.estimate[:2], two_step(problem.edges, problem.counts, AT, 0.95)[:2], rtol=1e-5
    )


def test_a_histogram_gives_what_its_units_give(sizes):
    edges = np.append(0, np.arange(0.5, 200, 0.1)) + 1e-6
    by_bin, by_unit = fit(edges, "kink", counts=np.histogram(sizes, edges)[0]).estimates, fit(sizes, "kink").estimates
    assert (np.abs(by_bin.estimate - by_unit.estimate)[:2] < 0.5 * by_unit.std_error[:2]).all()


def test_units_of_size_and_money_do_not_matter(sizes):
    scaled = bunching(
        1000 * sizes, 1000 * AT, ratio=0.95, rate=0.57, window=(29_000, 30_500), bandwidth=(10_600, 85_000)
    )
    np.testing.assert_allclose(scaled.estimates.estimate[:2], fit(sizes, "kink").estimates.estimate[:2], rtol=1e-6)


def test_the_bootstrap_agrees_with_the_delta_method(sizes):
    drawn, delta = (fit(sizes, "kink", replications=count).estimates.std_error for count in (400, 0))
    np.testing.assert_allclose(drawn, delta, rtol=0.15)


def test_overlapping_binnings_share_one_resample():
    units, coarse, fine = Units.of(np.arange(1000.0)), np.array([[100, 500]]), np.array([[100, 300], [300, 500]])
    cells, rng = Cells.of(units, [coarse, fine]), np.random.default_rng(0)
    draws = np.array(
        [[*cells.counts(drawn := cells.draw(rng), coarse), *cells.counts(drawn, fine)] for _ in range(3000)]
    )
    assert (draws[:, 0] == draws[:, 1] + draws[:, 2]).all()
    np.testing.assert_allclose([draws[:, 0].mean(), draws[:, 0].var()], [400, 240], rtol=0.08)


def test_ignoring_either_margin_misleads(sizes):
    problem = Problem.of(Units.of(sizes), Threshold(AT, 0.95), WINDOW, BANDWIDTH, 2)
    solution = problem.solve(problem.counts)
    intensive, participation = problem.one_margin(problem.counts, solution)
    assert intensive < 0.92 * solution.intensive
    assert participation > solution.theta[-1]
    assert problem.rank_condition(solution) > 0


def test_no_response_puts_estimates_on_their_bounds():
    sizes = np.random.default_rng(0).lognormal(3, 0.9, 100_000)
    found = fit(np.append(sizes[np.abs(sizes - AT) > 0.2], sizes[sizes > 45][::4]), "kink")
    assert [text.split(" is on its bound")[0] for text in found.warnings[:2]] == [
        "the intensive elasticity",
        "the participation elasticity",
    ]
    assert found.estimates.std_error[:2].isna().all()


def test_top_coding_and_a_histograms_empty_or_open_ends_do_no_harm(sizes):
    edges = np.append(np.arange(0, 200, 0.5) + 1e-6, np.inf)
    counts = np.histogram(sizes[(sizes > edges[30]) & (sizes < edges[120])], edges)[0]
    inside = fit(sizes, "kink", bandwidth=np.array([15, 60])).estimates[:2]
    for found in (fit(edges, "kink", counts=counts), fit(sizes.clip(15, 60), "kink")):
        assert (np.abs(found.estimates.estimate[:2] - inside.estimate) < inside.std_error).all()


def test_heaped_sizes_are_noticed(sizes):
    assert not fit(sizes, "kink", estimator="plain").warnings
    heaped = np.append(sizes, np.repeat([15.0, 20.0, 40.0, 50.0], 500))
    assert "Sizes may heap" in fit(heaped, "kink", estimator="plain").warnings[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda sizes: sizes[:70], {}, "too few units around 30"),
        (lambda sizes: sizes[sizes < 25], {}, "30 is outside the data"),
        (lambda sizes: sizes[(sizes < 30.5) | (sizes > 90)], {}, "would be empty"),
        (lambda sizes: np.append(sizes, np.nan), {}, "nan is not a size"),
        (lambda sizes: sizes, {"window": (31, 32)}, "must lie around 30"),
        (lambda sizes: np.arange(4), {"counts": [1, 2]}, "one count fewer than edges"),
    ],
)
def test_bad_input(sizes, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(change(sizes), "kink", **options)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_bias_and_coverage(design):
    rng, true = np.random.default_rng(3), truth(design)
    fits = [fit(adopters(rng, 300_000, **DESIGNS[design]), design, replications=99, seed=seed) for seed in range(300)]
    estimates, low, high = (
        np.array([each.estimates[name][:2] for each in fits]) for name in ("estimate", "ci_low", "ci_high")
    )
    bias, coverage = estimates.mean(axis=0) / true - 1, ((low <= true) & (true <= high)).mean(axis=0)
    print(f"{design}: bias {bias.round(4)}, coverage {coverage.round(3)}")
    assert (np.abs(bias) < 0.05).all()
    assert ((coverage >= 0.90) & (coverage <= 0.98)).all()
