"""The model as the run's actor holds it, and what one policy comes to in it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.studies.pathway.model.economy import Economy, build_economy
from solarcompute.studies.pathway.model.equilibrium import Equilibrium, solve
from solarcompute.studies.pathway.model.places import Places
from solarcompute.studies.pathway.model.planner import Limits, Optimum, best_of_starts, first_guess, optimise
from solarcompute.studies.pathway.settings import SCALED_COLUMNS, Assumptions, PathwayPolicy

_MOST_BUDGET_TRIALS = 20


@dataclass(frozen=True)
class Solved:
    """An optimum, beside what a planner who counts pollution alone would do. NaN if that could not be found."""

    optimum: Optimum
    pollution_only_usd_per_w: float  # in the first year
    pollution_only_welfare_usd: float


@dataclass(frozen=True)
class PathwayModel:
    places: Places
    assumptions_json: str
    first_year: int
    years: int

    @classmethod
    def of(cls, places: Places, assumptions: Assumptions, first_year: int, years: int) -> "PathwayModel":
        return cls(places, assumptions.model_dump_json(include=set(Assumptions.model_fields)), first_year, years)

    @cached_property
    def assumptions(self) -> Assumptions:
        return Assumptions.model_validate_json(self.assumptions_json)

    @cached_property
    def economy(self) -> Economy:
        return build_economy(self.places, self.assumptions, self.first_year, self.years)

    @property
    def calendar(self) -> IntArray:
        return self.first_year + np.arange(self.years)

    def changed(self, values: Mapping[str, Any]) -> "PathwayModel":
        """By dotted name. A column's value is a factor. Tastes are set again, to match the same additions."""
        if not values:
            return self
        factors = {name: value for name, value in values.items() if name in SCALED_COLUMNS}
        assumptions = self.assumptions.changed({name: values[name] for name in values if name not in factors})
        return self.of(self.places.scaled(factors), assumptions, self.first_year, self.years)

    def limits(self, policy: PathwayPolicy) -> Limits:
        return Limits.of(policy, self.calendar, self.places.names)

    def todays_path(self) -> FloatArray:
        return np.tile(self.places.subsidy_usd_per_w, (self.years, 1))

    def optimise(self, policy: PathwayPolicy) -> Solved:
        limits = self.limits(policy)
        optimum = best_of_starts(self.economy, limits)
        # Every table shows the equilibrium that is reached from today's prices. The search may have held another.
        welfare = solve(self.economy, optimum.subsidy_usd_per_w).welfare_usd
        same = abs(welfare - optimum.welfare_usd) <= 1e-6 * (abs(welfare) + optimum.fiscal_cost_usd)
        optimum = replace(optimum, welfare_usd=welfare, converged=optimum.converged and same)
        try:
            narrow = self._pollution_only(limits)
        except NumericalError:
            return Solved(optimum, np.nan, np.nan)
        return Solved(optimum, float(self.economy.means(narrow.subsidy_usd_per_w[0])), narrow.welfare_usd)

    def _pollution_only(self, limits: Limits) -> Equilibrium:
        """That planner's path in the true economy. It is held to the same true budget."""
        narrow = self.economy.pollution_only()
        believed = limits
        path = first_guess(narrow)
        for _ in range(_MOST_BUDGET_TRIALS):
            found = optimise([narrow], believed, path)
            if not found.converged:
                break
            path = found.subsidy_usd_per_w
            at = solve(self.economy, path)
            spent_usd = limits.spending_usd(at)
            slack = limits.budget_usd - spent_usd
            if slack >= -1e-4 * limits.budget_usd and (slack <= 1e-4 * limits.budget_usd or not found.multiplier > 0):
                return at
            believed = replace(limits, budget_usd=found.fiscal_cost_usd * limits.budget_usd / spent_usd)
        raise NumericalError("The path of a planner who counts pollution alone was not found.")
