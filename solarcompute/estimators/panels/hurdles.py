"""The Poisson hurdle of Gillingham and Tsvetanov (2019): a logit for any at all, and a truncated Poisson for how many.

The fixed effects are never estimated, so the paper takes price elasticities at sample means (its section 5.4):

    linear   γ p̄ / ȳ           logit   (1 - share positive) γ p̄
    poisson  γ p̄               count   (1 + λ - ȳ₊) γ p̄₊,  where λ / (1 - exp(-λ)) = ȳ₊

The hurdle's elasticity is the sum of its two parts'. That of the expected total differs, and is in `totals`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Unpack

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from solarcompute.arrays import FloatArray
from solarcompute.caveats import Caveat
from solarcompute.errors import InputError, suggest
from solarcompute.estimators.columns import names_of
from solarcompute.estimators.inference.display import Printed, Summary
from solarcompute.estimators.inference.fit import Fit, finite_sample_factor, warn_of_few_clusters
from solarcompute.estimators.inference.resampling import student_reach
from solarcompute.estimators.panels.fitting import ControlFunction, control_powers, fit_gmm, fit_likelihood
from solarcompute.estimators.panels.indices import with_period_effects
from solarcompute.estimators.panels.linear import FirstStage, fit_linear
from solarcompute.estimators.panels.panel import Panel, Roles
from solarcompute.estimators.panels.responses import FittedRows
from solarcompute.estimators.panels.totals import Totals
from solarcompute.estimators.panels.two_sample import TwoSample
from solarcompute.frames import Frame

PARTS = ("logit", "count")
MODELS = ("linear", "poisson", *PARTS)
TOTAL_ELASTICITY = "total_elasticity"
Method = Literal["one_sample", "two_sample", "count_only"]


@dataclass(frozen=True)
class SampleMeans:
    outcome: float
    price: float
    share_positive: float
    positive_outcome: float
    positive_price: float

    @classmethod
    def of(cls, y: FloatArray, prices: FloatArray) -> "SampleMeans":
        return cls(y.mean(), prices.mean(), (y > 0).mean(), y[y > 0].mean(), prices[y > 0].mean())

    def elasticity(self, model: str, price_coefficient: float = 1.0) -> float:
        if model == "count":
            mean = self.positive_outcome
            rate = (
                brentq(lambda rate: rate / -np.expm1(-rate) - mean, 1e-300, mean + 1, xtol=1e-14) if mean > 1 else 0.0
            )
            return float(price_coefficient * (1 + rate - mean) * self.positive_price)
        factor = {"linear": 1 / self.outcome, "poisson": 1.0, "logit": 1 - self.share_positive}[model]
        return float(price_coefficient * factor * self.price)


@dataclass(frozen=True, repr=False)
class HurdleFit(Printed):
    """A fitted hurdle's two parts and their price elasticities, as `hurdle` returns them. See there for an example.

    Attributes
    ----------
    fits
        A `Fit` for ``logit``, for ``count``, and for any other model that was asked for.
    price
        The name of the price's column.
    means
        The sample means at which elasticities are taken.
    panel, logit_columns
        The rows that were fitted, and their values of the logit's terms other than a constant.
    """

    fits: dict[str, Fit]
    price: str
    means: SampleMeans
    panel: Panel | None = None
    logit_columns: FloatArray | None = None

    @classmethod
    def of(
        cls,
        panel: Panel,
        price: str,
        models: Sequence[str],
        control_function: ControlFunction,
        method: Method = "one_sample",
    ) -> "HurdleFit":
        """Fit models to a panel that is already in arrays. For a DataFrame, call `hurdle`.

        Parameters
        ----------
        panel
            The validated counts, regressors and instruments.
        price
            The regressor for which elasticities are taken.
        models
            Which of ``linear``, ``poisson``, ``logit`` and ``count`` to fit. The hurdle needs the last two.
        control_function
            ``linear`` or ``quadratic``, for the logit.
        method
            ``one_sample`` needs every value. ``two_sample`` takes NaN for an unknown price or instrument.
            ``count_only`` takes NaN for an unknown instrument, and instruments only the count part, on the other rows.

        Returns
        -------
        HurdleFit
            One fit for each of `models`.
        """
        if method == "two_sample":
            samples = TwoSample.of(panel)
            panel = samples.completed
            columns = samples.predicted.columns
            fitters = {
                "linear": lambda: samples.fit("linear"),
                "poisson": lambda: samples.fit("poisson"),
                "logit": lambda: samples.fit("logit"),
            }
        else:
            whole = without_instruments(panel) if method == "count_only" else panel
            first = FirstStage.of(whole, "first stage") if whole.endogenous else None
            controls = [first.residuals ** control_powers(control_function)] if first else []
            columns = np.hstack([panel.values(panel.regressors), *controls])
            fitters = {
                "linear": lambda: fit_linear(whole),
                "poisson": lambda: fit_likelihood("poisson", whole, "linear", first),
                "logit": lambda: fit_likelihood("logit", whole, control_function, first),
            }
        counted = with_known_counts(panel) if method == "count_only" else panel
        fitters["count"] = lambda: fit_gmm(counted) if panel.endogenous else fit_likelihood("count", panel)
        means = SampleMeans.of(panel.outcome, panel.values([price])[:, 0])
        return cls({model: fitters[model]() for model in models}, price, means, panel, columns)

    @property
    def logit(self) -> Fit:
        """The logit for whether a count is positive."""
        return self.fits["logit"]

    @property
    def count(self) -> Fit:
        """The truncated Poisson for the size of a positive count."""
        return self.fits["count"]

    @property
    def warnings(self) -> list[Caveat]:
        """The warnings of every model, in one list."""
        return list(dict.fromkeys(text for fit in self.fits.values() for text in fit.warnings))

    @cached_property
    def totals(self) -> Totals:
        """How the expected total responds to the price, with each row at its own regressors and effects."""
        if self.panel is None or self.logit_columns is None:
            raise InputError("this fit does not hold its rows. Get one from `hurdle`.")
        index = self.logit_columns @ self.logit.values[-self.logit_columns.shape[1] :]
        rows = FittedRows(self.panel, with_period_effects("logit", self.panel, index))
        return Totals(rows, (self.logit, self.count), self.price)

    def total_elasticity(self) -> float:
        """Return the percent change in the expected total of all rows when every price is one percent higher."""
        return self.totals.elasticity()[0]

    def elasticity(self, model: str = "hurdle") -> float:
        """Return the price elasticity at the sample means: the percent change for a price one percent higher.

        Parameters
        ----------
        model
            ``hurdle`` for the expected count, which is the sum of both parts, or a key of `fits`.
        """
        if model == "hurdle":
            return sum(map(self.elasticity, PARTS))
        return self.means.elasticity(model, self._fit(model).values[self._price_position(model)])

    def elasticity_std_error(self, model: str = "hurdle") -> float:
        """Return the standard error of `elasticity`, by the delta method at fixed means.

        The hurdle's keeps the covariance between its parts.

        Parameters
        ----------
        model
            ``hurdle`` for the expected count, which is the sum of both parts, or a key of `fits`.
        """
        if model != "hurdle":
            fit = self._fit(model)
            at = self._price_position(model)
            return abs(self.means.elasticity(model)) * float(np.sqrt(fit.covariances[fit.default_errors][at, at]))
        independent = math.hypot(*map(self.elasticity_std_error, PARTS))
        if self.logit.default_errors == "hessian" or math.isnan(independent):  # the likelihood factors
            return independent
        logit, count = (
            self.means.elasticity(part) * self.fits[part].influence[:, self._price_position(part)] for part in PARTS
        )
        used_up = 0 if self.logit.default_errors == "cluster_raw" else 1
        factor = finite_sample_factor(int(np.count_nonzero(logit + count)), used_up)
        return float(np.sqrt((logit + count) @ (logit + count) * factor))

    def critical_value(self, model: str = "hurdle") -> float:
        """Return how many standard errors a 95% interval reaches to each side.

        Parameters
        ----------
        model
            ``hurdle`` for the wider of its parts' intervals, or a key of `fits`.
        """
        degrees = min(self._fit(name).degrees_of_freedom() for name in (PARTS if model == "hurdle" else [model]))
        return float(student_reach(degrees))

    def summary(self) -> pd.DataFrame:
        """Tabulate each model's terms and ``elasticity``, then the ``total_elasticity``, with 95% intervals."""
        rows = []
        for model in (*self.fits, "hurdle"):
            if fit := self.fits.get(model):
                errors = np.sqrt(np.diag(fit.covariances[fit.default_errors]))
                rows += [(model, *row) for row in zip(fit.terms, fit.values, errors, strict=True)]
            rows.append((model, "elasticity", self.elasticity(model), self.elasticity_std_error(model)))
        if self.panel is not None:
            rows.append(("hurdle", TOTAL_ELASTICITY, *self.totals.elasticity()))
        table = pd.DataFrame(rows, columns=["model", "term", "estimate", "std_error"])
        reach = table["std_error"] * table["model"].map({name: self.critical_value(name) for name in {*table["model"]}})
        table = table.assign(ci_low=table["estimate"] - reach, ci_high=table["estimate"] + reach)
        return Summary.of(table, self.warnings)

    def _fit(self, model: str) -> Fit:
        if model not in self.fits:
            raise InputError(f"model: this fit has no '{model}'. {suggest(model, [*self.fits, 'hurdle'])}")
        return self.fits[model]

    def _price_position(self, model: str) -> int:
        return self.fits[model].terms.index(self.price)


def without_instruments(panel: Panel) -> Panel:
    return replace(panel, columns=panel.values(panel.regressors), endogenous=(), instruments=())


def with_known_counts(panel: Panel) -> Panel:
    """A row with an unknown value gets a zero, which the count part leaves out."""
    return replace(panel, outcome=panel.outcome * np.isfinite(panel.columns).all(axis=1))


def _with_endogenous_price(price: str, roles: Roles) -> Roles:
    endogenous, instruments = (names_of(roles.get(role), role) for role in ("endogenous", "instruments"))
    if endogenous not in ((), (price,)):
        raise InputError("endogenous: in a hurdle, only the price is instrumented.")
    return {**roles, "endogenous": price if endogenous or instruments else None}


def hurdle(
    data: Frame,
    outcome: str,
    price: str,
    regressors: Sequence[str] = (),
    *,
    control_function: ControlFunction = "linear",
    **roles: Unpack[Roles],
) -> HurdleFit:
    """Fit a Poisson hurdle: a logit for whether a count is positive, and a truncated Poisson for its size.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each observation. The columns that are used may have no
        missing value.
    outcome
        The column of counts: 0, 1, 2, ...
    price
        The column for which elasticities are taken, in levels and in any unit. With instruments it is endogenous.
    regressors
        The other explanatory columns, for both parts. Without `group` this is the pooled hurdle, with an intercept
        named ``const``. A categorical or text column becomes a dummy for each category but the first.
    control_function
        With instruments, the logit takes the first stage's residual (``linear``) or also its square (``quadratic``).
        The count part then uses GMM.
    **roles
        Further columns, by their part in the model. All are optional.

        - ``instruments``: a list of excluded instruments for the price.
        - ``group``, ``period``: labels that get fixed effects.
        - ``cluster``: labels by which errors are clustered, each holding whole groups. The default is ``group``.
        - ``offset``: a column added to the log rate of the count part, such as the log of exposure.

    Returns
    -------
    HurdleFit
        Both parts, the price elasticity at the sample means, and that of the expected total.

    Raises
    ------
    InputError
        If a column or value is missing, an outcome is not a count, or a regressor is absorbed or predicts perfectly.
    NumericalError
        If no row carries information, or the fit does not converge.

    Examples
    --------
    The price's true coefficient is -0.5 in both parts.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import hurdle
    >>> rng = np.random.default_rng(0)
    >>> from scipy.stats import poisson
    >>> price = rng.uniform(1, 5, size=20_000)
    >>> any_sold = 1 - 0.5 * price + rng.logistic(size=20_000) > 0
    >>> rate = np.exp(2 - 0.5 * price)
    >>> how_many = poisson.ppf(rng.uniform(np.exp(-rate), 1), rate)
    >>> fit = hurdle(pd.DataFrame({"sales": any_sold * how_many, "price": price}), "sales", "price")
    >>> print(f"{fit.logit.coefficients['price']:.1f} {fit.count.coefficients['price']:.1f} {fit.elasticity():.1f}")
    -0.5 -0.5 -2.0
    """
    names = [price, *(name for name in names_of(regressors) if name != price)]
    panel = Panel.of(data, outcome, names, _with_endogenous_price(price, roles), counts=True)
    panel.values([price])  # refuses a price of categories
    fit = HurdleFit.of(panel, price, PARTS, control_function)
    return replace(fit, fits={model: warn_of_few_clusters(each, model) for model, each in fit.fits.items()})
