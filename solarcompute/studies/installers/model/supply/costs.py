"""The learning curve by GMM, given the installation costs that prices imply (section 5.2.2).

Those costs are y = w(experience) + κ. The paper's moments are the innovations κ - ρ κ₋₁ times what was known a quarter
before, or κ times instruments, with a time trend (section 6.3). The default moments are in `levels`.

The curve is estimated as w = typical × (Ẽ / its mean)^γ, since the data fix its level far better than they fix c₀.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import optimize, special

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.estimators.inference import gmm
from solarcompute.estimators.panels.panel import independent_columns
from solarcompute.studies.installers.model.experience import OWN, TOTAL, Learning, rivals, spillover_terms
from solarcompute.studies.installers.model.panel import REBATE, InstallerPanel
from solarcompute.studies.installers.settings import Supply

TYPICAL, EXPONENT, RETENTION, SERIAL, TREND = (
    "typical_cost",
    "learning_exponent",
    "retention",
    "serial_correlation",
    "trend",
)
_LOG_SPILLOVER = (np.log(0.1), np.log(1e-5), 0.0)
# Each term's start and bounds.
_RANGES = {
    TYPICAL: (1.0, -np.inf, np.inf),
    EXPONENT: (-0.5, -10.0, 10.0),
    RETENTION: (0.98, 0.3, 1.0),
    SERIAL: (0.5, -1.0, 1.0),
    TREND: (0.0, -np.inf, np.inf),
}


@dataclass(frozen=True)
class CostFit:
    learning: Learning
    free: FloatArray  # spillovers are in logs
    std_errors: dict[str, float]  # of those, given the first stage unless the fit is in levels
    on_bound: list[str]
    objective: float
    rows: int
    tests: dict[str, float] = field(default_factory=dict)
    nudged: tuple[Learning, ...] = ()  # a small step along each independent direction of error
    degrees: float = np.inf


class CostMoments:
    def __init__(self, panel: InstallerPanel, settings: Supply, static_costs: FloatArray) -> None:
        innovations = settings.moments == "innovations"
        self._describe(panel, settings, [SERIAL] * settings.serial_correlation if innovations else [TREND])
        self._rows = np.flatnonzero(panel.previous >= 0)
        self._lags = panel.previous[self._rows]
        z = np.column_stack([np.ones(len(self._rows)), *self._instruments(static_costs)])
        z = z[:, independent_columns(z.T @ z, 1e-12 * (z**2).sum(axis=0))[0]]
        if z.shape[1] < len(self.terms) or len(z) < 5 * z.shape[1]:
            raise NumericalError(
                f"The learning curve has {len(self.terms)} parameters, but {z.shape[1]} independent moments over "
                f"{len(z):,} rows that follow one a quarter before. Use more quarters or instruments."
            )
        self._z = np.linalg.qr(z)[0] * np.sqrt(len(z))

    def _describe(self, panel: InstallerPanel, settings: Supply, last_terms: list[str]) -> None:
        self._panel, self._settings, self._stocks_w = panel, settings, panel.stocks_w()
        self._means_w, self._spillovers = self._stocks_w.mean(axis=1), spillover_terms(settings.spillovers)
        spillovers = self._spillovers if settings.fixed_spillovers is None else []
        self.terms: list[str] = [TYPICAL, EXPONENT, *spillovers, *[RETENTION] * settings.forgetting, *last_terms]

    def _ranges(self) -> FloatArray:
        return np.array([_RANGES.get(name, _LOG_SPILLOVER) for name in self.terms]).T

    def _on_bound(self, free: FloatArray) -> list[str]:
        gaps = np.abs(self._ranges()[1:] - free).min(axis=0)
        return [name for name, gap in zip(self.terms, gaps, strict=True) if gap < 1e-6]

    def _require_positive(self, free: FloatArray) -> None:
        if free[0] <= 0:
            raise NumericalError(
                f"Prices less markups and hardware leave a typical installation cost of ${free[0]:.2f} a watt. Demand "
                "is too inelastic, or the hardware costs too high, for a learning curve to be fitted."
            )

    def _instruments(self, static_costs: FloatArray) -> list[FloatArray]:
        panel, settings, total_w = self._panel, self._settings, self._stocks_w[TOTAL]
        if settings.moments == "instruments":
            known = [
                panel.quarter.astype(np.float64),
                *(panel.columns[name] for name in (REBATE, *settings.instruments)),
            ]
            return [x[rows] for x in known for rows in (self._rows, self._lags)]
        own, industry = self._stocks_w[OWN] / total_w, np.log(total_w / total_w.mean())
        known = [industry, industry**2, own, np.sqrt(own), *rivals(settings.spillovers, self._stocks_w)[:1] / total_w]
        lagged = [static_costs[self._lags]] * settings.serial_correlation
        return lagged + [x[rows] for x in known for rows in (self._rows, self._lags)]

    def learning(self, free: FloatArray) -> Learning:
        values, model = dict(zip(self.terms, free.tolist(), strict=True)), self._settings.spillovers
        spillovers = np.array(self._settings.fixed_spillovers or np.exp([values[name] for name in self._spillovers]))
        rest = (values.get(RETENTION, 1.0), values.get(TREND, 0.0), values.get(SERIAL, 0.0))
        ledger = self._panel.ledger
        unit = Learning(model, 1.0, values[EXPONENT], spillovers, ledger.initial_w, *rest, ledger.remembered(rest[0]))
        return replace(unit, base_cost=float(values[TYPICAL] / unit.cost(unit.effective_w(self._means_w))))

    def shocks(self, learning: Learning, costs: FloatArray) -> FloatArray:
        """κ, for every row."""
        effective_w = learning.effective_w(self._stocks(learning))
        return np.asarray(costs - learning.cost(effective_w) - learning.trend * self._panel.quarter)

    def _stocks(self, learning: Learning) -> FloatArray:
        return self._stocks_w if learning.retention == 1 else self._panel.stocks_w(learning.retention)

    def residuals(self, free: FloatArray, costs: FloatArray) -> FloatArray:
        learning = self.learning(free)
        shocks = self.shocks(learning, costs)
        return np.asarray(shocks[self._rows] - learning.serial_correlation * shocks[self._lags])

    def slopes(self, free: FloatArray, costs: FloatArray) -> FloatArray:
        """The residuals' derivatives, by row and term."""
        learning, panel = self.learning(free), self._panel
        stocks_w = self._stocks(learning)
        effective_w, mean_w = learning.effective_w(stocks_w), learning.effective_w(self._means_w)
        shape = (effective_w / mean_w) ** learning.exponent
        cost = free[0] * shape
        of_cost = {
            TYPICAL: shape,
            EXPONENT: cost * np.log(effective_w / mean_w),
            TREND: panel.quarter.astype(np.float64),
        }
        relative = (
            rivals(learning.model, stocks_w) / effective_w - rivals(learning.model, self._means_w)[:, None] / mean_w
        )
        of_cost |= zip(
            self._spillovers, learning.exponent * cost * learning.spillovers[:, None] * relative, strict=True
        )
        if RETENTION in self.terms:
            change_w = learning.effective_w(panel.stocks_w(learning.retention, derivative=True))
            of_cost[RETENTION] = learning.exponent * cost * change_w / effective_w
        columns = {name: learning.serial_correlation * x[self._lags] - x[self._rows] for name, x in of_cost.items()}
        columns[SERIAL] = -(costs - cost)[self._lags]
        return np.array([columns[name] for name in self.terms]).T

    def fit(self, costs: FloatArray, start: FloatArray | None = None) -> CostFit:
        """Two steps. Innovations are uncorrelated, so their weights are not clustered."""
        first, *bounds = self._ranges()
        free, root = np.append(costs.mean(), first[1:]) if start is None else start, np.eye(self._z.shape[1])
        counties = self._panel.county[self._rows]
        cluster = counties if SERIAL not in self.terms and len(np.unique(counties)) > 2 * len(root) else None
        for step in range(2):
            if step:
                root = gmm.efficient_weights(self._z, self.residuals(free, costs), cluster)
            found = self._minimise(root @ self._z.T / np.sqrt(len(self._z)), costs, free, bounds)
            free = found.x
        self._require_positive(free)
        learning, residuals = self.learning(free), self.residuals(free, costs)
        if TREND in self.terms:
            persistence = Autoregression.fit(self.shocks(learning, costs), self._panel.previous).slope
            learning = replace(learning, serial_correlation=persistence)
        effects = gmm.influence(self._z, root, self.slopes(free, costs), residuals, cluster)
        errors = dict(zip(self.terms, np.sqrt((effects**2).sum(axis=0)).tolist(), strict=True))
        spare = len(root) - len(free)
        tests = {"hansen_j": 2 * found.cost, "hansen_p_value": special.chdtrc(spare, 2 * found.cost)} if spare else {}
        return CostFit(learning, free, errors, self._on_bound(free), 2 * found.cost, len(self._rows), tests)

    def _minimise(
        self, to_moments: FloatArray, costs: FloatArray, start: FloatArray, bounds: list[FloatArray]
    ) -> optimize.OptimizeResult:
        found = optimize.least_squares(
            lambda free: to_moments @ self.residuals(free, costs),
            start,
            lambda free: to_moments @ self.slopes(free, costs),
            bounds,
            xtol=1e-10,
            ftol=1e-13,
            gtol=None,
            max_nfev=500,
        )
        if not found.success:
            raise NumericalError("The learning curve's GMM did not converge. Try supply.fixed_spillovers.")
        return found
