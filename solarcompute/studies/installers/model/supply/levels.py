"""The learning curve fitted to the level of costs, which noise in prices and counts leaves unbiased.

Rows are weighted by their systems. The instruments are powers of the industry's log experience, time, and a firm's own
experience a year earlier, on which its present cost shock has had little effect.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from solarcompute.arrays import FloatArray, group_sums
from solarcompute.errors import NumericalError
from solarcompute.estimators.panels.panel import independent_columns
from solarcompute.studies.installers.model.demand.expected import lasting_part
from solarcompute.studies.installers.model.demand.first_stage import Position
from solarcompute.studies.installers.model.demand.spells import group_means
from solarcompute.studies.installers.model.experience import OWN, TOTAL, Learning, rivals
from solarcompute.studies.installers.model.overidentification import clustered_test
from solarcompute.studies.installers.model.panel import InstallerPanel
from solarcompute.studies.installers.model.supply.costs import TREND, CostFit, CostMoments
from solarcompute.studies.installers.settings import Supply

NUDGE = 1e-4  # in standard errors
_LAG_QUARTERS = 4


def systems_sold(panel: InstallerPanel, position: Position) -> FloatArray:
    return panel.installations if position.counted is None else position.counted.installations


def shock_law(panel: InstallerPanel, position: Position, shocks: FloatArray) -> tuple[float, float]:
    """The persistence and standard deviation of cost shocks. What does not last a quarter is taken for noise."""
    weights = systems_sold(panel, position)
    shocks = shocks - np.average(shocks, weights=weights)
    persistence, variance = lasting_part(shocks, panel.previous, weights)
    return persistence, float(np.sqrt(min(variance, np.average(shocks**2, weights=weights))))


class LevelMoments(CostMoments):
    def __init__(self, panel: InstallerPanel, settings: Supply, position: Position, trend: bool) -> None:
        self._describe(panel, settings, [TREND] * trend)
        self._position, self._weights = position, systems_sold(panel, position)
        self._rows = self._lags = np.arange(len(panel))
        total_w = self._stocks_w[TOTAL]
        earlier_w = panel.ledger.stocks_w()[panel.accounts.T, np.maximum(panel.quarter - _LAG_QUARTERS, 0)]
        industry = np.log(total_w / total_w.mean())
        known = [industry**power for power in range(4)] + [panel.quarter / panel.shape[1]]
        if settings.fixed_spillovers is None:
            sources = [earlier_w[OWN], *rivals(settings.spillovers, earlier_w)[: len(self._spillovers) - 1]]
            # Within markets, so that what sets counties apart is not read as the effect of a firm's own experience.
            by = panel.quarter if settings.spillovers == "county" else panel.market
            known += [(x - group_means(by, x, self._weights)) / total_w**1.5 for x in sources]
        root = np.sqrt(self._weights)[:, None]
        z = np.column_stack(known) * root
        z = z[:, independent_columns(z.T @ z, 1e-12 * (z**2).sum(axis=0))[0]]
        if z.shape[1] < len(self.terms):
            raise NumericalError(
                f"The learning curve has {len(self.terms)} parameters, but {z.shape[1]} independent moments. Use more "
                "quarters, or set supply.fixed_spillovers."
            )
        self._z = np.linalg.qr(z)[0] * root

    def fit(self, costs: FloatArray, start: FloatArray | None = None) -> CostFit:
        first, *bounds = self._ranges()
        start = np.append(np.average(costs, weights=self._weights), first[1:]) if start is None else start
        found = self._minimise(self._z.T, costs, start, bounds)
        self._require_positive(found.x)
        rows = int(np.count_nonzero(self._weights))
        return CostFit(self.learning(found.x), found.x, {}, self._on_bound(found.x), 2 * found.cost, rows)

    def _minimise(
        self, to_moments: FloatArray, costs: FloatArray, start: FloatArray, bounds: list[FloatArray]
    ) -> optimize.OptimizeResult:
        """In 1 / spillover, in which costs are nearly linear. In logs, a large spillover is a plateau."""
        flipped = np.isin(self.terms, self._spillovers)

        def free(at: FloatArray) -> FloatArray:
            return np.where(flipped, -np.log(np.where(flipped, at, 1)), at)

        def searched(values: FloatArray) -> FloatArray:
            return np.where(flipped, np.exp(-np.where(flipped, values, 0)), values)

        def slopes(at: FloatArray) -> FloatArray:
            return np.asarray(to_moments @ self.slopes(free(at), costs) / np.where(flipped, -at, 1))

        limits = np.sort([searched(each) for each in bounds], axis=0)
        found = optimize.least_squares(
            lambda at: to_moments @ self.residuals(free(at), costs),
            np.clip(searched(start), *limits),
            slopes,
            limits,
            "dogbox",
            x_scale="jac",
            xtol=1e-10,
            ftol=1e-13,
            gtol=None,
            max_nfev=300,
        )
        if not found.success:
            raise NumericalError("The learning curve's GMM did not converge. Try supply.fixed_spillovers.")
        found.x = free(found.x)
        return found

    def concluded(self, fit: CostFit, costs: FloatArray) -> CostFit:
        """With the shocks' persistence, and with errors that are clustered by county and include demand's."""
        panel, position, residuals = self._panel, self._position, self.residuals(fit.free, costs)
        cluster = panel.county if panel.shape[0] > 1 else panel.installer
        scores = np.array([group_sums(cluster, x * residuals) for x in self._z.T]).T
        if position.influence is not None and panel.shape[0] > 1:
            scores -= position.influence @ position.markup_slopes(panel) @ self._z
        slopes, clusters = self._z.T @ self.slopes(fit.free, costs), len(scores)
        sizes = np.maximum(np.linalg.norm(slopes, axis=0), 1e-300)
        effects = (scores - scores.mean(axis=0)) @ np.linalg.pinv(slopes / sizes).T / sizes
        root = np.linalg.qr(effects, mode="r") * np.sqrt(clusters / max(clusters - 1, 1))
        serial = shock_law(panel, position, residuals)[0] * self._settings.serial_correlation

        def learning(free: FloatArray) -> Learning:
            return replace(self.learning(free), serial_correlation=serial)

        return replace(
            fit,
            learning=learning(fit.free),
            std_errors=dict(zip(self.terms, np.linalg.norm(root, axis=0).tolist(), strict=True)),
            tests=clustered_test(scores, slopes),
            nudged=tuple(learning(fit.free + np.clip(NUDGE * step, -1, 1)) for step in root),
            degrees=clusters - 1,
        )
