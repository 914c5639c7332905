"""The same estimator at sizes where nothing changes, which should find nothing."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import InputError, NumericalError
from solarcompute.estimators.kinks.binning import Units, decimal
from solarcompute.estimators.kinks.heaping import with_heaps
from solarcompute.estimators.kinks.problem import Problem, Range, Threshold

_ROUND = (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8)  # far enough apart that default windows barely overlap
_ROOM = 1.15  # the least ratio of a bandwidth's end to the window's
_COLUMNS = {"at": float, "excess_mass": float, "ci_low": float, "ci_high": float, "significant": bool, "left_out": str}


def round_sizes(low: float, high: float) -> list[float]:
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    return [size for power in powers for each in _ROUND if low <= (size := decimal(each * 10.0**power)) <= high]


def has_room(real: Problem, size: float, clear: Range) -> bool:
    low, high = real.edges[-1] * size / real.threshold.at
    return bool(clear[0] * _ROOM <= low and high * _ROOM <= clear[1])


def moved(threshold: Threshold, size: float) -> Threshold:
    factor = size / threshold.at
    return replace(threshold, at=size, drop=threshold.drop * factor, payment=threshold.total_payment * factor)


def _placebo(real: Problem, units: Units, size: float, clear: Range) -> tuple[float, float, float, bool]:
    factor = size / real.threshold.at
    edges = real.edges
    window = (factor * edges[-1, 0], factor * edges[-1, 1])
    bandwidth = (max(clear[0], factor * edges.min()), min(clear[1], factor * edges.max()))
    problem = Problem.of(units, moved(real.threshold, size), window, bandwidth, real.order)
    problem = replace(problem, least_participation=-np.inf)
    problem = problem if real.heaps is None else with_heaps(problem, units)
    solution = problem.solve(problem.counts)
    excess, error = problem.statistics(problem.counts, solution)[-1], problem.std_errors(solution)[-1]
    # In logs, since a shortfall would otherwise shrink its own error.
    low, high = (1 + excess) * np.exp(np.array([-1, 1]) * min(1.96 * error / (1 + excess), 50)) - 1
    return excess, low, high, bool(low > 0 or high < 0)


def placebo_table(real: Problem, units: Units, places: Iterable[tuple[float, Range]]) -> pd.DataFrame:
    """The real fit, moved to each size and kept within a range that is clear of thresholds."""
    rows = []
    for size, clear in places:
        try:
            rows.append((size, *_placebo(real, units, size, clear), ""))
        except (InputError, NumericalError) as error:
            rows.append((size, np.nan, np.nan, np.nan, False, str(error)))
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def tally(table: pd.DataFrame) -> tuple[int, int, bool]:
    """How many placebos are significant, how many were fitted, and whether that is too many at the 5% level."""
    found, fitted = int(table["significant"].sum()), int(table["excess_mass"].notna().sum())
    return found, fitted, bool(found and bdtrc(found - 1, fitted, 0.05) < 0.05)


def placebo_warnings(table: pd.DataFrame) -> list[Caveat]:
    found, fitted, too_many = tally(table)
    if not fitted:
        return [note("not_checked", "no placebo could be fitted: too few units lie clear of the thresholds.")]
    text = (
        f"{found} of {fitted} placebos are significant, more than chance explains. Sizes are lumpy in ways that the "
        "fit misses, so the excess mass at the threshold is less certain than its interval says."
    )
    return [caution("significant_placebos", text)] if too_many else []
