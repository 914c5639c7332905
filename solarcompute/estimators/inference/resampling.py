"""Bootstrap draws as weights on the original rows, and the 95% intervals that summarise estimates."""

import numpy as np
import scipy

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.caveats import Caveat, caution

_Z_95 = 1.959963984540054
_FEWEST_DRAWS = 39  # the least and the greatest of so many enclose 95%
FEW_CLUSTERS = 30  # below this, clustered errors are too small


def cluster_weights(rng: np.random.Generator, cluster_of_row: IntArray, stratum_of_cluster: IntArray) -> FloatArray:
    """How often each row appears when every stratum redraws its own clusters with replacement.

    Drawing n of n loses 1/n of the variance, which matters in small strata. They draw n - 1, scaled up (Rao and Wu).
    """
    order = np.argsort(stratum_of_cluster, kind="stable")
    sizes = np.bincount(stratum_of_cluster)
    first = np.cumsum(sizes) - sizes
    draws = sizes - ((sizes > 1) & (sizes < len(order)))
    strata = np.repeat(np.arange(len(sizes)), draws)
    drawn = order[first[strata] + rng.integers(sizes[strata])]
    return np.bincount(drawn, sizes[strata] / draws[strata], len(order)).astype(float)[cluster_of_row]


def block_draw(rng: np.random.Generator, periods: int, block_periods: int) -> IntArray:
    """A circular block bootstrap of the periods. Wrapping round gives the ends the same chance as the rest."""
    starts = rng.integers(periods, size=-(-periods // block_periods))
    return (starts[:, None] + np.arange(block_periods)).ravel()[:periods] % periods


def block_weights(rng: np.random.Generator, period_of_row: IntArray, block_periods: int) -> FloatArray:
    """How often each row appears in a `block_draw`."""
    periods = int(period_of_row.max()) + 1
    return np.bincount(block_draw(rng, periods, block_periods), minlength=periods).astype(float)[period_of_row]


def mean_and_error(paths: FloatArray) -> FloatArray:
    """Over the first axis, stacked along it."""
    return np.array([paths.mean(axis=0), paths.std(axis=0, ddof=1) / np.sqrt(len(paths))])


def normal_interval(estimates: FloatArray, std_errors: FloatArray) -> dict[str, FloatArray]:
    reach = _Z_95 * std_errors
    return {"std_error": std_errors, "ci_low": estimates - reach, "ci_high": estimates + reach}


def student_reach(degrees: float | FloatArray) -> FloatArray:
    """How many standard errors a 95% interval reaches to each side, by Student's t. NaN for no degrees of freedom."""
    return np.where(np.isinf(degrees), _Z_95, scipy.special.stdtrit(degrees, 0.975))


def student_widening(degrees: float) -> float:
    """The width of Student's 95% interval over the normal's."""
    return float(student_reach(degrees) / _Z_95)


def student_interval(
    estimates: FloatArray, std_errors: FloatArray, degrees: float | FloatArray
) -> dict[str, FloatArray]:
    """Infinite degrees of freedom give the normal's interval, and none give a blank."""
    reach = student_reach(degrees) * std_errors
    return {"std_error": std_errors, "ci_low": estimates - reach, "ci_high": estimates + reach}


def percentile_interval(draws: FloatArray) -> dict[str, FloatArray]:
    """Replications run along the first axis. Quantiles sit at rank p (n + 1), which keeps coverage when n is small."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0, method="weibull")
    spread = draws.std(axis=0, ddof=1) if len(draws) > 1 else np.full(draws.shape[1:], np.nan)
    return {"std_error": spread, "ci_low": low, "ci_high": high}


def few_draws_warnings(count: int) -> list[Caveat]:
    needs = f"A 95% interval needs {_FEWEST_DRAWS} replications or more, and this run has {count}."
    return [caution("few_draws", f"{needs} Its intervals are too narrow to publish.")] if count < _FEWEST_DRAWS else []


def recentred(draws: FloatArray, estimates: FloatArray, units: int) -> FloatArray:
    """Draws moved so that their median is the estimate, and widened as Student's t is for so many resampled units.

    An estimate near a constraint is biased, and its draws are biased again around it. Percentiles would count both.
    """
    units = max(units, 2)
    widening = student_widening(units - 1) * np.sqrt(units / (units - 1))
    return np.asarray(estimates + widening * (draws - np.median(draws, axis=0)))


def recentred_interval(draws: FloatArray, estimates: FloatArray, units: int) -> dict[str, FloatArray]:
    """The standard error is that of the draws as they came."""
    return percentile_interval(recentred(draws, estimates, units)) | {
        "std_error": percentile_interval(draws)["std_error"]
    }


def keyed_stream(seed: int, *key: int) -> np.random.Generator:
    """Streams with different keys are independent."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
