"""What a policy pays in each county. Outside its areas, the observed policy holds."""

import numpy as np

from solarcompute.arrays import FloatArray, TextArray, group_sums
from solarcompute.framework.policies import PolicyError
from solarcompute.studies.installers.model.fitted import Industry
from solarcompute.studies.installers.settings import InstallerPolicy


def check_policy(policy: InstallerPolicy, counties: TextArray, quarters: int, credit_rate: float) -> None:
    """Raises a `PolicyError` unless an industry of these counties, quarters and observed credit can take it."""
    if not len(counties) and policy.names_areas:
        cause = "an earlier version stored this run without its counties' names. Run its job again with --overwrite."
        raise PolicyError(cause, policy.name, "areas")
    policy.named_areas(counties)
    if isinstance(policy.rebate_usd_per_w, tuple) and len(policy.rebate_usd_per_w) != quarters:
        cause = f"give one number, or one for each of the {quarters} quarters."
        raise PolicyError(cause, policy.name, "rebate_usd_per_w")
    if policy.tax_credit_rate is None and (rate := credit_rate * _scale(policy)) >= 1:
        cause = f"the tax credit would pay {rate:.0%} of the price. Keep it below 100%, or set tax_credit_rate too."
        raise PolicyError(cause, policy.name, "subsidy_scale")


def _scale(policy: InstallerPolicy) -> float:
    return 1.0 if policy.subsidy_scale is None else policy.subsidy_scale


class Levers:
    """Every array is by county."""

    def __init__(self, industry: Industry, policy: InstallerPolicy) -> None:
        self._households = industry.households
        self._policy = policy
        self._applies = np.ones(len(industry.households.size), dtype=bool)
        if len(industry.county_names):
            self._applies = policy.applies_in(industry.county_names)

        entry_usd = policy.entry_subsidy_usd + policy.entry_subsidy_share * industry.entry_cost_usd
        self.entry_subsidy_usd = np.where(self._applies, entry_usd, 0.0)
        carbon_usd_per_w = policy.carbon_tax_usd_per_tonne * industry.appraisal.tonnes_per_w
        self.carbon_usd_per_w = np.where(self._applies, carbon_usd_per_w, 0.0)

        # Scaling the credit scales its rate and its cap. A stated rate stands, with the observed cap.
        observed_rate = industry.households.credit_rate
        if policy.tax_credit_rate is None:
            self._cap_scale = np.where(self._applies, _scale(policy), 1.0)
            self.credit_rate = observed_rate * self._cap_scale
        else:
            self._cap_scale = np.ones(len(self._applies))
            self.credit_rate = np.where(self._applies, policy.tax_credit_rate, observed_rate)

    def credit_caps_usd_per_w(self, quarter: int) -> FloatArray:
        return self._cap_scale * (float(self._households.credit_cap_usd[quarter]) / self._households.system_w)

    def rebates_usd_per_w(self, quarter: int, installed_w: FloatArray) -> FloatArray:
        """`installed_w` is each county's capacity at the start of the quarter."""
        paid = self._rebate_before_addition(quarter, installed_w) + (self._policy.add_usd_per_w or 0.0)
        return np.where(self._applies, paid, self._households.rebate_usd_per_w[:, quarter])

    def _rebate_before_addition(self, quarter: int, installed_w: FloatArray) -> FloatArray | float:
        policy, households = self._policy, self._households
        if policy.rebate_steps:
            reached_mw = group_sums(households.region, installed_w)[households.region] / 1e6
            steps = np.searchsorted([step.from_mw for step in policy.rebate_steps], reached_mw, side="right") - 1
            return np.array([step.usd_per_w for step in policy.rebate_steps])[steps]
        if isinstance(policy.rebate_usd_per_w, tuple):
            return policy.rebate_usd_per_w[quarter]
        if policy.rebate_usd_per_w is not None:
            return policy.rebate_usd_per_w
        if policy.rebate == "observed":
            return _scale(policy) * households.rebate_usd_per_w[:, quarter]
        if policy.rebate == "rising":
            return households.rebate_usd_per_w[:, -1 - quarter]
        return households.mean_rebate_usd_per_w if policy.rebate == "flat" else 0.0
