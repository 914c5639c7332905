"""A problem fitted with its heaps: those at round sizes, the one that untreated data show, and what scatter is left."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.inference.resampling import student_widening
from solarcompute.estimators.kinks.binning import Units
from solarcompute.estimators.kinks.heaps import Heaps
from solarcompute.estimators.kinks.problem import Problem, Solution
from solarcompute.estimators.kinks.rounding import Density, Rounding, RoundSizes, units_at

_MOST_ROUNDS = 40
_SETTLED = 1e-3
_LEAST_FACTOR = 0.02
_VISIBLE_HEAP = 5  # units: untreated data that would show fewer cannot rule a heap out


def rounded(problem: Problem, rounding: Rounding, units: Units, stretch: float = 1.0) -> Problem:
    """The problem with these heaps. Sizes above the threshold were `stretch` times as large when they were rounded."""
    above = problem.edges > problem.threshold.at
    edges = np.where(above, stretch * problem.edges, problem.edges)
    added = rounding.added(edges, above & (units.below is None))  # the sides on which `Problem.of` counts ties
    smooth = np.maximum(rounding.density.between(edges[:-1, 0], edges[:-1, 1]), 1e-9)
    factors = np.maximum(1 + added[:-1] / smooth, _LEAST_FACTOR)
    return replace(problem, heaps=Heaps(factors, float(added[-1]), rounded_share=float(rounding.shares.sum())))


def fit_rounding(problem: Problem, units: Units) -> tuple[Problem, Solution, Rounding, float]:
    """Alternate between the density and the shares that round. The last result is the variance of the window's heap."""
    sizes = RoundSizes.of(units, problem)
    counts = problem.counts
    solution = problem.solve(counts)
    for _ in range(_MOST_ROUNDS):
        before = problem.smoothed(counts)
        rounding = sizes.fit(Density.of(problem, solution, _level(problem, solution)))
        problem = rounded(problem, rounding, units)
        solution = problem.solve(counts, solution)
        if np.abs(np.log(problem.smoothed(counts) / before)).max() < _SETTLED:
            return problem, solution, rounding, sizes.window_variance(rounding, problem.edges[-1])
    raise NumericalError(
        f"The heaps around {problem.threshold.at:g} did not settle. Lower the order or widen the bandwidth."
    )


def _level(problem: Problem, solution: Solution) -> float:
    return float(problem.counts[:-1].sum() / (problem.expected(solution) + problem.heaped(solution))[:-1].sum())


def misfit(problem: Problem, solution: Solution, width: float = 0.0) -> tuple[float, int]:
    """Pearson's χ² outside the window, and its degrees of freedom, over blocks of bins of this width in log size."""
    expected = (problem.expected(solution) + problem.heaped(solution))[:-1] * _level(problem, solution)
    block: IntArray = np.arange(len(expected), dtype=np.int64)
    if width:
        middles = np.log(problem.edges[:-1]).mean(axis=1) - np.log(problem.edges[-1]).mean()
        block = np.unique(np.sign(middles) * np.maximum(np.round(np.abs(middles) / width), 1), return_inverse=True)[1]
    observed, expected = group_sums(block, problem.counts[:-1]), group_sums(block, expected)
    return float(((observed - expected) ** 2 / expected).sum()), len(expected) - len(solution.theta)


def _dispersion(problem: Problem, solution: Solution) -> float:
    """The bins' scatter, or that of blocks as wide as the window, since lumps that span several bins add up in it.

    Each counts only if it is significantly above the one before. Being estimated, it is raised as Student's t is.
    """
    scatter, widening = 1.0, 1.0
    for width in (0.0, float(np.ptp(np.log(problem.edges[-1])))):
        statistic, free = misfit(problem, solution, width)
        if free >= 3 and chdtrc(free, statistic / scatter) < (0.01 if width and scatter == 1 else 0.05):
            scatter, widening = statistic / free, student_widening(free) ** 2
    return float(scatter * widening)


def with_heaps(problem: Problem, units: Units, untreated: Units | None = None) -> Problem:
    """The default estimator's problem, from the plain one."""
    problem, solution, rounding, variance = fit_rounding(problem, units)
    assert problem.heaps is not None
    heaps = replace(problem.heaps, window_variance=variance)
    spike = _spike(problem, rounding, units)
    if (dispersion := _dispersion(problem, solution)) > 1:
        heaps = replace(heaps, dispersion=dispersion, level=_level(problem, solution))
    smooth = problem.counterfactual(solution)[-1] * heaps.level
    if untreated is not None and (shown := _untreated_excess(problem, untreated)) is not None:
        excess, error, least_visible = shown
        heaps = replace(
            heaps,
            in_window=heaps.in_window + excess * smooth,
            from_untreated=excess * smooth,
            window_variance=variance + (error * smooth) ** 2,
        )
        spike = spike if spike < least_visible * smooth else 0.0
    return replace(problem, heaps=replace(heaps, unchecked_spike=spike))


def _spike(problem: Problem, rounding: Rounding, units: Units) -> float:
    """The units at the threshold beyond what its roundness explains. A histogram may hold them on either side."""
    at = problem.threshold.at * np.array([1.0, 1 - 1e-6])
    counts, low, high = units_at(units, at)
    return float(max((counts - rounding.density.between(low, high)).max() - rounding.heaps(at)[0], 0))


def _untreated_excess(problem: Problem, untreated: Units) -> tuple[float, float, float] | None:
    """The window's excess mass without the kink, its error, and the least that these units would reveal.

    The excess counts as zero unless it, or a spike at the threshold, is significant: noise alone would cost power.
    The result is None if the units are too few to fit.
    """
    edges: FloatArray = problem.edges
    try:
        plain = Problem.of(
            untreated, problem.threshold, (edges[-1, 0], edges[-1, 1]), (edges.min(), edges.max()), problem.order
        )
        own = with_heaps(replace(plain, least_participation=-np.inf), untreated)
        solution = own.solve(own.counts)
        excess, error = own.statistics(own.counts, solution)[-1], own.std_errors(solution)[-1]
    except (InputError, NumericalError):
        return None  # the spike then stays unchecked, and the fit warns if that matters
    assert own.heaps is not None
    noise = np.sqrt(units_at(untreated, np.array([problem.threshold.at]))[0][0] + own.heaps.window_variance + 1)
    shows = excess > 2 * error or own.heaps.unchecked_spike > 2 * noise
    visible = max(_VISIBLE_HEAP, 0 if shows else 4 * noise)  # a heap of twice the critical value is seldom missed
    least_visible = float(visible / own.counterfactual(solution)[-1])
    return (float(excess), float(error), least_visible) if shows else (0.0, 0.0, least_visible)
