"""Both margins from one kink or notch: bunching gives the intensive one, and the change in slope participation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.inference.resampling import few_draws_warnings, normal_interval, percentile_interval
from solarcompute.estimators.kinks import bunching_kernel
from solarcompute.estimators.kinks.binning import Cells, Units, equalising_edges
from solarcompute.estimators.kinks.bunching_kernel import LEAST_INTENSIVE, MOST_INTENSIVE
from solarcompute.numerics.jit import frozen

TERMS = ("intensive_elasticity", "participation_elasticity", "participation_semi_elasticity", "excess_mass")
LEAST_PARTICIPATION = 2e-5  # about the paper's own estimate on its bound (footnote 26)
DEFAULT_WINDOW, DEFAULT_BANDWIDTH = (0.9, 1.05), (10.6 / 30, 85 / 30)  # times the threshold; the paper's bandwidth
_FEWEST_UNITS = 80
Range = tuple[float, float]


@dataclass(frozen=True)
class Threshold:
    """Above `at`, the marginal rate is `ratio` times `rate` and the payment is lower by `drop`."""

    at: float
    ratio: float = 1.0
    drop: float = 0.0
    rate: float = 1.0
    payment: float | None = None  # at the threshold; by default rate × at

    @property
    def total_payment(self) -> float:
        return self.rate * self.at if self.payment is None else self.payment

    def scaled(self) -> bunching_kernel.Threshold:
        return float(self.ratio), self.drop / (self.rate * self.at), self.total_payment / (self.rate * self.at)

    def first_size_above(self, intensive: float) -> float:
        """A notch leaves a hole from the threshold to here."""
        log_type = bunching_kernel.marginal_buncher(float(intensive), self.scaled())
        return float(self.at * np.exp(log_type) * self.ratio**intensive)


@dataclass(frozen=True)
class Solution:
    intensive: float
    theta: FloatArray  # the log density's coefficients, then η


@dataclass(frozen=True)
class Problem:
    """One binning of one sample. The last bin is the bunching window."""

    threshold: Threshold
    edges: FloatArray  # bin, (low, high)
    ranks: IntArray
    order: int
    least_participation: float = LEAST_PARTICIPATION

    @classmethod
    def of(
        cls,
        units: Units,
        threshold: Threshold,
        window: Range,
        bandwidth: Range,
        order: int,
        hole_to: float | None = None,
    ) -> "Problem":
        at = threshold.at
        if threshold.ratio >= 1 and threshold.drop <= 0:
            raise InputError(f"at {at:g} the rate does not fall and the payment does not drop, so nobody bunches.")
        if not 0 < threshold.ratio <= 1 or threshold.drop < 0:
            raise InputError(f"at {at:g} the rate must stay above zero, and neither it nor the payment may step up.")
        if not 0 < bandwidth[0] < window[0] < at < window[1] < bandwidth[1]:
            raise InputError(
                f"the window [{window[0]:g}, {window[1]:g}] must lie around {at:g}, and inside the bandwidth "
                f"[{bandwidth[0]:g}, {bandwidth[1]:g}], which must be clear of other thresholds."
            )
        if not units.count:
            raise InputError(f"there are no units to fit at {at:g}.")
        smallest, largest = units.extent()
        if not smallest < window[0] < window[1] < largest:
            raise InputError(
                f"the threshold at {at:g} is outside the data, which run from {smallest:g} to {largest:g}."
            )
        low, high = max(bandwidth[0], smallest), min(bandwidth[1], largest)
        (low, start), (end, resume, high) = (
            units.snap([low, window[0]], "down"),
            units.snap([window[1], hole_to or 0, high], "up"),
        )
        if max(end, resume) >= high or low >= start:
            raise InputError(f"the bandwidth leaves no room beside the window at {at:g}, or beyond its hole. Widen it.")
        left, right = (
            equalising_edges(units, low, start, "left"),
            equalising_edges(units, max(end, resume), high, "right"),
        )
        sides = [(left, units.ranks(left, "left")), (right, units.ranks(right, "right"))]
        sides.append((np.array([start, end]), np.array([units.ranks(start, "left"), units.ranks(end, "right")])))
        edges, ranks = (
            np.concatenate([np.column_stack([side[k][:-1], side[k][1:]]) for side in sides]) for k in (0, 1)
        )
        below, above, inside = (int(side[1][-1] - side[1][0]) for side in sides)
        if below + above < _FEWEST_UNITS or len(left) < order + 2 or len(right) < 3 or not inside:
            raise InputError(
                f"too few units around {at:g}: {below:,} below the window, {inside:,} in it and {above:,} above, so "
                "bins would be empty. Widen the bandwidth, lower the order or pool more data."
            )
        return cls(threshold, edges, ranks, order)

    @property
    def counts(self) -> FloatArray:
        return np.diff(self.ranks)[:, 0].astype(float)

    def expected(self, solution: Solution, threshold: Threshold | None = None) -> FloatArray:
        shape = (threshold or self.threshold).scaled()
        return bunching_kernel.expected_counts(self._bins(), frozen(solution.theta), float(solution.intensive), shape)

    def counterfactual(self, solution: Solution) -> FloatArray:
        return self.expected(solution, replace(self.threshold, ratio=1.0, drop=0.0))

    def solve(self, counts: FloatArray, start: Solution | None = None) -> Solution:
        if start is None:
            widths = np.diff(self._bins())[:-1, 0]
            line = np.polyfit(self._bins()[:-1].mean(axis=1), np.log(np.maximum(counts[:-1], 0.5) / widths), 1)
            start = Solution(1.0, np.array([line[1], line[0] - 1, *[0.0] * (self.order - 1), 1.0]))
        return self._fit(counts, start, np.ones(len(start.theta), dtype=bool), hold_intensive=False)

    def statistics(self, counts: FloatArray, solution: Solution) -> FloatArray:
        """In the order of TERMS. Excess mass is the window's count over its counterfactual, less one."""
        participation, excess = solution.theta[-1], counts[-1] / self.counterfactual(solution)[-1] - 1
        return np.array([solution.intensive, participation, participation / self.threshold.total_payment, excess])

    def std_errors(self, solution: Solution) -> FloatArray:
        """By the delta method over the bins' counts. An estimate on its bound has none."""
        counts = self.counts
        centre = self.statistics(counts, solution)
        moved = counts + np.diag(0.01 * np.sqrt(counts))
        slopes = np.array([self.statistics(each, self.solve(each, solution)) - centre for each in moved]) / 0.01
        intensive, participation = self.on_bounds(solution)
        return np.where([intensive, participation, participation, False], np.nan, np.sqrt((slopes**2).sum(axis=0)))

    def on_bounds(self, solution: Solution) -> tuple[bool, bool]:
        inside = 1.001 * LEAST_INTENSIVE < solution.intensive < 0.999 * MOST_INTENSIVE
        return not inside, bool(solution.theta[-1] <= self.least_participation + 1e-12)

    def one_margin(self, counts: FloatArray, solution: Solution) -> FloatArray:
        """ε if participation is ignored, and η if the intensive margin is, at the fitted density (D.4)."""
        without, target = np.append(solution.theta[:-1], 0.0), _log_counts(counts)[-1]

        def gap(log_intensive: float) -> float:
            return float(np.log(self.expected(Solution(np.exp(log_intensive), without))[-1]) - target)

        ends = np.log([LEAST_INTENSIVE, max(2 * solution.intensive, 1.0)])
        intensive = np.exp(
            brentq(gap, *ends, xtol=1e-9) if gap(ends[0]) < 0 < gap(ends[1]) else ends[int(gap(ends[0]) < 0)]
        )
        only_last = np.arange(len(without)) == len(without) - 1
        return np.array(
            [intensive, self._fit(counts, replace(solution, intensive=LEAST_INTENSIVE), only_last, True).theta[-1]]
        )

    def rank_condition(self, solution: Solution) -> float:
        """Equation 104, for the first bin above the window and the bunchers. Far from zero means well identified."""
        probe = replace(
            self, edges=np.array([self.edges[self.edges[:, 0] > self.threshold.at][0], [self.threshold.at] * 2])
        )
        step = 1e-4 * np.eye(len(solution.theta))[-1]
        moves = [replace(solution, intensive=solution.intensive + 1e-4), replace(solution, theta=solution.theta + step)]
        by_intensive, by_participation = (probe.expected(moved) - probe.expected(solution) for moved in moves)
        ratios = by_intensive / np.minimum(by_participation, -1e-300)
        return float(np.clip(ratios[0] - ratios[1], -1e12, 1e12))

    def warnings(self, solution: Solution, std_errors: FloatArray) -> list[str]:
        values, (intensive, participation), found = self.statistics(self.counts, solution), self.on_bounds(solution), []
        if intensive:
            cause = "no excess mass shows" if values[0] < 1 else "no elasticity explains so much bunching"
            found.append(f"the intensive elasticity is on its bound of {values[0]:.2g}: {cause}.")
        if participation:
            found.append("the participation elasticity is on its bound of zero: the density does not steepen above.")
        vague = [
            f"{round(value, 3):.3g} ± {1.96 * error:.3g} for the {term.replace('_', ' ')}"
            for term, value, error in zip(TERMS[:2], values, std_errors, strict=False)
            if error > 0.2 * abs(value)
        ]
        if vague:
            found.append(
                f"the estimates are imprecise. {self.counts.sum():,.0f} units give only {' and '.join(vague)} (95%)."
            )
        expected, free = self.expected(solution), len(self.edges) - len(solution.theta) - 1
        misfit = float(((self.counts - expected) ** 2 / expected).sum())
        if free > 0 and misfit > 1.5 * free and chdtrc(free, misfit) < 1e-3:
            found.append(
                f"the bins scatter more than sampling explains (χ² of {misfit:,.0f} on {free} degrees of freedom), so "
                "the intervals are too narrow. Sizes may heap, or the order may be too low."
            )
        if (
            self.threshold.first_size_above(values[0])
            > 1.000001 * self.edges[self.edges[:, 0] > self.threshold.at][0, 0]
        ):
            found.append("the notch's hole reaches into the fitted bins. Set where the hole ends further out.")
        return found

    def _bins(self) -> FloatArray:
        bins: FloatArray = frozen(np.log(self.edges / self.threshold.at))
        return bins

    def _fit(self, counts: FloatArray, start: Solution, movable: np.ndarray, hold_intensive: bool) -> Solution:
        theta, shape, least = start.theta.copy(), self.threshold.scaled(), float(self.least_participation)
        logs = _log_counts(counts)
        intensive = bunching_kernel.fit(
            self._bins(), logs, shape, theta, float(start.intensive), movable, least, hold_intensive
        )
        if not np.isfinite(intensive) or not np.isfinite(theta).all():
            raise NumericalError(
                f"The fit at {self.threshold.at:g} did not converge. Lower the order or widen the bandwidth."
            )
        return Solution(intensive, theta)


def _log_counts(counts: FloatArray) -> FloatArray:
    """Less biased than the plain log (equation 83). A bin that a resample leaves empty counts as half a unit."""
    filled = np.maximum(counts, 1.0)
    return np.where(counts > 0, np.log(filled) + 0.5 / filled, np.log(0.5))


def hole_end(units: Units, threshold: Threshold, window: Range, bandwidth: Range, order: int) -> float | None:
    """For a notch: a size safely past the hole, found by fitting from far out and moving in."""
    if threshold.drop == 0:
        return None
    end = float(np.sqrt(window[1] * min(bandwidth[1], units.extent()[1] if units.count else np.inf)))
    for _ in range(2):
        problem = Problem.of(units, threshold, window, bandwidth, order, end)
        width = threshold.first_size_above(problem.solve(problem.counts).intensive) - threshold.at
        end = min(threshold.at + 1.25 * width, float(np.sqrt(end * bandwidth[1])))
    return end


@dataclass(frozen=True)
class BunchingFit:
    """The responses to a kink or notch, as `bunching` returns them. See there for an example.

    ``fit["intensive_elasticity"]`` gives one estimate as a number.

    Attributes
    ----------
    estimates
        ``term, estimate, std_error, ci_low, ci_high``, with 95% intervals. The terms are ``intensive_elasticity`` (of
        size to the marginal rate), ``participation_elasticity`` (of taking part to the total payment),
        ``participation_semi_elasticity`` (the same for each unit of money) and ``excess_mass`` (the window's count
        over its counterfactual, less one).
    histogram
        One row for each bin: its edges ``low`` and ``high``, ``is_window``, and the ``observed``, ``fitted`` and
        ``counterfactual`` numbers of units.
    warnings
        Sentences on estimates that are imprecise or on a bound, and on a poor fit.
    """

    estimates: pd.DataFrame
    histogram: pd.DataFrame
    warnings: list[str]

    def __getitem__(self, term: str) -> float:
        return float(self.estimates.set_index("term")["estimate"][term])


def histogram_table(problem: Problem, solution: Solution) -> pd.DataFrame:
    columns = {
        "low": problem.edges[:, 0],
        "high": problem.edges[:, 1],
        "is_window": np.arange(len(problem.edges))[::-1] == 0,
    }
    fits = {
        "observed": problem.counts,
        "fitted": problem.expected(solution),
        "counterfactual": problem.counterfactual(solution),
    }
    return pd.DataFrame(columns | fits).sort_values("low", ignore_index=True)


def bunching(
    values: ArrayLike,
    at: float,
    *,
    counts: ArrayLike | None = None,
    ratio: float = 1.0,
    drop: float = 0.0,
    rate: float = 1.0,
    payment: float | None = None,
    window: Range | None = None,
    bandwidth: Range | None = None,
    order: int = 2,
    hole_to: float | None = None,
    replications: int = 0,
    seed: int = 0,
) -> BunchingFit:
    """Estimate how size and participation respond to a payment, from the sizes around one kink or notch.

    Give `ratio` for a kink, `drop` for a notch, or both. For a tax, rates are net of the tax.

    Parameters
    ----------
    values
        The units' sizes, such as capacities in kW. With `counts`, the rising edges of a histogram.
    at
        The threshold, in the unit of `values`.
    counts
        How many units lie in each bin of that histogram: one fewer than there are edges.
    ratio
        The marginal rate above the threshold over the rate below it, in (0, 1]. The default means no kink.
    drop
        How far the payment falls on passing the threshold, in money. The default means no notch.
    rate
        The marginal rate just below the threshold, in money for each unit of size.
    payment
        The total payment at the threshold, in money. By default it is ``rate * at``.
    window
        The (low, high) sizes between which bunchers lie. By default it is 0.9 to 1.05 times `at`.
    bandwidth
        The (low, high) sizes to fit, which must be clear of other thresholds. By default it is 0.35 to 2.83 times
        `at`, as in Pollinger (2023).
    order
        The degree, from 1 to 6, of the counterfactual log density as a polynomial in log size.
    hole_to
        The size at which the gap above a notch ends. By default it is found from the data.
    replications
        Bootstrap draws for percentile intervals. With the default of none, errors come from the delta method.
    seed
        The seed of the bootstrap.

    Returns
    -------
    BunchingFit
        The elasticities with their intervals, the fitted histogram and any warnings.

    Raises
    ------
    InputError
        If the schedule gives no reason to bunch, or too few units lie around the threshold.
    NumericalError
        If the fit does not converge, or more than a tenth of the replications fail.

    Examples
    --------
    The rate halves at 30 kW, and the true elasticity of size is 0.3.

    >>> import numpy as np
    >>> from solarcompute.estimators import bunching
    >>> wanted_kw = np.random.default_rng(0).lognormal(3, 1, size=200_000)
    >>> built_kw = np.where(wanted_kw < 30, wanted_kw, np.maximum(30, wanted_kw * 0.5**0.3))
    >>> round(bunching(built_kw, 30, ratio=0.5)["intensive_elasticity"], 1)
    0.3
    """
    if not (at > 0 and rate > 0 and order in range(1, 7) and replications >= 0 and (payment is None or payment > 0)):
        raise InputError("at, rate and payment must be above zero, order from 1 to 6, and replications 0 or more.")
    units, threshold, order = Units.of(values, counts), Threshold(at, ratio, drop, rate, payment), int(order)
    window = (at * DEFAULT_WINDOW[0], at * DEFAULT_WINDOW[1]) if window is None else window
    bandwidth = (at * DEFAULT_BANDWIDTH[0], at * DEFAULT_BANDWIDTH[1]) if bandwidth is None else bandwidth
    problem = Problem.of(
        units, threshold, window, bandwidth, order, hole_to or hole_end(units, threshold, window, bandwidth, order)
    )
    solution = problem.solve(problem.counts)
    estimates, found = problem.statistics(problem.counts, solution), []
    interval = normal_interval(estimates, problem.std_errors(solution))
    if replications:
        rng, cells, draws = np.random.default_rng(seed), Cells.of(units, [problem.ranks]), []
        for _ in range(replications):
            drawn = cells.counts(cells.draw(rng), problem.ranks)
            try:
                draws.append(problem.statistics(drawn, problem.solve(drawn, solution)))
            except NumericalError as error:
                found.append(str(error))
        if len(found) > 0.1 * replications:
            raise NumericalError(f"{len(found)} of {replications} replications failed. {found[0]}")
        interval = percentile_interval(np.array(draws))
        found = [f"{len(found)} replications failed."] * bool(found) + few_draws_warnings(len(draws))
    table = pd.DataFrame({"term": TERMS, "estimate": estimates, **interval})
    return BunchingFit(
        table, histogram_table(problem, solution), found + problem.warnings(solution, interval["std_error"])
    )
