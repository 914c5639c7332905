"""The steps in efficiency: their gamma distribution, and appendix D's tests that all come from one distribution."""

import warnings
from itertools import combinations

import numpy as np
from scipy import optimize, special, stats

from solarcompute.arrays import FloatArray
from solarcompute.studies.innovation.model.primitives import Improvements

_LARGEST_SHAPE, _MOST_GROUPS = 1e8, 40


def fit_gamma(steps: FloatArray, ceiling: float) -> Improvements:
    """Maximum likelihood. Steps that are all equal get a shape so large that they stay so."""
    skew = max(float(np.log(steps.mean()) - np.log(steps).mean()), 0.5 / _LARGEST_SHAPE)
    shape = optimize.brentq(lambda k: np.log(k) - special.digamma(k) - skew, 0.25 / skew, 2 / skew, rtol=1e-12)
    return Improvements(float(shape), float(steps.mean()), ceiling)


def checks(efficiency: FloatArray) -> dict[str, float]:
    """A test that the data are too few for is left out."""
    changes, found = np.diff(efficiency, axis=0).round(12), dict[str, float]()
    steps = changes[changes > 0]
    if np.ptp(steps) == 0:
        return {"steps": len(steps)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # optimisers overflow on their way, and ties make tests inexact
        for by, table in {"firm": changes.T, "quarter": changes}.items():
            groups = [row[row > 0] for row in table if row.any()]
            if len(groups) > 1:
                pairs = combinations(groups[:: -(-len(groups) // _MOST_GROUPS)], 2)
                p_values = np.percentile([stats.ks_2samp(*pair).pvalue for pair in pairs], [10, 50, 90])
                found |= {f"ks_by_{by}_p_value_{rank}": p for rank, p in zip((10, 50, 90), p_values, strict=True)}
                found[f"kruskal_by_{by}_p_value"] = stats.kruskal(*groups).pvalue
        successive = np.hstack([[row[row > 0][:-1], row[row > 0][1:]] for row in changes.T])
        if successive.shape[1] > 2:
            found["serial_correlation"], found["serial_correlation_p_value"] = stats.pearsonr(*successive)
        families = {"gamma": stats.gamma, "weibull": stats.weibull_min, "lognormal": stats.lognorm, "beta": stats.beta}
        for name, family in families.items():
            fixed = {"floc": 0, "fscale": 1} if name == "beta" else {"floc": 0}
            try:
                found[f"aic_{name}"] = 4 - 2 * family.logpdf(steps, *family.fit(steps, **fixed)).sum()
            except stats.FitError:
                continue
    return {"steps": len(steps), **{name: value for name, value in found.items() if np.isfinite(value)}}
