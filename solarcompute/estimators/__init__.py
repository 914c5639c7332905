"""General estimators for any data. They know nothing of jobs, Ray or storage."""

from solarcompute.estimators.censored.tobit import TobitFit, tobit
from solarcompute.estimators.demand.nested_logit import DemandFit, nested_logit
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.kinks.bunching import BunchingFit, bunching
from solarcompute.estimators.panels.counts import logit, poisson, truncated_poisson
from solarcompute.estimators.panels.hurdles import HurdleFit, hurdle
from solarcompute.estimators.panels.linear import iv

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
