"""The nested logit on a DataFrame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.caveats import invalid, note
from solarcompute.errors import InputError
from solarcompute.estimators.columns import Rows, check_columns, flat, is_single_precision, names_of, spans_constant
from solarcompute.estimators.demand import nested
from solarcompute.estimators.demand.nested import Incomes, Moments, Sales
from solarcompute.estimators.demand.substitution import Choices
from solarcompute.estimators.inference.display import Printed
from solarcompute.estimators.inference.fit import Fit, cluster_degrees, finite_sample_factor, warn_of_few_clusters
from solarcompute.estimators.panels.panel import CONSTANT
from solarcompute.frames import Frame, as_pandas


@dataclass(frozen=True, repr=False)
class DemandFit(Printed):
    """Fitted demand and what it implies for each product, as `nested_logit` returns it. See there for an example.

    Attributes
    ----------
    fit
        The coefficients, with their errors, diagnostics and warnings. Its terms include ``price`` and ``nesting``.
    products
        One row for each row of the data: ``mean_utility``, ``own_elasticity``, ``outside_diversion`` (the share of
        lost buyers who then buy nothing) and ``cournot_markup`` (in the price's unit).
    markets
        By market, in the order of its rows: ``shares``, their ``jacobian`` in prices, the ``inclusive_value``, and
        one consumer's ``surplus`` in the price's unit.
    """

    fit: Fit
    products: pd.DataFrame
    markets: dict[Hashable, Choices]

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates with their standard errors and 95% intervals, as `Fit.summary` does."""
        return self.fit.summary()


def draws_by_group(group: IntArray, levels: FloatArray, weights: FloatArray, groups: int) -> Incomes:
    """Shorter groups are padded with draws of no weight."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group, minlength=groups)
    cells = (group[order], np.arange(len(group)) - np.repeat(sizes.cumsum() - sizes, sizes))
    incomes = Incomes(np.ones((groups, sizes.max())), np.zeros((groups, sizes.max())))
    incomes.levels[cells] = levels[order]
    incomes.weights[cells] = (weights / group_sums(group, weights)[group])[order]
    return incomes


def nested_logit(
    data: Frame,
    share: str,
    price: str,
    market: str,
    *,
    instruments: Sequence[str],
    characteristics: Sequence[str] = (),
    nest: str | None = None,
    group: str | None = None,
    period: str | None = None,
    cluster: str | None = None,
    intercept: bool = True,
    incomes: Frame | None = None,
    income_interactions: Sequence[str] = (),
    steps: int = 2,
) -> DemandFit:
    """Estimate nested logit demand from market shares by GMM, with tastes that vary with income if you give incomes.

    Parameters
    ----------
    data
        A pandas, polars or Arrow table with one row for each product in each market.
    share
        The column of shares of the whole market. Each is above zero, and a market's sum to less than one: the rest
        buy nothing.
    price
        The column of prices, in any unit.
    market
        The column that labels markets.
    instruments
        The excluded instruments. Both the price and the share within the nest are endogenous, so give at least two,
        and one more for each of `income_interactions`.
    characteristics
        Exogenous columns that enter utility. A categorical or text column becomes dummies, as it does among the
        instruments and the interactions.
    nest
        The column that labels nests. By default all products share one, apart from the outside good.
    group, period
        Columns of labels that get fixed effects, in place of the intercept.
    cluster
        The column of labels by which errors are clustered. The default errors, ``cluster``, then have the factor
        G / (G - 1) for G clusters, and ``gmm`` is the sandwich without it.
    intercept
        Add an intercept named ``const`` when there are no fixed effects.
    incomes
        Draws of income, with the market's column, ``income`` and optionally ``weight``. A consumer's income divides
        the price's coefficient. It cannot be combined with `nest`. By default consumers are alike.
    income_interactions
        Columns, or ``const``, for which taste varies with the log of income. They need `incomes`.
    steps
        1 for one-step GMM, or 2 to reweight the moments by their estimated covariance.

    Returns
    -------
    DemandFit
        The coefficients, and each product's elasticity, diversion and markup.

    Raises
    ------
    InputError
        If a column or value is missing, the shares leave no outside good, or the arguments conflict.

    Examples
    --------
    500 markets have four products each. The price's true coefficient is -1, and nesting is 0.5.

    >>> import numpy as np
    >>> import pandas as pd
    >>> from solarcompute.estimators import nested_logit
    >>> rng = np.random.default_rng(0)
    >>> cost, quality = rng.uniform(1, 3, size=(500, 4)), rng.normal(0, 0.1, size=(500, 4))
    >>> price, rivals = cost + quality, cost.sum(axis=1, keepdims=True) - cost
    >>> appeal = np.exp((1 - price + quality) / 0.5)
    >>> total = appeal.sum(axis=1, keepdims=True)
    >>> share = appeal / total * total**0.5 / (1 + total**0.5)
    >>> data = pd.DataFrame({"share": share.ravel(), "price": price.ravel(), "market": np.arange(2000) // 4})
    >>> data = data.assign(cost=cost.ravel(), rivals=rivals.ravel())
    >>> demand = nested_logit(data, "share", "price", "market", instruments=["cost", "rivals"])
    >>> demand.fit.coefficients.round(1).to_dict()
    {'price': -1.0, 'nesting': 0.5, 'const': 1.0}
    """
    frame = as_pandas(data).assign(**{CONSTANT: 1.0})
    instruments = names_of(instruments, "instruments")
    characteristics = names_of(characteristics, "characteristics")
    income_interactions = names_of(income_interactions, "income_interactions")
    labels = {"nest": nest, "group": group, "period": period, "cluster": cluster}
    single = {"share": share, "price": price, "market": market, **labels}
    check_columns(frame, single, (*instruments, *characteristics, *income_interactions))
    if not len(frame):
        raise InputError("give at least one row.")
    if steps not in (1, 2):
        raise InputError(f"steps must be 1 or 2, not {steps}.")
    if (incomes is None and income_interactions) or (incomes is not None and nest is not None):
        raise InputError("income_interactions need incomes, and incomes need all products to share one nest.")
    codes, names = Rows(frame, lambda position: f"row {frame.index[position]}").levels(market, own_order=True)
    order = np.argsort(codes, kind="stable")
    rows = Rows(frame.iloc[order], lambda position: f"row {frame.index[order[position]]}")
    shares = rows.numbers(share)
    others = [rows.codes(name) for name in labels.values()]
    rows.refuse(shares <= 0, lambda at: f"{share} ({shares[at]:g}) must be above 0.")
    totals = group_sums(codes[order], shares)[codes[order]]
    rounding = 2e-7 if is_single_precision(frame[share]) else 1e-14  # shares that sum to one can fall just short
    rows.refuse(
        totals >= 1 - rounding,
        lambda at: f"the shares of its market sum to {totals[at]:g}, which leaves no outside good.",
    )
    has_effects = group is not None or period is not None
    constant = [CONSTANT] if intercept and not has_effects else []
    included = flat(rows.terms([*constant, *characteristics], has_effects))
    sales = Sales(
        codes[order],
        shares,
        rows.numbers(price),
        included,
        flat(rows.terms(instruments, has_effects or spans_constant(included.values()))),
        _incomes(incomes, market, names),
        np.arange(len(names)),
        *others,
    )
    moments = Moments(sales, "nested logit")
    fit = nested.fit_plain(moments, steps)
    utilities = nested.plain_utilities(sales, *fit.values[:2])
    if incomes is not None:
        interactions = flat(rows.terms(income_interactions, constant=False))
        fit, utilities = nested.fit_with_incomes(moments, fit, interactions, steps)
    for name in moments.dropped:
        fit.warnings.append(note("instrument_dropped", f"The instrument '{name}' adds nothing, and is dropped."))
    if not 0 <= utilities.nesting < 1:
        text = f"Nesting ({utilities.nesting:.3g}) is outside [0, 1), which no utility can explain."
        fit.warnings.append(invalid("nesting_out_of_range", text))
    if cluster is not None:
        fit = _with_cluster_factor(fit)
    markets = list(utilities.choices())
    products = pd.DataFrame(product_measures(sales, markets) | {"mean_utility": utilities.mean}, index=rows.data.index)
    return DemandFit(fit, products.iloc[np.argsort(order)], dict(zip(names, markets, strict=True)))


def _with_cluster_factor(fit: Fit) -> Fit:
    """The convention of the other estimators, beside pyblp's."""
    raw = fit.covariances["gmm"]
    clusters = fit.diagnostics["clusters"]
    covariances = {"gmm": raw, "cluster_raw": raw, "cluster": raw * finite_sample_factor(clusters, 1)}
    degrees = {**fit.degrees, **cluster_degrees(clusters)}
    return warn_of_few_clusters(replace(fit, covariances=covariances, default_errors="cluster", degrees=degrees))


def product_measures(sales: Sales, markets: Sequence[Choices]) -> dict[str, FloatArray]:
    slopes = np.concatenate([np.diag(each.jacobian) for each in markets])
    return {
        "own_elasticity": slopes * sales.prices / sales.shares,
        "outside_diversion": np.concatenate([each.outside_diversion for each in markets]),
        "cournot_markup": np.concatenate([each.cournot_markups for each in markets]),
    }


def _incomes(given: Frame | None, market: str, names: pd.Index) -> Incomes:
    if given is None:
        return Incomes(np.ones((len(names), 1)), np.ones((len(names), 1)))
    incomes = as_pandas(given, "incomes")
    if market not in incomes or "income" not in incomes:
        raise InputError(f"incomes needs the columns '{market}' and 'income'.")
    if len(missing := names.difference(incomes[market])):
        raise InputError(f"incomes has no row for {market} '{missing[0]}'.")
    used = incomes[incomes[market].isin(names)]
    rows = Rows(used, lambda position: f"incomes, row {used.index[position]}")
    levels = rows.numbers("income")
    weights = rows.numbers("weight") if "weight" in used else np.ones(len(used))
    rows.refuse((levels <= 0) | (weights <= 0), lambda at: "income and weight must be above 0.")
    return draws_by_group(names.get_indexer(used[market]), levels, weights, len(names))
