"""The nested logit fitted to counts of whole systems, by GMM, with no logarithm of a small count or of a noisy price.

With b = -α E[1 / income | buying] / (1 - η), an installer's share w of its market's sales gives
y = w exp(b p - x'β / (1 - η)), which is proportional to exp(ξ / (1 - η)) on average and is zero in a pause.

Within markets, y less multiplicative market and installer effects is orthogonal to the instruments as last seen.
Across markets, the mean quality I + (1 - η) log(mean y) is orthogonal to their means, net of time effects. Here I is
the utility at which a single product at the mean price would sell as much as the market does.

Prices enter the exponent without their scatter. The rest enters linearly, where it averages out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.caveats import Caveat, caution, invalid
from solarcompute.errors import NumericalError
from solarcompute.estimators.demand.nested import LARGEST_NESTING, NESTING, PRICE, Incomes
from solarcompute.estimators.inference import gmm
from solarcompute.estimators.inference.fit import Fit
from solarcompute.estimators.panels.linear import WEAK_F
from solarcompute.estimators.panels.panel import AbsorbedError, independent_columns
from solarcompute.studies.installers.model.demand.spells import Spells, group_means, without_effects
from solarcompute.studies.installers.model.incomes import income_nodes
from solarcompute.studies.installers.model.overidentification import clustered_test
from solarcompute.studies.installers.model.panel import REBATE
from solarcompute.studies.installers.settings import Demand

_NODES, _NEWTON_STEPS, _LARGEST_POWER = 8, 6, 30.0
_QUALITY_VARIANCE = 0.01  # of a market's mean, beside the 1 / N of counting. It only sets weights.


@dataclass(frozen=True)
class Buyers:
    """By market: the income nodes, and the share of households that buy."""

    inverse_incomes: FloatArray
    weights: FloatArray
    shares: FloatArray

    @classmethod
    def of(cls, spells: Spells, incomes: Incomes) -> "Buyers":
        panel, nodes = spells.panel, income_nodes(incomes, _NODES)
        at = (panel.county[panel.edges[:-1]], panel.quarter[panel.edges[:-1]])
        people = panel.counties.population[at]
        # Half a system removes the bias in the logarithm of a count.
        shares = (spells.totals + 0.5) / (panel.counties.households[at] + 1)
        return cls(1 / nodes.levels[people], nodes.weights[people], shares)

    def at(self, price: float, net_prices: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The utility I, and the mean and variance over buyers of the utility that a dollar costs."""
        tastes = np.clip(price * net_prices[:, None] * self.inverse_incomes, -200, 200)
        utility = np.log(self.shares / (self.weights * np.exp(tastes)).sum(axis=1))
        for _ in range(_NEWTON_STEPS):
            chances = special.expit(utility[:, None] + tastes)
            total = (buying := self.weights * chances).sum(axis=1)
            step = np.log(self.shares / total) / np.maximum(1 - (buying * chances).sum(axis=1) / total, 0.05)
            utility = utility + step
            if np.abs(step).max() < 1e-11:
                break
        mean, square = ((buying * (-price * self.inverse_incomes) ** power).sum(axis=1) / total for power in (1, 2))
        return utility, mean, square - mean**2


def periods_of(spells: Spells, settings: Demand) -> IntArray:
    """By market."""
    panel = spells.panel
    quarter, years = panel.quarter[panel.edges[:-1]], panel.calendar // 4 - panel.calendar[0] // 4
    return {"year": years[quarter], "quarter": quarter, "none": 0 * quarter}[settings.time_effects]


def _basis(columns: list[FloatArray], raw: list[FloatArray], rows: int) -> FloatArray:
    """Orthonormal, without the columns that the fixed effects have left empty."""
    z = np.array(columns).reshape(len(columns), rows).T
    if not z.size:
        return np.zeros((rows, 0))
    floor = 1e-7 * np.array([x.var() * rows for x in raw]) + 1e-18 * np.array([x @ x for x in raw])
    return np.asarray(np.linalg.qr(z[:, independent_columns(z.T @ z, floor)[0]])[0])


class CountMoments:
    """Residuals and instruments are stacked: first the installers' rows, and then the markets."""

    def __init__(self, spells: Spells, settings: Demand) -> None:
        self._spells, self._settings, panel = spells, settings, spells.panel
        first, named = panel.edges[:-1], dict.fromkeys((*settings.instruments, *settings.characteristics))
        self._x = np.array([panel.columns[name] for name in settings.characteristics]).reshape(-1, len(panel))
        # The first and last quarters of a spell have a sale by definition.
        self._rows = rows = np.flatnonzero((spells.earlier >= 0) & spells.sells_later)
        self._groups = [panel.market[rows], *[panel.installer[rows]] * settings.installer_effects]
        inside, across = [], [np.log(spells.sellers), spells.mean(panel.columns[REBATE])]
        across = across if settings.standard_instruments else []
        for name in named:
            values = panel.columns[name]
            if np.allclose(values, group_means(panel.market, values)):
                across.append(values[first])
                continue
            common = group_means(panel.quarter, values)
            seen = np.where(spells.earlier >= 0, (values - common)[spells.earlier], 0)
            if len(rows):
                inside.append(seen[rows])
            across.append(group_means(panel.market, seen + common)[first])

        # Pauses hide some active installers at the sample's ends.
        quarter, unsure = panel.quarter[first], spells.unsure_quarters
        self._markets = markets = np.flatnonzero((quarter >= min(unsure, 1)) & (quarter <= panel.shape[1] - unsure))
        self._period = periods_of(spells, settings)[markets]
        self._weights = 1 / (1 / group_means(panel.county[first], spells.totals)[markets] + _QUALITY_VARIANCE)
        raw = [x[markets] * np.sqrt(self._weights) for x in across]
        self.z = linalg.block_diag(
            _basis([without_effects(x, self._groups) for x in inside], inside, len(rows)),
            _basis([self._across(x) for x in across], raw, len(markets)),
        )
        self._county = np.append(panel.county[rows], panel.county[first][markets])
        if self.z.shape[1] < 2 + len(self._x):
            raise AbsorbedError(f"{2 + len(self._x)} parameters have only {self.z.shape[1]} moments")

    def _across(self, values: FloatArray) -> FloatArray:
        left = without_effects(values[self._markets], [self._period], self._weights)
        return np.asarray(left * np.sqrt(self._weights))

    def residuals(self, parameters: FloatArray, buyers: Buyers) -> FloatArray:
        spells, (price, nesting), market = self._spells, parameters[:2], self._spells.panel.market
        observed, scale = spells.panel.net_price_usd_per_w, 1 - nesting
        utility, per_dollar, variance = buyers.at(price, spells.mean(observed))
        paid, liked = per_dollar[market] * spells.net_prices, parameters[2:] @ self._x
        # A dear installer keeps the buyers who mind prices least, so its sales fall by less.
        gaps = spells.net_prices - spells.mean(spells.net_prices)[market]
        bend = variance[market] * (gaps**2 - spells.mean(gaps**2)[market]) / (2 * scale)
        centre = group_means(market, paid - liked)
        y = spells.within * np.exp(np.clip((paid - bend - liked - centre) / scale, -_LARGEST_POWER, _LARGEST_POWER))
        quality = utility + scale * np.log(group_sums(market, y) / spells.sellers) + spells.mean(centre - paid)
        if not len(self._rows):
            return self._across(quality)
        y *= spells.sellers[market]
        level = max(y[self._rows].mean(), 1e-300)
        kept, chance = y[self._rows] / level, (per_dollar[market] * (observed - spells.net_prices))[self._rows] / scale
        fitted = np.ones(len(kept))
        for group in self._groups * 3:
            fitted = fitted * (np.bincount(group, kept) / np.maximum(np.bincount(group, fitted), 1e-300))[group]
        return np.append(kept * (1 + chance) - fitted, self._across(quality))

    def fit(self, model: str, incomes: Incomes, start: FloatArray | None = None) -> Fit:
        """The second step scales each moment by its own noise, which needs no minimum of counties."""
        buyers, count = Buyers.of(self._spells, incomes), 2 + len(self._x)
        unit = 1 / float((buyers.inverse_incomes * buyers.weights).sum(axis=1).mean())
        values = np.append([-0.1 * unit, 0.8], np.zeros(count - 2)) if start is None else start
        sizes = np.array([0.1 * unit, 0.1, *(0.1 / np.maximum(self._x.std(axis=1), 1e-12))])
        bounds = np.array([(-np.inf, np.inf), (0, LARGEST_NESTING), *[(-np.inf, np.inf)] * (count - 2)]).T
        for _ in range(2):
            z = self.z / np.sqrt((self.z**2).T @ self.residuals(values, buyers) ** 2 + 1e-300)
            found = optimize.least_squares(
                lambda at, z=z: z.T @ self.residuals(at, buyers), values, bounds=bounds, x_scale=sizes, max_nfev=100
            )
            values = found.x
        residuals, steps = self.residuals(values, buyers), 1e-6 * sizes
        slopes = np.array([self.residuals(values + step, buyers) - residuals for step in np.diag(steps)]).T / steps
        if not np.isfinite(slopes).all():
            raise NumericalError(f"{model}: GMM on counts failed. Try other instruments.")
        counties = self._spells.panel.shape[0]
        cluster, identity = self._county if counties > 1 else np.arange(len(z)), np.eye(z.shape[1])
        scores = np.array([group_sums(cluster, x * residuals, max(counties, cluster.max() + 1)) for x in z.T]).T
        influence = -scores @ np.linalg.pinv(z.T @ slopes).T
        # Each block's slopes are measured against its own noise.
        split = np.arange(len(z)) < len(self._rows)
        noise = np.sqrt(group_means(split.astype(np.int64), residuals**2) + 1e-300)
        strength = gmm.first_stage_strength(slopes / noise[:, None], z, len(z) - len(identity))
        diagnostics = {"rows": len(self._spells.panel), "clusters": len(scores), "instruments": len(identity)}
        tests = {"gmm_steps": 2, "objective": 2 * found.cost, "cragg_donald_f": strength}
        tests |= clustered_test(scores, z.T @ slopes)
        warnings = _warnings(model, strength, found.success, values[1])
        terms = (PRICE, NESTING, *self._settings.characteristics)
        covariances = {"gmm": influence.T @ influence}
        degrees = {"gmm": len(scores) - 1.0}
        return Fit(terms, values, covariances, "gmm", influence, {**diagnostics, **tests}, [*warnings], degrees)


def _warnings(model: str, strength: float, converged: bool, nesting: float) -> Iterator[Caveat]:
    weak = f"{model}: the instruments are weak (Cragg-Donald F = {strength:.1f}"
    risk = "so the estimates may be biased and their intervals too narrow."
    if not converged:
        yield invalid("not_converged", f"{weak}, and GMM did not converge), {risk}")
    elif strength < WEAK_F:
        yield caution("weak_instruments", f"{weak}), {risk}")
    if not 1e-4 < nesting < LARGEST_NESTING - 1e-4:
        yield caution("on_bound", f"{model}: nesting is on its bound, so the standard errors do not hold.")
