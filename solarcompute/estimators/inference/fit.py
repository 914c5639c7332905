"""What a panel estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import InputError, suggest
from solarcompute.estimators.inference.display import Printed, Summary
from solarcompute.estimators.inference.resampling import FEW_CLUSTERS, student_interval


@dataclass(frozen=True, repr=False)
class Fit(Printed):
    """Coefficients and their covariances, as `iv`, `poisson`, `logit` and `truncated_poisson` return them.

    Attributes
    ----------
    terms
        The coefficients' names. Fixed effects are not reported.
    values
        The estimates, in the order of `terms`.
    covariances
        Covariance matrices by kind of error. ``cluster`` has a small-sample factor and ``cluster_raw`` has none.
        A likelihood without instruments adds ``hessian``, and one without clusters adds ``robust``. `iv` adds
        ``classical``, ``hc0``, ``hc1`` and, with lags, ``hac``.
    default_errors
        The kind that the methods use when none is named.
    influence
        An array by cluster and term, whose cross products are the raw clustered covariance.
    diagnostics
        Counts of rows, groups and clusters and, where they apply, the log-likelihood and tests of the instruments.
    warnings
        Sentences on what may make the estimates unreliable, such as weak instruments. Each has a ``severity`` and a
        ``code``. A printed fit shows them.
    degrees
        The degrees of freedom of Student's t, by kind of error. A kind that is not listed uses the normal.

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
    warnings: list[Caveat] = field(default_factory=list)
    degrees: Mapping[str, float] = field(default_factory=dict)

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
        return pd.DataFrame(self.covariances[self._kind(errors)], index=list(self.terms), columns=list(self.terms))

    def std_errors(self, errors: str | None = None) -> pd.Series:
        """Return the standard errors, by term.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.
        """
        return pd.Series(np.sqrt(np.diag(self.covariance(errors))), index=list(self.terms))

    def degrees_of_freedom(self, errors: str | None = None) -> float:
        """Return the degrees of freedom of Student's t for intervals, which are infinite where the normal is used.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.
        """
        return float(self.degrees.get(self._kind(errors), np.inf))

    def summary(self, errors: str | None = None) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors and 95% intervals.

        Parameters
        ----------
        errors
            A key of `covariances`. By default it is `default_errors`.

        Returns
        -------
        pandas.DataFrame
            ``term, estimate, std_error, ci_low, ci_high``, with one row for each term. Intervals use Student's t
            with `degrees_of_freedom`. When it is displayed, the fit's warnings follow it.
        """
        interval = student_interval(self.values, self.std_errors(errors).to_numpy(), self.degrees_of_freedom(errors))
        return Summary.of({"term": self.terms, "estimate": self.values, **interval}, self.warnings)

    def _kind(self, errors: str | None) -> str:
        errors = errors or self.default_errors
        if errors not in self.covariances:
            raise InputError(f"errors: this fit has no kind '{errors}'. {suggest(errors, self.covariances)}")
        return errors

    def _heading(self) -> str:
        degrees = self.degrees_of_freedom()
        intervals = "the normal" if np.isinf(degrees) else f"t({degrees:.0f})"
        return f"Fit with {self.default_errors} errors, and 95% intervals from {intervals}"


def cluster_degrees(clusters: float) -> dict[str, float]:
    return dict.fromkeys(("cluster", "cluster_raw"), clusters - 1)


def warn_of_few_clusters(fit: Fit, part: str = "") -> Fit:
    """For the public estimators. A job says this once for all of its models."""
    clusters = fit.diagnostics["clusters"]
    if fit.default_errors != "cluster" or clusters >= FEW_CLUSTERS:
        return fit
    errors = f"standard errors of the {part} part" if part else "standard errors"
    text = (
        f"The {errors} rest on only {clusters:.0f} clusters. Intervals use Student's t, and may still be too "
        "narrow if the clusters differ much."
        if clusters > 1
        else f"Only one cluster carries information, so there are no clustered {errors}."
    )
    return replace(fit, warnings=[*fit.warnings, caution("few_clusters", text)])


def finite_sample_factor(count: float, used_up: float) -> float:
    """count / (count - used_up), or NaN when nothing is left."""
    return count / (count - used_up) if count > used_up else np.nan
