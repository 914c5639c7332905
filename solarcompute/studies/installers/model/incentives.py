"""What households get back for each watt: the tax credit and net metering (appendix B.3)."""

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.framework.systems import lifetime_factor
from solarcompute.quarters import parse_quarter
from solarcompute.studies.installers.settings import Incentives

NO_CAP_USD = 1e15


def credit_caps_usd(rules: Incentives, quarters: IntArray) -> FloatArray:
    return np.where(quarters <= (parse_quarter(rules.last_capped_quarter) or 0), rules.tax_credit_cap_usd, NO_CAP_USD)


def tax_credit(
    rate: FloatArray | float, after_rebate_usd_per_w: FloatArray, cap_usd_per_w: FloatArray | float
) -> FloatArray:
    return np.minimum(rate * after_rebate_usd_per_w, cap_usd_per_w)


def net_metering_usd_per_w(rules: Incentives, kwh_per_kw_year: FloatArray, usd_per_kwh: FloatArray) -> FloatArray:
    """Exports at the retail price, with the first year undiscounted."""
    annuity = lifetime_factor(rules.system_years, 0, rules.household_discount_rate)
    return np.asarray(rules.export_share * kwh_per_kw_year / 1000 * usd_per_kwh * annuity)
