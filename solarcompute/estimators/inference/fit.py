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
    """Coefficients and their covariances, as `iv`, `poisson`, `logit` and `truncated_poisson` return them.

    Attributes
    ----------
    terms
        The coefficients' names. Fixed effects are not reported.
    values
        The estimates, in the order of `terms`.
    covariances
        Covariance matrices by kind of error. ``cluster`` has a small-sample factor and ``cluster_raw`` has none.
        A likelihood without instruments adds ``hessian``. `iv` adds ``classical``, ``hc0``, ``hc1`` and, with lags,
        ``hac``.
    default_errors
        The kind that the methods use when none is named.
    influence
        An array by cluster and term, whose cross products are the raw clustered covariance.
    diagnostics
        Counts of rows, groups and clusters and, where they apply, the log-likelihood and tests of the instruments.
    warnings
        Sentences on what may make the estimates unreliable, such as weak instruments.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import iv
    >>> rng = np.random.default_rng(0)
    >>> x = rng.normal(size=2500)
    >>> fit = iv(pd.DataFrame({"x": x, "y": 2 * x + rng.normal(size=2500)}), "y", ["x"])
    >>> fit.default_errors
    'hc1'
    >>> fit.std_errors("classical").round(2).to_dict()
    {'const': 0.02, 'x': 0.02}
    """

    terms: tuple[str, ...]
    values: FloatArray
    covariances: Mapping[str, FloatArray]
    default_errors: str
    influence: FloatArray
    diagnostics: dict[str, float]
    warnings: list[str] = field(default_factory=list)

    @property
    def coefficients(self) -> pd.Series:
        """The estimates as a Series, by term."""
        return pd.Series(self.values, index=list(self.terms))

    def covariance(self, errors: str | None = None) -> pd.DataFrame:
        """Return the estimates' covariance matrix, labelled by term.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.
        """
        errors = errors or self.default_errors
        if errors not in self.covariances:
            raise InputError(f"errors: this fit has no kind '{errors}'. {suggest(errors, self.covariances)}")
        return pd.DataFrame(self.covariances[errors], index=list(self.terms), columns=list(self.terms))

    def std_errors(self, errors: str | None = None) -> pd.Series:
        """Return the standard errors, by term.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.
        """
        return pd.Series(np.sqrt(np.diag(self.covariance(errors))), index=list(self.terms))

    def summary(self, errors: str | None = None) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors and 95% intervals.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.

        Returns
        -------
        pandas.DataFrame
            ``term, estimate, std_error, ci_low, ci_high``, with one row for each term.
        """
        interval = normal_interval(self.values, self.std_errors(errors).to_numpy())
        return pd.DataFrame({"term": self.terms, "estimate": self.values, **interval})


def finite_sample_factor(count: float, used_up: float) -> float:
    """count / (count - used_up), or NaN when nothing is left."""
    return count / (count - used_up) if count > used_up else np.nan
