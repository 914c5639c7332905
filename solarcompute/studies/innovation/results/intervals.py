"""Policies' results in each draw behind their intervals, for a job or a what-if.

The short run's come from the replications of demand. The long run's come from parameter draws: replications of the
whole model, in each of which the game is solved once. `impacts` gets those of the horizon that it shows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.estimators.inference.draws import Draws
from solarcompute.framework.impacts import DRAWN
from solarcompute.studies.innovation.model.accounts import Accounts
from solarcompute.studies.innovation.model.estimation import Data
from solarcompute.studies.innovation.model.fitted import Economy
from solarcompute.studies.innovation.model.long_run import Innovation
from solarcompute.studies.innovation.model.subsidies import Subsidies
from solarcompute.studies.innovation.results.policy_tables import HORIZONS, benefits_usd
from solarcompute.studies.innovation.settings import InnovationSettings, MarketPolicy


@dataclass(frozen=True)
class Replications:
    """What a run keeps for intervals. A solved game is large, so each parameter draw's is solved again when needed."""

    data: Data
    demand: Draws
    parameters: Bundle  # a row for each parameter draw

    def parameter_draws(self) -> list[Bundle]:
        rows = zip(*self.parameters.values(), strict=True)
        return [dict(zip(self.parameters, row, strict=True)) for row in rows]

    def only(self, rows: np.ndarray | slice) -> "Replications":
        """With these parameter draws alone."""
        return replace(self, parameters={name: values[rows] for name, values in self.parameters.items()})


def short_run_task(
    economy: Economy, settings: InnovationSettings, policies: Sequence[MarketPolicy], demands: FloatArray
) -> Bundle:
    subsidies = {policy.name: Subsidies.under(policy, economy.markets) for policy in policies}
    by_draw = [{name: economy.short_run(each.shifts(demand)) for name, each in subsidies.items()} for demand in demands]
    drawn = {HORIZONS[0]: np.array([np.hstack([each["short_usd"] for each in draw.values()]) for draw in by_draw])}
    if not economy.has_long_run:
        accounts = Accounts.of(economy, settings)
        drawn[DRAWN] = np.array([accounts.impacts(policies, results).changes() for results in by_draw])
    return drawn


def long_run_task(data: Data, settings: InnovationSettings, policies: Sequence[MarketPolicy], found: Bundle) -> Bundle:
    economy = Economy.of(data, settings, found, [Innovation.of(data, settings, found)] if found["fitted"] else [])
    results = {policy.name: economy.evaluate(policy) for policy in policies}
    by_horizon = np.hstack([benefits_usd(each) for each in results.values()])
    changes = Accounts.of(economy, settings).impacts(policies, results).changes()
    return dict(zip(HORIZONS, by_horizon, strict=True)) | {DRAWN: changes}
