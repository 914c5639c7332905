"""The logit, the Poisson and the zero-truncated Poisson, pooled or conditional on each group's total.

All are exponential families in a row's index, so one triple serves Newton's method and GMM alike: the log-likelihood,
the rows' means, and the outcomes' covariance times a matrix.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.estimators.panels import conditional
from solarcompute.estimators.panels.panel import Panel
from solarcompute.numerics.jit import frozen

Family = Literal["logit", "poisson", "count"]


@dataclass(frozen=True)
class Moments:
    loglik: float  # without the log y! terms
    means: FloatArray
    bent: FloatArray


def moments(family: Family, panel: Panel, index: FloatArray, x: FloatArray) -> Moments:
    y = panel.outcome
    if panel.group is not None:
        arrays = frozen(index), frozen(y), frozen(panel.edges, np.int64), frozen(x)
        if family == "poisson":
            return Moments(*conditional.poisson_given_totals(*arrays))
        return Moments(*conditional.given_totals(*arrays, family == "logit"))
    if family == "logit":
        means = special.expit(index)
        variances, normalisers = means * special.expit(-index), np.logaddexp(0, index)
    else:
        index = np.clip(index, -200, 200)
        means = variances = normalisers = rates = np.exp(index)
        if family == "count":
            positive = -np.expm1(-rates)
            means, normalisers = rates / positive, rates + np.log(positive)
            variances = means * (1 + rates - means)
    return Moments(float(y @ index - normalisers.sum()), means, x * variances[:, None])


def informative_rows(family: Family, panel: Panel) -> BoolArray:
    """A group or period whose outcomes all sit at one end of their range has an infinite effect and says nothing."""
    y, least = panel.outcome, float(family == "count")
    kept = y >= least
    while True:
        before = kept.sum()
        for codes, fewest in ((panel.group, 2), (panel.period, 1)):
            codes, fewest = (np.zeros(len(y), dtype=np.int64), 1) if codes is None else (codes, fewest)
            rows, excess = np.bincount(codes, kept), np.bincount(codes, kept * (y - least))
            kept &= ((rows >= fewest) & (excess > 0) & ((excess < rows) | (family != "logit")))[codes]
        if kept.sum() == before:
            return kept
