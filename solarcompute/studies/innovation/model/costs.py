"""Marginal costs from the Cournot conditions, and how they fall with efficiency (equation 4, Tables 3 and C1)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, TextArray, group_sums
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference import gmm
from solarcompute.estimators.panels.effects import Effects
from solarcompute.estimators.panels.panel import AbsorbedError, independent_columns
from solarcompute.studies.innovation.model import cournot
from solarcompute.studies.innovation.model.markets import Markets

EFFICIENCY, INPUT_PRICE, LOCATION, MEAN_EFFICIENCY = "efficiency", "input_price", "location", "mean_efficiency"
CONTROLS = {"scale": "capacity_mw", "experience": "cumulative_mw"}
MODELS = ("pooled", "input_price", "period", "firm_input_price", "firm_period")
_MOST_NEGATIVE = 0.1


@dataclass(frozen=True)
class Manufacturers:
    names: TextArray
    sales_mw: FloatArray  # by quarter, market and firm
    columns: dict[str, FloatArray]  # by quarter and firm: efficiency, and any others that were given
    input_prices: FloatArray | None = None  # by quarter and market

    @property
    def efficiency(self) -> FloatArray:
        return self.columns[EFFICIENCY]

    @property
    def invested(self) -> FloatArray:
        return (np.diff(self.efficiency, axis=0) > 0).astype(float)

    @property
    def steps(self) -> FloatArray:
        return np.diff(self.efficiency, axis=0)[self.invested > 0]

    def specifications(self) -> Iterator[tuple[str, str]]:
        """Each model that the data allow, with each variant of appendix C and with none."""
        given = [name for name in (LOCATION, *CONTROLS, MEAN_EFFICIENCY) if CONTROLS.get(name, name) in self.columns]
        for variant in ("", *given):
            for model in MODELS:
                if (INPUT_PRICE not in model or self.input_prices is not None) and (
                    variant != LOCATION or "period" in model
                ):
                    yield model, variant


@dataclass(frozen=True)
class Regression:
    terms: list[str]
    values: FloatArray
    influence: FloatArray  # by firm and term
    rows: int
    adjusted_r_squared: float

    @property
    def std_errors(self) -> FloatArray:
        return np.asarray(np.sqrt((self.influence**2).sum(axis=0) * len(self.influence) / (len(self.influence) - 1)))


@dataclass(frozen=True)
class ImpliedCosts:
    """A row for each firm, market and quarter with sales and a positive implied cost."""

    firms: Manufacturers
    quarter: IntArray
    market: IntArray
    firm: IntArray
    usd_per_w: FloatArray
    negative: int  # rows left out

    @classmethod
    def of(cls, markets: Markets, firms: Manufacturers, elasticities: FloatArray) -> "ImpliedCosts":
        for name, elasticity in zip(markets.names, elasticities, strict=True):
            if elasticity * len(firms.names) >= -1:
                raise NumericalError(
                    f"Demand in {name} is too inelastic for an equilibrium: with {len(firms.names)} firms its "
                    f"elasticity must be below {-1 / len(firms.names):.3g}, and it is {elasticity:.3g}. Try another "
                    "demand.estimator, or stop_after: demand."
                )
        shares = firms.sales_mw / firms.sales_mw.sum(axis=2, keepdims=True)
        costs = cournot.implied_costs(markets.prices_usd_per_w[..., None], shares, elasticities[:, None])
        negative, used = (costs <= 0).sum(axis=(0, 2)), (shares > 0) & (costs > 0)
        if negative.sum() > _MOST_NEGATIVE * (shares > 0).sum():
            raise NumericalError(
                f"{negative.sum():,} implied costs are negative, most of them in {markets.names[negative.argmax()]}: "
                f"firms there have shares above {-elasticities[negative.argmax()]:.3g}, the size of its elasticity. "
                "Try another demand.estimator."
            )
        quarter, market, firm = np.nonzero(used)
        return cls(firms, quarter, market, firm, costs[used], int(negative.sum()))

    def _column(self, name: str) -> FloatArray:
        return self.firms.columns[name][self.quarter, self.firm]

    def regress(self, model: str, variant: str = "") -> Regression:
        """Errors are clustered by firm."""
        columns = {EFFICIENCY: self._column(MEAN_EFFICIENCY if variant == MEAN_EFFICIENCY else EFFICIENCY)}
        if INPUT_PRICE in model and self.firms.input_prices is not None:
            columns[INPUT_PRICE] = self.firms.input_prices[self.quarter, self.market]
        columns |= {variant: self._column(CONTROLS[variant])} if variant in CONTROLS else {}
        rows = np.all([values > 0 for values in columns.values()], axis=0)
        label = f"costs, {model} with {variant}" if variant else f"costs, {model}"
        if len(np.unique(self.firm[rows])) < 2:
            raise AbsorbedError(f"{label}: fewer than two firms have a positive {' and '.join(columns)}.")
        period = self.quarter + len(self.firms.efficiency) * (
            self._column(LOCATION).astype(np.int64) if variant == LOCATION else 0
        )
        group = self.firm * model.startswith("firm")
        effects = Effects(int(rows.sum()), group[rows], period[rows] if "period" in model else None)
        raw, outcome = np.log(np.column_stack(list(columns.values()))[rows]), np.log(self.usd_per_w[rows])
        x, y = effects.remove(raw), effects.remove(outcome)
        if not independent_columns(x.T @ x, 1e-16 * (raw**2).sum(axis=0))[0].all():
            raise AbsorbedError(f"{label}: the fixed effects leave no variation in {' or '.join(columns)}.")
        values = np.linalg.lstsq(x, y)[0].astype(float)
        residuals = y - x @ values
        influence = gmm.influence(x, np.eye(len(values)), -x, residuals, self.firm[rows])
        unexplained = residuals @ residuals / max(len(y) - effects.count - len(values), 1) / outcome.var(ddof=1)
        return Regression(list(columns), values, influence, len(y), float(1 - unexplained))

    def common_factor(self, cost_elasticity: float) -> FloatArray:
        """w, by quarter: the period effects that go with this elasticity."""
        rest, quarters = (
            np.log(self.usd_per_w) - cost_elasticity * np.log(self._column(EFFICIENCY)),
            len(self.firms.efficiency),
        )
        if not (rows := np.bincount(self.quarter, minlength=quarters)).all():
            raise NumericalError("In some quarter every implied cost is negative. Try another demand.estimator.")
        return group_sums(self.quarter, rest, quarters) / rows
