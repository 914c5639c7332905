"""Constant-elasticity demand in each market (equation 2).

log Q = α₀ + a log(P (1 - price subsidy)) + α₂ tariff + ε,      and the demand state is d = log Q - a log P.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.inference.resampling import block_draw
from solarcompute.estimators.panels.linear import fit_linear
from solarcompute.estimators.panels.panel import Panel

ELASTICITY, TARIFF = "elasticity", "tariff"


@dataclass(frozen=True)
class Markets:
    """Arrays are by quarter and market."""

    names: TextArray
    calendar: IntArray
    prices_usd_per_w: FloatArray
    quantities_mw: FloatArray
    tariffs: FloatArray
    price_subsidies: FloatArray
    cost_shifters: FloatArray  # by shifter first
    kwh_per_kw_year: FloatArray  # by market alone
    tariffs_in_logs: bool
    tariff_effects_given: bool = False  # otherwise only a tariff that varies has a known effect

    @property
    def pay_tariffs(self) -> np.ndarray:
        """True or false, for each market."""
        return np.asarray(self.tariffs.any(axis=0))

    def tariff_terms(self, scale: FloatArray | float = 1.0) -> FloatArray:
        """In logs it is log(1 + tariff), since a market may have none."""
        return np.log1p(self.tariffs * scale) if self.tariffs_in_logs else self.tariffs * scale

    def subsidised(self) -> list[str]:
        known = self.pay_tariffs if self.tariff_effects_given else np.ptp(self.tariffs, axis=0) > 0
        return [str(name) for name in self.names[known | self.price_subsidies.any(axis=0)]]

    def estimators(self) -> list[str]:
        """Those that the data allow. The last is the default."""
        shifted = len(self.cost_shifters) and (np.ptp(self.cost_shifters, axis=1) > 0).any(axis=0).all()
        logs = np.log(self.prices_usd_per_w)
        apart = (np.ptp(logs - logs.mean(axis=1, keepdims=True), axis=0) > 1e-9).all()
        allowed = {"ols": True, "input_prices": shifted, "other_prices": apart}
        return [name for name, is_allowed in allowed.items() if is_allowed]

    def equation(self, market: int, estimator: str) -> Panel:
        logs = np.log(self.prices_usd_per_w)
        tariff = self.tariff_terms()[:, market]
        columns = {ELASTICITY: logs[:, market] + np.log1p(-self.price_subsidies[:, market])}
        columns |= {TARIFF: tariff} if np.ptp(tariff) > 0 else {}
        excluded = {
            "ols": [],
            "input_prices": [*self.cost_shifters[:, :, market], self.price_subsidies[:, market]],
            "other_prices": [
                (logs.sum(axis=1) - logs[:, market]) / max(len(self.names) - 1, 1),
                self.price_subsidies[:, market],
            ],
        }[estimator]
        instruments = {f"instrument {k + 1}": values for k, values in enumerate(excluded) if np.ptp(values) > 0}
        data = pd.DataFrame({"quantity": np.log(self.quantities_mw[:, market]), **columns, **instruments})
        return Panel.of(
            data,
            "quantity",
            list(columns),
            {"endogenous": [ELASTICITY] if instruments else [], "instruments": list(instruments)},
        )


def fit_equation(equation: Panel, name: str) -> Fit:
    """Demand shocks persist, so errors are Newey and West's, with their rule for the number of lags."""
    return fit_linear(equation, int(4 * (len(equation) / 100) ** (2 / 9)), f"demand in {name}")


def coefficients(fits: list[Fit]) -> FloatArray:
    """Elasticities, and then the effects of tariffs. A tariff that never changes has none."""
    return np.array([[fit.coefficients.get(term, 0.0) for fit in fits] for term in (ELASTICITY, TARIFF)])


def redrawn(markets: Markets, estimator: str, rng: np.random.Generator) -> FloatArray:
    """`coefficients`, from residuals drawn in blocks of quarters. Every market and both stages share the draw."""
    quarters = len(markets.calendar)
    fits = []
    drawn = block_draw(rng, quarters, round(quarters ** (1 / 3)))
    for market, name in enumerate(markets.names):
        equation = markets.equation(market, estimator)
        values = fit_equation(equation, name).values
        columns = equation.columns.copy()
        used = slice(len(equation.regressors))
        shocks = equation.outcome - values[0] - columns[:, used] @ values[1:]
        if equation.endogenous:
            z = np.column_stack([np.ones(quarters), equation.values(equation.exogenous)])
            fitted = z @ np.linalg.lstsq(z, columns[:, 0])[0]
            columns[:, 0] = fitted + (columns[:, 0] - fitted)[drawn]
        outcome = values[0] + columns[:, used] @ values[1:] + shocks[drawn]
        fits.append(fit_equation(replace(equation, outcome=outcome, columns=columns), name))
    return coefficients(fits)
