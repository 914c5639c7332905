"""What learning amounts to in each quarter, in terms that depend little on the size of the spillover.

One more watt in quarter t lowers the cost of every later watt that rivals install. With a quarterly discount factor d
and retention δ, that is worth Σ_{s>t} (d δ)^(s-t) (-γ) c_s Q_s / E_s, times rivals' part of effective experience.
After the sample, sales stay at their mean over its last year, and experience goes on growing with them.
"""

import numpy as np

from solarcompute.arrays import FloatArray, group_sums
from solarcompute.studies.installers.model.experience import OWN, TOTAL, Learning, rivals
from solarcompute.studies.installers.model.panel import HARDWARE, PRICE, InstallerPanel

BENEFIT, DOUBLING = "external_benefit_usd_per_w", "fall_per_doubling_usd_per_w"


def by_quarter(
    panel: InstallerPanel, learning: Learning, discount_rate: float, tail_years: int
) -> dict[str, FloatArray]:
    """Means are over the watts sold, and are blank in a quarter without sales."""
    quarters, stocks_w = panel.shape[1], panel.stocks_w(learning.retention)
    sold_w, effective_w = group_sums(panel.quarter, panel.watts, quarters), learning.effective_w(stocks_w)

    def mean(values: FloatArray) -> FloatArray:
        return np.asarray(group_sums(panel.quarter, values * panel.watts, quarters) / np.where(sold_w, sold_w, np.nan))

    curve, experience_w = learning.cost(effective_w), panel.ledger.stocks_w(learning.retention)[TOTAL]
    borrowed = (1 - stocks_w[OWN] / effective_w) / np.maximum(rivals("industry", stocks_w)[0], 1.0)
    saving = np.nan_to_num(mean(-learning.exponent * curve * borrowed))
    # Systems that count only as experience get cheaper too.
    installed_w = panel.ledger.flows_w[TOTAL, panel.ledger.earlier :]
    steady_w, later_w = installed_w[-4:].mean(), [learning.retention * (experience_w[-1] + installed_w[-1])]
    for _ in range(4 * tail_years):
        later_w.append(learning.retention * (later_w[-1] + steady_w))
    tail = steady_w * saving[-1] * (np.array(later_w[:-1]) / experience_w[-1]) ** (learning.exponent - 1)
    flows, factor = np.append(saving * installed_w, tail), learning.retention * (1 + discount_rate) ** -0.25
    ahead = np.arange(len(flows)) - np.arange(quarters)[:, None]
    values = np.where(ahead > 0, factor ** np.maximum(ahead, 0), 0) * flows
    return {
        "experience_mw": experience_w / 1e6,
        "capacity_mw": installed_w / 1e6,
        "installation_cost_usd_per_w": mean(curve + learning.trend * panel.quarter),
        "soft_cost_usd_per_w": mean(panel.columns[PRICE] - panel.columns[HARDWARE]),
        DOUBLING: mean(curve) * (1 - 2**learning.exponent),
        BENEFIT: values.sum(axis=1),
        "external_benefit_in_sample_usd_per_w": values[:, :quarters].sum(axis=1),
    }
