"""Rebate and fee scenarios, and what an added watt costs (sections 7.2 and 7.3).

A policy changes every area's price by pass-through × (the fee it adds less the rebate it adds). The fitted model then
gives the expected total at the new prices. The paper's recipe is a straight line instead:

    change in installations / installations = elasticity × change in price / price.

The cost of an added watt is the change in public spending over the change in watts. A waived fee counts as spending.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.estimators.inference.resampling import percentile_interval
from solarcompute.estimators.panels.responses import Response
from solarcompute.framework.settings import BASELINE
from solarcompute.studies.hurdle.settings import Policy

_FAR = 0.5  # as a share of today's installations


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

    def fault(self, policy: Policy) -> str | None:
        if np.isnan(self.rebate_usd_per_w) and (policy.rebate_usd_per_w, policy.rebate_share) != (None, None):
            return "today's rebate is unknown. Give the job a market.rebate_usd_per_w."
        if not self.price_usd_per_w > 0:
            return "today's price is not above zero. Give the job a market.price_usd_per_w."
        if (cut := self.rebate_change(policy) - policy.fee_change_usd_per_w) >= self.price_usd_per_w:
            return (
                f"it takes ${cut:.2f} off a price of ${self.price_usd_per_w:.2f} a watt, which leaves nothing to pay."
            )
        return None

    def rebate_change(self, policy: Policy) -> float:
        if policy.rebate_usd_per_w is not None:
            return policy.rebate_usd_per_w - self.rebate_usd_per_w
        return 0.0 if policy.rebate_share is None else (policy.rebate_share - 1) * self.rebate_usd_per_w

    def unit_costs(self, usd_per_w: float) -> dict[str, float]:
        per_kwh = usd_per_w / self.kwh_per_w
        return {"usd_per_added_w": usd_per_w, "usd_per_kwh": per_kwh, "usd_per_tonne": per_kwh / self.tonnes_per_kwh}


def extrapolation_warnings(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    if (tables["policies"]["installations_change_pct"].abs() > 100 * _FAR).any():
        return ["A policy moves installations by over half, which is far to extrapolate."]
    return []


@dataclass(frozen=True)
class Demand:
    """The fitted hurdle in the period that policies start from."""

    response: Response
    price_coefficients: FloatArray  # of the logit and the count part: the estimates, then draws
    start_usd_per_w: float  # how far a given market price lies above the period's own

    def growth(self, price_change_usd_per_w: FloatArray) -> FloatArray:
        logit, count = self.price_coefficients.T
        before, after = (
            self.response.ratio(logit * move, count * move)
            for move in (self.start_usd_per_w, self.start_usd_per_w + price_change_usd_per_w)
        )
        return np.asarray(after / before - 1)


@dataclass(frozen=True)
class PolicyModel:
    """The first elasticity and pass-through are the estimates. The rest are draws from their joint distribution."""

    baseline: Baseline
    elasticity: FloatArray
    pass_through: FloatArray
    demand: Demand | None = None  # without it, policies follow the paper's recipe

    def table(self, policies: Sequence[Policy]) -> pd.DataFrame:
        """The baseline's costs are those of having today's rebate rather than none."""
        today, ending = self._row(0.0, 0.0), self._row(-self.baseline.rebate_usd_per_w, 0.0)
        rows = [
            {
                "policy": BASELINE,
                **today,
                **{name: value for name, value in ending.items() if name.startswith("usd_per")},
            }
        ]
        for policy in policies:
            rows.append(
                {"policy": policy.name, **self._row(self.baseline.rebate_change(policy), policy.fee_change_usd_per_w)}
            )
        return pd.DataFrame(rows)

    def starting_point(self) -> dict[str, Any]:
        """With the fitted model, the elasticity is that of the period's total at its mean price."""
        elasticity, step_usd_per_w = self.elasticity[0], 1e-6
        if self.demand is not None:
            slope = self.demand.growth(np.full(len(self.pass_through), step_usd_per_w))[0] / step_usd_per_w
            elasticity = slope * self.baseline.price_usd_per_w
        method = "paper" if self.demand is None else "fitted"
        return {"elasticity": elasticity, "pass_through": self.pass_through[0], **vars(self.baseline), "method": method}

    def ending_is_far(self) -> bool:
        """Whether the baseline's costs, which compare today's rebate with none, are an extrapolation."""
        return abs(self._row(-self.baseline.rebate_usd_per_w, 0.0)["installations_change_pct"]) > 100 * _FAR

    def _row(self, rebate_change: float, fee_change: float) -> dict[str, float]:
        today, support_change = self.baseline, rebate_change - fee_change
        price_change = 0.0 - self.pass_through * support_change
        if self.demand is None:
            price = today.price_usd_per_w if today.price_usd_per_w > 0 else np.inf
            growth = np.maximum(self.elasticity * price_change / price, -1.0) + 0.0
        else:
            growth = self.demand.growth(price_change)
        support = today.rebate_usd_per_w + today.tax_credit_usd_per_w
        spending_per_w = support * growth + support_change * (1 + growth)  # for each of today's watts
        watts = 1000 * today.capacity_kw * today.installations
        row: dict[str, Any] = {"rebate_usd_per_w": today.rebate_usd_per_w + rebate_change}
        for name, values in {
            "price_change_usd_per_w": price_change,
            "installations": today.installations * (1 + growth),
            "installations_change_pct": 100 * growth,
            "capacity_change_mw": watts * growth / 1e6,
            "spending_change_usd": watts * spending_per_w,
        }.items():
            interval = percentile_interval(values[1:])
            row |= {name: values[0], f"{name}_ci_low": interval["ci_low"], f"{name}_ci_high": interval["ci_high"]}
        # Ranked by watts for a dollar, so that demand which may not respond gives a cost without an upper end.
        yields = np.where(growth * support_change > 0, growth, 0.0) / np.where(
            spending_per_w == 0, np.nan, spending_per_w
        )
        interval = percentile_interval(yields[1:])
        ends = {"": yields[0], "_ci_low": float(interval["ci_high"]), "_ci_high": float(interval["ci_low"])}
        costs = {end: today.unit_costs(np.inf if value == 0 else 1 / value) for end, value in ends.items()}
        row |= {name + end: costs[end][name] for name in costs[""] for end in ends}
        return {name: float(value) for name, value in row.items()}
