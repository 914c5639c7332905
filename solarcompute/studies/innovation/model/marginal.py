"""What one more subsidised watt is worth through the innovation that it induces.

A market's demand is raised, and lowered, by the same share in every observed quarter. The difference in benefits is
divided by the difference in watts sold at observed prices, with watts discounted as benefits are. The result is thus a
present value in the quarter of the sale, like the watt's own benefit.
"""

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.innovation.model.fitted import CENTRAL, Economy, summary
from solarcompute.studies.innovation.model.long_run import Innovation

BELIEFS = ("lasting", "temporary")
# A step this large stands clear of the paths' noise. Taking it both ways cancels the curvature.
_SHARE_OF_WORLD, _LARGEST_STEP = 0.1, 0.5


def benefits_usd_per_w(economy: Economy, market: int) -> Bundle:
    """Under the central assumptions. `induced` has the mean and its error; by beliefs; at home, abroad and in all."""
    markets = economy.markets
    during, after = economy.valuation.in_sample_usd[CENTRAL], economy.valuation.afterwards_usd[CENTRAL]
    revenues = (markets.prices_usd_per_w * markets.quantities_mw).sum(axis=0)
    step = min(_SHARE_OF_WORLD * revenues.sum() / revenues[market], _LARGEST_STEP)
    home = np.eye(len(after))[market]
    # With no damages there are no benefits, and the discount factors no longer matter.
    discounts = during[:, market] / during[0, market] if during[0, market] else 1.0
    extra_w = 2e6 * step * (discounts * markets.quantities_mw[:, market]).sum()

    def by_market_usd(model: Innovation) -> FloatArray:
        total = np.zeros((len(BELIEFS), len(after)))
        for sign in (1, -1):
            shifts = np.append(0, np.log1p(sign * step) * home)
            lasting = model.solve_under(model.game.beliefs.shifted(shifts), shifts)
            for usd, solved in zip(total, (lasting, model.solved), strict=True):
                induced_mw = markets.quantities_mw * model.effects(model.simulate(solved, shifts)).mean(axis=0)
                usd += sign * ((induced_mw * during).sum(axis=0) + induced_mw[-1] * after)
        return total

    found, warnings = [], []
    for model in economy.repeats:
        try:
            found.append(by_market_usd(model))
        except NumericalError as error:
            warnings.append(f"A repeat is left out of the benefit of a watt in {markets.names[market]}. {error}")
    # With no repeats to begin with, efficiency does nothing.
    found = found or [np.full((len(BELIEFS), len(after)), np.nan if warnings else 0.0)]
    parts = np.array(found) @ np.column_stack([home, 1 - home, np.ones(len(home))]) / extra_w
    return {
        "induced": summary(parts),
        "own": np.array(during[0, market] / 1e6),
        "warnings": np.array(warnings, dtype=str),
    }
