"""What a panel estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.errors import InputError, suggest
from solarcompute.estimators.inference.resampling import normal_interval


@dataclass(frozen=True)
class Fit:
    """`errors` names a key of `covariances`, and defaults to `default_errors`."""

    terms: tuple[str, ...]
    values: FloatArray
    covariances: Mapping[str, FloatArray]
    default_errors: str
    influence: FloatArray  # cluster, term: their cross products are the raw clustered covariance
    diagnostics: dict[str, float]  # counts of rows, groups and clusters, the log-likelihood, and tests
    warnings: list[str] = field(default_factory=list)

    @property
    def coefficients(self) -> pd.Series:
        return pd.Series(self.values, index=list(self.terms))

    def covariance(self, errors: str | None = None) -> pd.DataFrame:
        errors = errors or self.default_errors
        if errors not in self.covariances:
            raise InputError(f"errors: this fit has no kind '{errors}'. {suggest(errors, self.covariances)}")
        return pd.DataFrame(self.covariances[errors], index=list(self.terms), columns=list(self.terms))

    def std_errors(self, errors: str | None = None) -> pd.Series:
        return pd.Series(np.sqrt(np.diag(self.covariance(errors))), index=list(self.terms))

    def summary(self, errors: str | None = None) -> pd.DataFrame:
        """Estimates, standard errors and 95% intervals."""
        interval = normal_interval(self.values, self.std_errors(errors).to_numpy())
        return pd.DataFrame({"term": self.terms, "estimate": self.values, **interval})


def finite_sample_factor(count: float, used_up: float) -> float:
    """count / (count - used_up), or NaN when nothing is left."""
    return count / (count - used_up) if count > used_up else np.nan
