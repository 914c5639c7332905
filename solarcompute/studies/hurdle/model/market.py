"""The market that policies start from, and what a policy changes in the support for a watt."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, TextArray
from solarcompute.framework.policies import PolicyError
from solarcompute.studies.hurdle.settings import RebatePolicy

_ROUNDING_USD_PER_W = 1e-9
_NO_REBATE = "today's rebate is unknown. Give the job a market.rebate_usd_per_w."


@dataclass(frozen=True)
class SupportChange:
    """In dollars a watt. The areas pay for the rebate and for a waived fee, and the nation for the tax credit."""

    rebate: float = 0.0
    fee: float = 0.0
    tax_credit: float = 0.0

    @property
    def own(self) -> float:
        return self.rebate - self.fee

    @property
    def total(self) -> float:
        """Changes that cancel leave exactly nothing, lest rounding give an added watt a cost."""
        total = self.own + self.tax_credit
        return 0.0 if abs(total) < _ROUNDING_USD_PER_W else total


@dataclass(frozen=True)
class Areas:
    """The panel's groups, as they were in the starting period."""

    names: TextArray
    installations: FloatArray
    # Each area's own means, which only test the market's. NaN where unknown, or where the job states the market's.
    capacity_kw: FloatArray
    rebate_usd_per_w: FloatArray


@dataclass(frozen=True)
class Baseline:
    """NaN stands for what neither the data nor the job gives."""

    period: str
    installations: float
    capacity_kw: float  # of a mean system
    price_usd_per_w: float
    rebate_usd_per_w: float
    tax_credit_usd_per_w: float
    kwh_per_w: float
    tonnes_per_kwh: float

    def change(self, policy: RebatePolicy) -> SupportChange:
        """A rebate that the policy states, as a level or as a share, is not scaled again."""
        scale = 1.0 if policy.subsidy_scale is None else policy.subsidy_scale
        if policy.rebate_usd_per_w is not None:
            rebate = policy.rebate_usd_per_w - self.rebate_usd_per_w
        elif policy.rebate_share is not None:
            rebate = (policy.rebate_share - 1) * self.rebate_usd_per_w
        else:
            rebate = 0.0 if scale == 1 else (scale - 1) * self.rebate_usd_per_w
        if np.isnan(rebate):
            raise PolicyError(_NO_REBATE, policy.name)
        if not self.price_usd_per_w > 0:
            raise PolicyError("today's price is not above zero. Give the job a market.price_usd_per_w.", policy.name)
        change = SupportChange(
            rebate + (policy.add_usd_per_w or 0.0),
            policy.fee_change_usd_per_w,
            (scale - 1) * self.tax_credit_usd_per_w,
        )
        if change.total >= self.price_usd_per_w:
            raise PolicyError(
                f"it takes ${change.total:.2f} off a price of ${self.price_usd_per_w:.2f} a watt, which leaves nothing "
                "to pay.",
                policy.name,
            )
        return change

    def amounts(
        self, systems: FloatArray, change: SupportChange, treated: BoolArray | bool = True
    ) -> dict[str, FloatArray]:
        """The quantities of `impacts` for so many systems of the mean size. NaN marks one that is unknown."""
        watts = 1000 * self.capacity_kw * systems
        own = watts * (self.rebate_usd_per_w + np.where(treated, change.own, 0.0))
        federal = watts * (self.tax_credit_usd_per_w + np.where(treated, change.tax_credit, 0.0))
        amounts = {
            "installations": systems,
            "capacity_mw": watts / 1e6,
            "co2e_tonnes": watts * self.kwh_per_w * self.tonnes_per_kwh,
        }
        if np.isnan(self.rebate_usd_per_w):
            return amounts
        amounts |= {"spending_usd": own + federal, "own_spending_usd": own}
        # A credit of zero is the default, and says nothing of what the nation pays.
        return amounts | {"federal_spending_usd": federal} if self.tax_credit_usd_per_w else amounts

    def unit_costs(self, usd_per_w: float) -> dict[str, float]:
        per_kwh = usd_per_w / self.kwh_per_w
        return {"usd_per_added_w": usd_per_w, "usd_per_kwh": per_kwh, "usd_per_tonne": per_kwh / self.tonnes_per_kwh}


def check_policy(
    policy: RebatePolicy, baseline: Baseline, areas: Areas | None, has_groups: bool, periods_per_year: float
) -> None:
    """Raise whatever fault can be found without the estimates."""
    if areas is not None:
        policy.named_areas(areas.names)
    elif policy.names_areas:
        cause = "the areas are the panel's groups, and this job has none. Set its `group`."
        if has_groups:
            cause = "an earlier version stored this run without its areas. Run its job again, with --overwrite."
        raise PolicyError(cause, policy.name, "areas")
    if policy.solve_for is None:
        baseline.change(policy)
        return
    baseline.change(policy.adding(0.0))
    if (key := policy.solve_for.key) == "installations":
        return
    if np.isnan(baseline.rebate_usd_per_w):
        cause = _NO_REBATE
    elif np.isnan(baseline.capacity_kw):
        cause = "the size of a system is unknown. Give the job a market.capacity_kw."
    elif key == "spending_usd_per_year" and np.isnan(periods_per_year):
        cause = "this run does not know how long its period is. Give spending_usd, which is for that one period."
    else:
        return
    raise PolicyError(cause, policy.name, "solve_for", key)
