"""Tracts, their roofs and the prices and subsidies that they face, as arrays."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import FloatArray, IntArray, TextArray, group_sums

REFERENCE_PANELS = 15  # the paper's yardstick for a subsidy: about an average system


@dataclass(frozen=True)
class Schedule:
    """By tract and instrument: a share of the price, dollars a kWh and dollars a panel.

    A cap limits the present value that one household draws from one instrument. An addition is outside every cap.
    """

    rates: FloatArray
    caps_usd: FloatArray
    added_usd_per_panel: FloatArray | None = None  # by tract


@dataclass(frozen=True)
class Valuation:
    """How the planner values outcomes. The defaults are the paper's, and arrays are by tract."""

    cost_of_funds: float = 0.0
    damage_years: float | None = None  # `Market.social_years`, but with damages that change from year to year
    output_years: float = np.nan  # a panel's whole output, in first years' outputs
    weights: FloatArray | None = None  # on households' surplus, with a mean of one
    # What a kWh saves society, used at home and exported. None stands for what the household gets for it.
    avoided_usd_per_kwh: FloatArray | None = None
    avoided_by_export_usd_per_kwh: FloatArray | None = None


@dataclass(frozen=True)
class Market:
    """Tracts are ordered by state, then by identifier. A zone is the part of a state that lies in one grid region."""

    tract_ids: TextArray
    states: TextArray
    state_of_tract: IntArray
    zone_of_tract: IntArray
    state_of_zone: IntArray
    region_of_zone: TextArray
    households: FloatArray
    kwh_per_panel: FloatArray
    electricity_usd_per_kwh: FloatArray
    export_usd_per_kwh: FloatArray
    install_fixed_usd: FloatArray
    install_usd_per_panel: FloatArray
    covariates: FloatArray  # tract, term
    baseline: Schedule
    roof_edges: IntArray  # tract i owns the roof sizes from roof_edges[i] to roof_edges[i + 1], smallest first
    roof_panels: FloatArray
    roof_shares: FloatArray
    export_share_per_panel: float
    social_years: float  # lifetime_factor at the planner's rate
    household_years: float  # and at the households' own
    valuation: Valuation = Valuation()
    federal_credit_share: float = 0.3  # the part of the cost subsidy that is federal
    changed_federal_shares: FloatArray | None = None  # by tract, where a policy has moved that part

    @property
    def federal_shares(self) -> FloatArray:
        """By tract: the share of a system's price up to which the federal government pays any cost subsidy."""
        if self.changed_federal_shares is not None:
            return self.changed_federal_shares
        return np.minimum(self.baseline.rates[:, 0], self.federal_credit_share)

    @property
    def damage_years(self) -> float:
        return self.social_years if self.valuation.damage_years is None else self.valuation.damage_years

    @property
    def welfare_weights(self) -> FloatArray:
        return np.ones(len(self.households)) if self.valuation.weights is None else self.valuation.weights

    def bill_transfers_usd_per_kwh(self) -> tuple[FloatArray, FloatArray]:
        """What households get beyond what society saves, for a kWh used at home and for one exported."""
        paid = self.electricity_usd_per_kwh, self.export_usd_per_kwh
        saved = self.valuation.avoided_usd_per_kwh, self.valuation.avoided_by_export_usd_per_kwh
        home, export = (price - (price if cost is None else cost) for price, cost in zip(paid, saved, strict=True))
        return home, export

    def by_state(self, values: FloatArray) -> FloatArray:
        return group_sums(self.state_of_tract, values, len(self.states))

    def state_means(self, values: FloatArray) -> FloatArray:
        """Over households."""
        return self.by_state(values * self.households) / self.by_state(self.households)

    def zone_output_mwh(self, panels: FloatArray) -> FloatArray:
        """In the first year."""
        return group_sums(self.zone_of_tract, panels * self.kwh_per_panel / 1000, len(self.state_of_zone))

    def reference_bases(self) -> FloatArray:
        """What each instrument's rate multiplies for a 15-panel system: its price, its lifetime kWh and its panels."""
        price = self.install_fixed_usd + REFERENCE_PANELS * self.install_usd_per_panel
        kwh = REFERENCE_PANELS * self.kwh_per_panel * self.social_years
        return np.column_stack([price, kwh, np.full(len(price), REFERENCE_PANELS)])

    def reference_subsidy_usd(self, schedule: Schedule) -> FloatArray:
        """What a 15-panel system would receive, by tract and instrument. An addition counts as paid by the panel."""
        usd: FloatArray = np.minimum(schedule.rates * self.reference_bases(), schedule.caps_usd)
        if schedule.added_usd_per_panel is not None:
            usd[:, 2] += REFERENCE_PANELS * schedule.added_usd_per_panel
        return usd
