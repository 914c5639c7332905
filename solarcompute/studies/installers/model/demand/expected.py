"""The panel without its counting noise, from which values, exit, entry and simulations are built.

Every active installer gets its expected sales, given its count. Quality within a market has a gamma prior whose
variance comes from autocovariances, which chance in one quarter cannot touch. Market totals are shrunk likewise.
"""

from dataclasses import replace

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, group_sums
from solarcompute.estimators.dynamics.autoregression import Autoregression
from solarcompute.studies.installers.model.demand import first_stage
from solarcompute.studies.installers.model.demand.counts import Buyers, periods_of
from solarcompute.studies.installers.model.demand.first_stage import Counted, Position
from solarcompute.studies.installers.model.demand.spells import Spells, group_means, without_effects
from solarcompute.studies.installers.model.panel import HARDWARE, PRICE, InstallerPanel
from solarcompute.studies.installers.settings import InstallersSettings

_MOST_PERSISTENCE, _LEAST_DIVISOR = 0.97, 0.3


def lasting_part(
    values: FloatArray, previous: IntArray, weights: FloatArray, logs: bool = False
) -> tuple[float, float]:
    """The persistence and variance of an AR(1) that is seen with independent noise, from three autocovariances.

    With `logs`, the values are exp(that process) - 1.
    """
    covariances, lagged = [], np.arange(len(values))
    for _ in range(3):
        lagged = np.where(lagged >= 0, previous[lagged], -1)
        pairs = weights * weights[lagged] * (lagged >= 0)
        covariances.append(max(float(pairs @ (values * values[lagged]) / max(pairs.sum(), 1e-300)), 0.0))
    first, second, third = np.log1p(covariances) if logs else covariances
    persistence = min((second + third) / max(first + second, 1e-300), _MOST_PERSISTENCE)
    return float(persistence), float(first / max(persistence, _LEAST_DIVISOR))


def uses_counts(panel: InstallerPanel, settings: InstallersSettings) -> bool:
    return first_stage.uses_counts(panel, settings.demand) and settings.supply.moments == "levels"


def locate(
    panel: InstallerPanel, settings: InstallersSettings, price: float, nesting: float
) -> tuple[InstallerPanel, Position]:
    """The panel on which the supply side is built, and each of its rows' place in its market."""
    if not uses_counts(panel, settings):
        return panel, Position.at(panel, first_stage.sales_of(panel, settings.demand), price, nesting)
    first_stage.require_downward(price, nesting)
    spells, scale = first_stage.spells_of(panel, settings.demand), 1 - nesting
    filled, market, counts = spells.panel, spells.panel.market, spells.panel.installations
    utility, per_dollar, _ = Buyers.of(spells, panel.incomes).at(price, spells.mean(spells.net_prices))
    dearness = per_dollar[market] * (spells.net_prices - spells.mean(spells.net_prices)[market]) / scale
    appeal = np.exp(-np.clip(dearness, -5, 5))
    typical = spells.totals[market] * appeal / group_sums(market, appeal)[market]  # sales at the mean quality
    crowd = spells.sellers[market]
    relative = counts / typical
    relative = (relative / group_means(market, relative) - 1) / np.sqrt(np.maximum(1 - 1 / crowd, 0.5))
    persistence, variance = lasting_part(relative, filled.previous, np.minimum(crowd - 1, 1), logs=True)
    shape = 1 / max(np.expm1(variance), 1e-6)
    within = typical * (shape + counts) / (shape + typical)
    within /= group_sums(market, within)[market]
    totals = _expected_totals(spells, settings, utility - scale * np.log(group_sums(market, appeal)))
    sales = totals[market] * within
    expected = replace(
        filled,
        installations=sales,
        watts=sales * panel.watts.sum() / panel.installations.sum(),
        net_price_usd_per_w=spells.net_prices,
        columns=filled.columns | {PRICE: filled.columns[PRICE] - spells.scatter[0]},
    )
    position = Position.at(expected, first_stage.sales_of(expected, settings.demand), price, nesting)

    # A markup is linear in the share. Over the systems sold, the share of the other systems is an unbiased one.
    others = np.where(spells.totals[market] > 1, (counts - 1) / np.maximum(spells.totals[market] - 1, 1), within)
    inside = group_sums(market, expected.shares)[market]
    crowding = nesting + inside / (1 - inside)
    markups = position.markup_usd_per_w * (scale + crowding * np.maximum(others, 0)) / (scale + crowding * within)
    # Shrinking evens out the shares, which would lose some profit.
    earned, implied = (group_sums(filled.county, x) for x in (markups * counts, position.markup_usd_per_w * sales))
    costs = panel.columns.get(HARDWARE, np.zeros(len(panel)))  # a job that stops after demand may have none
    hardware = Autoregression.fit(costs, panel.previous, panel.county)
    quality = _quality_law(filled.county, position.quality, scale, persistence, variance)
    counted = Counted(spells.sold, counts, filled.watts, filled.columns[PRICE], markups, quality, hardware)
    restored = position.markup_usd_per_w * (earned / implied)[filled.county]
    return expected, replace(position, markup_usd_per_w=restored, counted=counted)


def _expected_totals(spells: Spells, settings: InstallersSettings, quality: FloatArray) -> FloatArray:
    """`quality` is each market's mean, with the noise of its count."""
    county = spells.panel.county[spells.panel.edges[:-1]]
    usual = group_means(county, spells.totals)
    surprise = without_effects(quality, [county, periods_of(spells, settings.demand)], usual)
    signal = max(np.average(surprise**2 - 1 / usual, weights=usual**2), 0.0)
    totals = (spells.totals + 0.5) * np.exp(-surprise / (1 + signal * usual))
    return np.asarray(totals * usual / group_means(county, totals))


def _quality_law(
    county: IntArray, quality: FloatArray, scale: float, persistence: float, variance: float
) -> Autoregression:
    """Its mean is set so that exp(quality / scale), on which sales depend, keeps each county's average."""
    means = group_sums(county, quality) / np.bincount(county)
    powers = group_sums(county, np.exp((quality - means[county]) / scale)) / np.bincount(county)
    means += scale * (np.log(powers) - variance / 2)
    shock_sd = scale * np.sqrt(variance * (1 - persistence**2))
    return Autoregression(persistence, (1 - persistence) * means, float(shock_sd), np.nan)
