"""The mean entry cost by maximum likelihood (equation 18), under each rule for the number of potential entrants."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.installers.model.panel import InstallerPanel


def entries(panel: InstallerPanel) -> FloatArray:
    """By county, and by the quarter in which they were decided: every one but the last."""
    return panel.totals(panel.enters)[:, 1:]


def potential_entrants(panel: InstallerPanel) -> dict[str, FloatArray]:
    """By rule and county: rounded up, and at least one."""
    seen, given = entries(panel), panel.counties.potential_entrants
    rules = {
        "twice_median": 2 * np.median(seen, axis=1),
        "twice_mean": 2 * seen.mean(axis=1),
        "maximum": seen.max(axis=1),
        "twice_maximum": 2 * seen.max(axis=1),
    }
    rules |= {} if np.isnan(given).any() else {"given": given}
    return {rule: np.maximum(np.ceil(counts), 1) for rule, counts in rules.items()}


def expected_payment(threshold: FloatArray, mean_cost: float) -> FloatArray:
    """E[ω; ω < threshold] for an exponential ω."""
    reach = np.maximum(threshold, 0) / mean_cost
    return np.asarray(mean_cost * (-np.expm1(-reach) - reach * np.exp(-reach)))


@dataclass(frozen=True)
class EntryFit:
    mean_cost_usd: float
    paid_usd: float  # on average, by those who enter
    decisions: float
    enlarged_cells: int  # with more entrants than the rule allows, whose pool grows to fit them
    worthless_cells: int  # in which entry has no positive value, and which are left out

    @classmethod
    def of(cls, entered: FloatArray, pool: FloatArray, values_usd: FloatArray) -> "EntryFit":
        used, waiting = values_usd > 0, np.maximum(pool[:, None] - entered, 0)
        joined, stayed_out, worth = entered[used], waiting[used], values_usd[used]
        if not joined.sum() or not stayed_out.sum():
            raise NumericalError("The entry cost needs both entrants and potential entrants who stay out.")

        def score(log_cost: float) -> float:
            reach = worth * np.exp(-log_cost)
            return float(reach @ (joined * np.exp(-reach) / -np.expm1(-reach) - stayed_out))

        cost = float(np.exp(optimize.brentq(score, *(np.log(worth.mean()) + np.array([-20, 20])), xtol=1e-12)))
        paid = np.average(expected_payment(worth, cost) / -np.expm1(-worth / cost), weights=joined)
        counts = int((entered > pool[:, None]).sum()), int((~used).sum())
        return cls(cost, float(paid), float(joined.sum() + stayed_out.sum()), *counts)
