"""General estimators for any data. They know nothing of jobs, Ray or storage."""

from solarcompute.estimators.counts import logit, poisson, truncated_poisson
from solarcompute.estimators.demand import DemandFit, nested_logit
from solarcompute.estimators.fit import Fit
from solarcompute.estimators.hurdles import HurdleFit, hurdle
from solarcompute.estimators.kinks import BunchingFit, bunching
from solarcompute.estimators.linear import iv
from solarcompute.estimators.tobit import TobitFit, tobit

__all__ = [
    "BunchingFit",
    "DemandFit",
    "Fit",
    "HurdleFit",
    "TobitFit",
    "bunching",
    "hurdle",
    "iv",
    "logit",
    "nested_logit",
    "poisson",
    "tobit",
    "truncated_poisson",
]
