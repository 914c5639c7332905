"""One bootstrap replication at a kink, on one core (synthetic)"""

import numpy as np

from benchmarks.measuring import Result, timed
from benchmarks.plain_bunching import two_step
from solarcompute.estimators.kinks.binning import Cells, Units
from solarcompute.estimators.kinks.heaping import with_heaps
from solarcompute.estimators.kinks.problem import Problem, Threshold
from tests.plain.adopters import AT, adopters

RATIO, REPLICATIONS = 0.95, 20


def fitted(count):
    sizes = adopters(np.random.default_rng(0), int(1.4 * count), 4.37, 69, RATIO)[:count]
    units = Units.of(sizes)
    problem = with_heaps(Problem.of(units, Threshold(AT, RATIO), (29, 30.5), (10.6, 85), 2), units)
    return sizes, problem, Cells.of(units, [problem.ranks]), problem.solve(problem.counts)


def ours(sizes, problem, cells, solution):
    rng = np.random.default_rng(0)
    for _ in range(REPLICATIONS):
        counts = problem.scattered(cells.counts(cells.draw(rng), problem.ranks), rng)
        problem.statistics(counts, problem.solve(counts, solution))


def by_rows(sizes, edges, start):
    rng, cuts, results = np.random.default_rng(0), np.unique(edges), []
    for _ in range(REPLICATIONS):
        counts = np.histogram(rng.choice(sizes, len(sizes)), cuts)[0][np.searchsorted(cuts, edges[:, 0])]
        results.append((counts, two_step(edges, counts, AT, RATIO, start)))
    return results


def measure():
    sizes, problem, _, solution = paper = fitted(240_000)
    own = timed(ours, *paper, repeats=10)[0] / REPLICATIONS
    peer, results = timed(by_rows, sizes, problem.edges, two_step(problem.edges, problem.counts, AT, RATIO), repeats=3)
    for counts, estimates in results:
        np.testing.assert_allclose(
            problem.statistics(counts, problem.solve(counts, solution))[:2], estimates[:2], rtol=1e-5
        )
    peer /= REPLICATIONS
    yield Result(
        "a replication, times as fast as rows and SciPy",
        peer / own,
        f"{1000 * own:.2f} against {1000 * peer:.1f} ms",
        at_least=20,
    )
    large = timed(ours, *fitted(2_400_000), repeats=10)[0] / REPLICATIONS
    yield Result(
        "ten times the units: a replication's time",
        large / own,
        f"{1000 * own:.2f} and {1000 * large:.2f} ms",
        at_most=1.2,
    )
