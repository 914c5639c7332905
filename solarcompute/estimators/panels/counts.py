"""The public logit, Poisson and zero-truncated Poisson, with fixed effects and an endogenous regressor."""

from collections.abc import Sequence
from typing import Unpack

from solarcompute.errors import InputError
from solarcompute.estimators.inference.fit import Fit, warn_of_few_clusters
from solarcompute.estimators.panels.fitting import ControlFunction, fit_gmm, fit_likelihood
from solarcompute.estimators.panels.panel import Panel, Roles
from solarcompute.frames import Frame


def poisson(
    data: Frame,
    outcome: str,
    regressors: Sequence[str],
    *,
    control_function: ControlFunction = "linear",
    **roles: Unpack[Roles],
) -> Fit:
    """Fit a Poisson regression, with fixed effects and an endogenous regressor if you name them.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each observation. The columns that are used may have no
        missing value.
    outcome
        The column of counts: 0, 1, 2, ...
    regressors
        The explanatory columns. Without `group`, an intercept named ``const`` is added. A categorical or text column
        becomes a dummy for each category but the first, named like ``region[west]``.
    control_function
        With instruments, the first stage's residual joins the regressors (``linear``), or its square does too
        (``quadratic``). The standard errors include the first stage's.
    **roles
        Further columns, by their part in the model. All are optional.

        - ``endogenous``: the one regressor to instrument.
        - ``instruments``: a list of excluded instruments, at least one for each endogenous regressor.
        - ``group``, ``period``: labels that get fixed effects.
        - ``cluster``: labels by which errors are clustered, each holding whole groups. The default is ``group``.
        - ``offset``: a column added to the log of the mean, such as the log of exposure.

    Returns
    -------
    Fit
        A coefficient is the change in the log of the mean count for one unit of its regressor. Groups with no
        positive count carry no information, and the diagnostics count them as dropped.
        Errors are clustered if there is a `cluster` or `group`, and otherwise ``robust``.

    Raises
    ------
    InputError
        If a column or value is missing, an outcome is not a count, or a regressor is absorbed or predicts perfectly.
    NumericalError
        If no row carries information, or the fit does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import poisson
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"town": np.arange(5000) // 10, "price": rng.normal(size=5000)})
    >>> data["sales"] = rng.poisson(np.exp(rng.normal(size=500)[data["town"]] - 0.5 * data["price"]))
    >>> poisson(data, "sales", ["price"], group="town").coefficients.round(1).to_dict()
    {'price': -0.5}
    """
    panel = Panel.of(data, outcome, regressors, roles, counts=True)
    return warn_of_few_clusters(fit_likelihood("poisson", panel, control_function))


def logit(
    data: Frame,
    outcome: str,
    regressors: Sequence[str],
    *,
    control_function: ControlFunction = "linear",
    **roles: Unpack[Roles],
) -> Fit:
    """Fit a logit for whether a count is positive. With `group`, it is the conditional logit.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each observation. The columns that are used may have no
        missing value.
    outcome
        A column of zeros and ones, or of counts, in which any positive count is read as one.
    regressors
        The explanatory columns. Without `group`, an intercept named ``const`` is added. A categorical or text column
        becomes a dummy for each category but the first, named like ``region[west]``.
    control_function
        With instruments, the first stage's residual joins the regressors (``linear``), or its square does too
        (``quadratic``). The standard errors include the first stage's.
    **roles
        Further columns, by their part in the model. All are optional, and the logit takes no ``offset``.

        - ``endogenous``: the one regressor to instrument.
        - ``instruments``: a list of excluded instruments, at least one for each endogenous regressor.
        - ``group``, ``period``: labels that get fixed effects.
        - ``cluster``: labels by which errors are clustered, each holding whole groups. The default is ``group``.

    Returns
    -------
    Fit
        A coefficient is the change in the log odds for one unit of its regressor. Groups that are all zero or all
        positive carry no information, and the diagnostics count them as dropped.

    Raises
    ------
    InputError
        If a column or value is missing, an outcome is not a count, or a regressor is absorbed or predicts perfectly.
    NumericalError
        If no row carries information, or the fit does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import logit
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"price": rng.normal(size=20_000)})
    >>> data["adopts"] = (0.5 - data["price"] + rng.logistic(size=20_000) > 0).astype(int)
    >>> logit(data, "adopts", ["price"]).coefficients.round(1).to_dict()
    {'const': 0.5, 'price': -1.0}
    """
    if roles.get("offset") is not None:
        raise InputError("offset: the logit takes none. Add the column to the regressors.")
    panel = Panel.of(data, outcome, regressors, roles, counts=True)
    return warn_of_few_clusters(fit_likelihood("logit", panel, control_function))


def truncated_poisson(
    data: Frame, outcome: str, regressors: Sequence[str], *, gmm: bool = False, **roles: Unpack[Roles]
) -> Fit:
    """Fit a zero-truncated Poisson regression to the rows with a positive count.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each observation. The columns that are used may have no
        missing value.
    outcome
        The column of counts: 0, 1, 2, ... Rows with a zero are left out.
    regressors
        The explanatory columns. Without `group`, an intercept named ``const`` is added. A categorical or text column
        becomes a dummy for each category but the first, named like ``region[west]``.
    gmm
        Use GMM even without instruments. By default it is used only with them, and otherwise the likelihood is,
        conditional on each group's total.
    **roles
        Further columns, by their part in the model. All are optional.

        - ``endogenous``: the regressor, or regressors, to instrument.
        - ``instruments``: a list of excluded instruments, at least one for each endogenous regressor.
        - ``group``, ``period``: labels that get fixed effects.
        - ``cluster``: labels by which errors are clustered, each holding whole groups. The default is ``group``.
        - ``offset``: a column added to the log of the rate, such as the log of exposure.

    Returns
    -------
    Fit
        A coefficient is the change in the log of the untruncated rate for one unit of its regressor. With extra
        instruments and enough clusters, the diagnostics hold Hansen's J.
        Errors are clustered if there is a `cluster` or `group`, and otherwise ``robust``.

    Raises
    ------
    InputError
        If a column or value is missing, an outcome is not a count, or a regressor is absorbed or predicts perfectly.
    NumericalError
        If no row carries information, or the fit does not converge.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import truncated_poisson
    >>> rng = np.random.default_rng(0)
    >>> data = pd.DataFrame({"price": rng.normal(size=5000)})
    >>> data["sales"] = rng.poisson(np.exp(1 - 0.5 * data["price"]))
    >>> truncated_poisson(data, "sales", ["price"]).coefficients.round(1).to_dict()
    {'const': 1.0, 'price': -0.5}
    """
    panel = Panel.of(data, outcome, regressors, roles, counts=True)
    return warn_of_few_clusters(fit_gmm(panel) if gmm or panel.endogenous else fit_likelihood("count", panel))
