"""Whether a household installs solar, and how many panels (equations 2, 3, 9 and 10, and appendix B.1).

Money is in thousands of dollars here. Installing N panels is worth

    U(N) = taste + v N - e N² - fixed cost + subsidies(N) - (N - n)² / 2κ,

where v is a panel's lifetime electricity less its price, and e is what exports lose without net metering. The paper's
γ0 + γ1 N + γ2 N² is the same quadratic, centred on n so that its terms are not collinear. Each subsidy is linear in N
up to its cap, so U is concave and its peak has a closed form. A household installs with probability
1 / (1 + exp(-U/σ)), and its expected surplus is σ log(1 + exp(U/σ)).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.numerics.jit import frozen, kernel
from solarcompute.studies.subsidy.model.market import Market, Schedule

TRACT = np.dtype(
    [
        ("households", float),
        ("taste", float),
        ("panel_value", float),  # v
        ("export_loss", float),  # e
        ("fixed_cost", float),
        # An instrument's rate times (lump + per_panel × N) is its subsidy. Households value it at `felt` a dollar.
        ("lump", float, 3),
        ("per_panel", float, 3),
        ("felt", float, 3),
        ("weight", float),  # of its households' surplus in welfare
        ("damage_mwh", float),  # a panel's output, weighted as its damages are
        # Other customers pay N (transfer - transfer_bend × N) of the bill savings.
        ("transfer", float),
        ("transfer_bend", float),
        ("federal_share", float),  # of the price, within the cost subsidy
        ("zone", np.int64),
        ("first_roof", np.int64),
        ("stop_roof", np.int64),
    ]
)


@dataclass(frozen=True)
class Preferences:
    sigma: float
    constant: float  # of the centred quadratic
    ideal_panels: float  # n
    size_response: float  # κ: panels added by $1,000 more for each panel
    coefficients: FloatArray
    tract_effects: FloatArray | None = None

    @classmethod
    def from_paper(cls, values: Mapping[str, float], covariates: Sequence[str]) -> "Preferences":
        response = -0.5 / values["panels_squared"]
        ideal = values["panels"] * response
        coefficients = np.array([values[name] for name in covariates], dtype=float)
        return cls(values["sigma"], values["constant"] + ideal**2 / (2 * response), ideal, response, coefficients)

    def paper_values(self) -> FloatArray:
        """σ, γ0, γ1, γ2 and the covariates' coefficients, as in the paper's Table 1."""
        ideal, response = self.ideal_panels, self.size_response
        quadratic = [self.constant - ideal**2 / (2 * response), ideal / response, -0.5 / response]
        return np.array([self.sigma, *quadratic, *self.coefficients])

    def tastes(self, market: Market) -> FloatArray:
        effects = 0.0 if self.tract_effects is None else self.tract_effects
        return self.constant + market.covariates @ self.coefficients + effects


@dataclass(frozen=True)
class Adoption:
    """Expected totals by tract. Money is in dollars, as present values."""

    installations: FloatArray
    panels: FloatArray
    surplus_usd: FloatArray
    fiscal_cost_usd: FloatArray
    bill_transfer_usd: FloatArray
    federal_cost_usd: FloatArray  # the federal credit's part of the fiscal cost


def tract_records(market: Market, tastes: FloatArray | float) -> Any:
    tracts = np.zeros(len(market.households), dtype=TRACT)
    lifetime_kwh = market.kwh_per_panel * market.household_years
    discount = market.electricity_usd_per_kwh - market.export_usd_per_kwh
    tracts["households"], tracts["taste"], tracts["zone"] = market.households, tastes, market.zone_of_tract
    tracts["panel_value"] = (lifetime_kwh * market.electricity_usd_per_kwh - market.install_usd_per_panel) / 1000
    tracts["export_loss"] = lifetime_kwh * market.export_share_per_panel * discount / 1000
    tracts["fixed_cost"] = tracts["lump"][:, 0] = market.install_fixed_usd / 1000
    tracts["per_panel"][:, 0] = market.install_usd_per_panel / 1000
    tracts["per_panel"][:, 1] = market.kwh_per_panel * market.social_years / 1000
    tracts["per_panel"][:, 2] = 1 / 1000
    tracts["felt"] = 1.0, market.household_years / market.social_years, 1.0
    tracts["weight"], tracts["damage_mwh"] = market.welfare_weights, market.kwh_per_panel * market.damage_years / 1000
    home, export = market.bill_transfers_usd_per_kwh()
    tracts["transfer"] = tracts["per_panel"][:, 1] * home
    tracts["transfer_bend"] = tracts["per_panel"][:, 1] * market.export_share_per_panel * (home - export)
    tracts["federal_share"] = market.federal_shares
    tracts["first_roof"], tracts["stop_roof"] = market.roof_edges[:-1], market.roof_edges[1:]
    return frozen(tracts, TRACT)


@dataclass(frozen=True)
class Demand:
    """A market and its preferences, in the layout that the kernels read."""

    tracts: Any
    roofs: FloatArray  # size, (panels, share)
    sigma: float
    ideal_panels: float
    size_response: float

    @classmethod
    def of(cls, market: Market, preferences: Preferences) -> "Demand":
        tracts, roofs = tract_records(market, preferences.tastes(market)), roof_table(market)
        return cls(tracts, roofs, preferences.sigma, preferences.ideal_panels, preferences.size_response)

    def arguments(self) -> tuple[Any, FloatArray, tuple[float, float, float]]:
        shape = (float(self.sigma), float(self.ideal_panels), float(self.size_response))
        return frozen(self.tracts, TRACT), frozen(self.roofs), shape

    def adopt(self, schedule: Schedule) -> Adoption:
        demand, added = self, schedule.added_usd_per_panel
        if added is not None:  # having no cap, it is to households as if a panel cost less
            demand = replace(self, tracts=self.tracts.copy())
            demand.tracts["panel_value"] += added / 1000
        totals = _adopt(*demand.arguments(), frozen(schedule.rates), frozen(schedule.caps_usd / 1000))
        if added is not None:
            totals[3] += totals[1] * added / 1000
        return Adoption(totals[0], totals[1], *(1000 * totals[2:]))


def roof_table(market: Market) -> FloatArray:
    table: FloatArray = frozen(np.column_stack([market.roof_panels, market.roof_shares]))
    return table


@kernel
def best_size(tract: Any, rates: Any, caps: Any, ideal: float, response: float) -> tuple[float, float]:
    """The best size on a boundless roof, and its derivative in the value of one more panel."""
    give = 1.0 / (1.0 / response + 2.0 * tract.export_loss)
    size = 1.0
    while True:  # from one cap to the next
        slope, next_cap = tract.panel_value + ideal / response, np.inf
        for i in range(3):
            per_panel = rates[i] * tract.per_panel[i]
            capped_at = (caps[i] - rates[i] * tract.lump[i]) / per_panel if per_panel > 0.0 else 0.0
            if capped_at > size:
                slope += tract.felt[i] * per_panel
                next_cap = min(next_cap, capped_at)
        if give * slope <= size:
            return size, 0.0
        if not give * slope > next_cap:
            return give * slope, give
        size = next_cap


@kernel
def worth(
    tract: Any, rates: FloatArray, caps: FloatArray, ideal: float, response: float, size: float
) -> tuple[float, float]:
    """U less taste, and the subsidy paid."""
    value = (
        size * (tract.panel_value - tract.export_loss * size) - tract.fixed_cost - (size - ideal) ** 2 / (2 * response)
    )
    paid = 0.0
    for i in range(3):
        subsidy = min(rates[i] * (tract.lump[i] + tract.per_panel[i] * size), caps[i])
        value += tract.felt[i] * subsidy
        paid += subsidy
    return value, paid


@kernel
def next_roofs(tract: Any, roofs: FloatArray, row: int, best: float) -> tuple[int, float, float]:
    """The row after this group of roofs, their share and their system's size. All that fit the best size are alike."""
    if roofs[row, 0] < best:
        return row + 1, roofs[row, 1], roofs[row, 0]
    share = 0.0
    for larger in range(row, tract.stop_roof):
        share += roofs[larger, 1]
    return tract.stop_roof, share, best


@kernel
def logistic(z: float) -> tuple[float, float]:
    """The probability, and log(1 + exp z)."""
    small = math.exp(-abs(z))
    return (1.0 if z > 0.0 else small) / (1.0 + small), max(z, 0.0) + math.log1p(small)


@kernel
def _adopt(
    tracts: Any, roofs: FloatArray, shape: tuple[float, float, float], rates: FloatArray, caps: FloatArray
) -> FloatArray:
    sigma, ideal, response = shape
    totals = np.zeros((6, len(tracts)))
    for index in range(len(tracts)):
        tract, own_rates, own_caps = tracts[index], rates[index], caps[index]
        best, _ = best_size(tract, own_rates, own_caps, ideal, response)
        row = tract.first_roof
        while row < tract.stop_roof:
            row, share, size = next_roofs(tract, roofs, row, best)
            value, paid = worth(tract, own_rates, own_caps, ideal, response, size)
            chance, softplus = logistic((tract.taste + value) / sigma)
            households = tract.households * share
            totals[0, index] += households * chance
            totals[1, index] += households * chance * size
            totals[2, index] += households * sigma * softplus
            totals[3, index] += households * chance * paid
            totals[4, index] += households * chance * size * (tract.transfer - tract.transfer_bend * size)
            price = tract.lump[0] + tract.per_panel[0] * size
            totals[5, index] += households * chance * min(min(tract.federal_share, own_rates[0]) * price, own_caps[0])
    return totals
