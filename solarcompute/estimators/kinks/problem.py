"""Both margins from one kink or notch: bunching gives the intensive one, and the change in slope participation."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.kinks import bunching_kernel
from solarcompute.estimators.kinks.binning import Units, decimal, equalising_edges
from solarcompute.estimators.kinks.bunching_kernel import LEAST_INTENSIVE, MOST_INTENSIVE
from solarcompute.estimators.kinks.heaps import Heaps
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
    heaps: Heaps | None = None  # without them, this is the paper's plain estimator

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
        window, bandwidth = ((decimal(low), decimal(high)) for low, high in (window, bandwidth))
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

    @property
    def dispersion(self) -> float:
        return 1.0 if self.heaps is None else self.heaps.dispersion

    def smoothed(self, counts: FloatArray) -> FloatArray:
        """The counts had nobody heaped. Every fit is to these."""
        return counts if self.heaps is None else self.heaps.removed(counts)

    def heaped(self, solution: Solution) -> FloatArray:
        """The units that heaping adds to each bin, less those that it takes away."""
        if self.heaps is None:
            return np.zeros(len(self.edges))
        return np.append((self.heaps.factors - 1) * self.expected(solution)[:-1], self.heaps.in_window)

    def scattered(self, drawn: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A resample's counts, with the noise that resampling units leaves out."""
        return drawn if self.heaps is None else self.heaps.scattered(self.counts, drawn, rng)

    def expected(self, solution: Solution, threshold: Threshold | None = None) -> FloatArray:
        shape = (threshold or self.threshold).scaled()
        return bunching_kernel.expected_counts(self._bins(), frozen(solution.theta), float(solution.intensive), shape)

    def counterfactual(self, solution: Solution) -> FloatArray:
        return self.expected(solution, replace(self.threshold, ratio=1.0, drop=0.0))

    def solve(self, counts: FloatArray, start: Solution | None = None) -> Solution:
        if start is None:
            widths = np.diff(self._bins())[:-1, 0]
            line = np.polyfit(
                self._bins()[:-1].mean(axis=1), np.log(np.maximum(self.smoothed(counts)[:-1], 0.5) / widths), 1
            )
            start = Solution(1.0, np.array([line[1], line[0] - 1, *[0.0] * (self.order - 1), 1.0]))
        return self._fit(counts, start, np.ones(len(start.theta), dtype=bool), hold_intensive=False)

    def statistics(self, counts: FloatArray, solution: Solution) -> FloatArray:
        """In the order of TERMS. Excess mass is the window's count over its counterfactual, less one."""
        participation, excess = solution.theta[-1], self.smoothed(counts)[-1] / self.counterfactual(solution)[-1] - 1
        return np.array([solution.intensive, participation, participation / self.threshold.total_payment, excess])

    def std_errors(self, solution: Solution) -> FloatArray:
        """By the delta method over the bins' counts. An estimate on its bound has none."""
        counts = self.counts
        centre = self.statistics(counts, solution)
        moved = counts + np.diag(0.01 * np.sqrt(counts))
        slopes = np.array([self.statistics(each, self.solve(each, solution)) - centre for each in moved]) / 0.01
        variances = self.dispersion * (slopes**2).sum(axis=0)
        if self.heaps is not None:
            variances += slopes[-1] ** 2 * self.heaps.window_variance / counts[-1]
        intensive, participation = self.on_bounds(solution)
        return np.where([intensive, participation, participation, False], np.nan, np.sqrt(variances))

    def on_bounds(self, solution: Solution) -> tuple[bool, bool]:
        inside = 1.001 * LEAST_INTENSIVE < solution.intensive < 0.999 * MOST_INTENSIVE
        return not inside, bool(solution.theta[-1] <= self.least_participation + 1e-12)

    def one_margin(self, counts: FloatArray, solution: Solution) -> FloatArray:
        """ε if participation is ignored, and η if the intensive margin is, at the fitted density (D.4)."""
        without, target = np.append(solution.theta[:-1], 0.0), self._logs(counts)[-1]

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

    def _bins(self) -> FloatArray:
        bins: FloatArray = frozen(np.log(self.edges / self.threshold.at))
        return bins

    def _logs(self, counts: FloatArray) -> FloatArray:
        if self.heaps is None:
            return _log_counts(counts)
        logs = _log_counts(counts)  # the correction for bias belongs to the counts as they were drawn
        return logs + np.log(self.heaps.removed(np.exp(logs)) / np.exp(logs))

    def _fit(self, counts: FloatArray, start: Solution, movable: np.ndarray, hold_intensive: bool) -> Solution:
        theta, shape, least = start.theta.copy(), self.threshold.scaled(), float(self.least_participation)
        logs = self._logs(counts)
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


def histogram_table(problem: Problem, solution: Solution) -> pd.DataFrame:
    columns = {
        "low": problem.edges[:, 0],
        "high": problem.edges[:, 1],
        "is_window": np.arange(len(problem.edges))[::-1] == 0,
    }
    fits = {
        "observed": problem.counts,
        "fitted": problem.expected(solution) + problem.heaped(solution),
        "counterfactual": problem.counterfactual(solution),
        "heaped": problem.heaped(solution),
    }
    return pd.DataFrame(columns | fits).sort_values("low", ignore_index=True)
