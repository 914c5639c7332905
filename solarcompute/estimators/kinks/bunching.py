"""The public estimator of the responses to one kink or notch."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.inference.resampling import few_draws_warnings, normal_interval, percentile_interval
from solarcompute.estimators.kinks.binning import Cells, Units, decimal
from solarcompute.estimators.kinks.diagnosis import fit_warnings, heaping_summary
from solarcompute.estimators.kinks.heaping import with_heaps
from solarcompute.estimators.kinks.placebos import has_room, placebo_table, placebo_warnings, round_sizes
from solarcompute.estimators.kinks.problem import (
    DEFAULT_BANDWIDTH,
    DEFAULT_WINDOW,
    TERMS,
    Problem,
    Range,
    Solution,
    Threshold,
    histogram_table,
    hole_end,
)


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
        ``counterfactual`` numbers of units. ``heaped`` is what heaping adds to the bin: ``fitted`` includes it, and
        ``counterfactual`` does not.
    warnings
        Sentences on estimates that are imprecise or on a bound, on a poor fit, on heaping that cannot be told from
        bunching, and on too many significant placebos. Each has a ``severity`` and a ``code``.
    placebos
        One row for each size ``at`` which a kink was invented: its ``excess_mass``, ``ci_low`` and ``ci_high``,
        whether it is ``significant``, and the reason if it was ``left_out``.
    heaping
        The ``rounded_share`` of units; the units ``heaped_in_window``, with ``heaped_in_window_std_error`` and the
        part learnt ``from_untreated``; the ``dispersion`` by which variances are multiplied; and whether the excess
        mass ``may_be_heaping``. It is empty for the plain estimator.
    """

    estimates: pd.DataFrame
    histogram: pd.DataFrame
    warnings: list[Caveat]
    placebos: pd.DataFrame = field(default_factory=pd.DataFrame)
    heaping: dict[str, float] = field(default_factory=dict)

    def __getitem__(self, term: str) -> float:
        return float(self.estimates.set_index("term")["estimate"][term])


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
    estimator: Literal["heaping", "plain"] = "heaping",
    untreated: ArrayLike | None = None,
    placebos: Sequence[float] | None = None,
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
    estimator
        The default, ``"heaping"``, takes out the heaps at round sizes and widens errors for the scatter that is left.
        ``"plain"`` is Pollinger's estimator, which does neither.
    untreated
        The sizes of units that faced no threshold, such as those of earlier years. Only they can show a heap that is
        peculiar to the threshold. By default there are none.
    placebos
        Sizes at which to estimate a kink that is not there. By default they are the round sizes inside the bandwidth.
        An empty list runs none.

    Returns
    -------
    BunchingFit
        The elasticities with their intervals, the fitted histogram, the placebos and any warnings.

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
    if estimator not in ("heaping", "plain"):
        raise InputError(f"estimator must be 'heaping' or 'plain', not {estimator!r}.")
    if estimator == "plain" and untreated is not None:
        raise InputError("the plain estimator makes no use of `untreated`. Leave one of them out.")
    at = decimal(at)
    hole_to = hole_to and decimal(hole_to)
    units = Units.of(values, counts)
    threshold = Threshold(at, ratio, drop, rate, payment)
    order = int(order)
    window = (at * DEFAULT_WINDOW[0], at * DEFAULT_WINDOW[1]) if window is None else window
    bandwidth = (at * DEFAULT_BANDWIDTH[0], at * DEFAULT_BANDWIDTH[1]) if bandwidth is None else bandwidth
    problem = Problem.of(
        units, threshold, window, bandwidth, order, hole_to or hole_end(units, threshold, window, bandwidth, order)
    )
    if estimator == "heaping":
        problem = with_heaps(problem, units, None if untreated is None else _untreated(untreated))
    solution = problem.solve(problem.counts)
    estimates = problem.statistics(problem.counts, solution)
    interval = normal_interval(estimates, problem.std_errors(solution))
    found: list[Caveat] = []
    if replications:
        draws, found = _bootstrap(problem, solution, units, replications, seed)
        interval = percentile_interval(draws)
    table = pd.DataFrame({"term": TERMS, "estimate": estimates, **interval})
    invented = placebo_table(problem, units, _places(problem, bandwidth, placebos))
    found += fit_warnings(problem, solution, interval["std_error"])
    if placebos is None or len(placebos):
        found += placebo_warnings(invented)
    heaping = heaping_summary(problem, solution, interval["std_error"])
    return BunchingFit(table, histogram_table(problem, solution), found, invented, heaping)


def _bootstrap(
    problem: Problem, solution: Solution, units: Units, replications: int, seed: int
) -> tuple[FloatArray, list[Caveat]]:
    """The statistics of each replication that succeeds."""
    rng = np.random.default_rng(seed)
    cells = Cells.of(units, [problem.ranks])
    draws, failures = [], []
    for _ in range(replications):
        drawn = problem.scattered(cells.counts(cells.draw(rng), problem.ranks), rng)
        try:
            draws.append(problem.statistics(drawn, problem.solve(drawn, solution)))
        except NumericalError as error:
            failures.append(str(error))
    if len(failures) > 0.1 * replications:
        raise NumericalError(f"{len(failures)} of {replications} replications failed. {failures[0]}")
    warnings = [caution("failed_draws", f"{len(failures)} replications failed.")] if failures else []
    return np.array(draws), warnings + few_draws_warnings(len(draws))


def _untreated(values: ArrayLike) -> Units:
    try:
        return Units.of(values)
    except InputError as error:
        raise InputError(f"untreated {error}") from None


def _places(problem: Problem, bandwidth: Range, given: Sequence[float] | None) -> list[tuple[float, Range]]:
    """Only the bandwidth is known to be clear of other thresholds. The user's own sizes may lie beyond it."""
    at = problem.threshold.at
    edges = problem.edges
    start = edges[-1, 0]
    resume = edges[edges[:, 0] > at, 0].min()
    if given is not None:
        if not all(0 < size < np.inf for size in given):
            raise InputError("placebos must be sizes above zero.")
        return [(decimal(size), (0, start) if size < at else (resume, np.inf)) for size in given]
    sides = (max(bandwidth[0], edges.min()), start), (resume, min(bandwidth[1], edges.max()))
    return [(size, side) for side in sides for size in round_sizes(*side) if has_room(problem, size, side)]
