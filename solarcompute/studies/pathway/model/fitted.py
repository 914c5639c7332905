"""The model as the run's actor holds it, and what one policy comes to in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.pathway.model.economy import Economy, build_economy, by_year
from solarcompute.studies.pathway.model.equilibrium import Equilibrium, solve
from solarcompute.studies.pathway.model.places import Places
from solarcompute.studies.pathway.model.planner import Limits, Optimum, best_of_starts, first_guess, optimise
from solarcompute.studies.pathway.settings import SCALED_COLUMNS, Assumptions, Policy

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
    def calendar(self) -> np.ndarray:
        return self.first_year + np.arange(self.years)

    def changed(self, values: Mapping[str, Any]) -> "PathwayModel":
        """By dotted name. A column's value is a factor. Tastes are set again, to match the same additions."""
        factors = {name: value for name, value in values.items() if name in SCALED_COLUMNS}
        assumptions = self.assumptions.changed({name: values[name] for name in values if name not in factors})
        return self.of(self.places.scaled(factors), assumptions, self.first_year, self.years)

    def limits(self, policy: Policy) -> Limits:
        return Limits.of(policy, self.first_year, self.years)

    def todays_path(self, scale: float = 1.0) -> FloatArray:
        return np.tile(scale * self.places.subsidy_usd_per_w, (self.years, 1))

    def paths(self, policies: Sequence[Policy], solved: Mapping[str, Solved]) -> dict[str, FloatArray]:
        return {
            each.name: solved[each.name].optimum.subsidy_usd_per_w if each.is_optimised else self._given_path(each)
            for each in policies
        }

    def _given_path(self, policy: Policy) -> FloatArray:
        path = self.todays_path(policy.subsidy_scale or 0.0)
        if policy.subsidy_usd_per_w is not None:
            path[:] = by_year(policy.subsidy_usd_per_w, self.calendar)[:, None]
        path[self.calendar > (policy.last_year or np.inf)] = 0.0
        return path

    def optimise(self, policy: Policy) -> Solved:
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
        narrow, believed = self.economy.pollution_only(), limits
        path = first_guess(narrow)
        for _ in range(_MOST_BUDGET_TRIALS):
            found = optimise([narrow], believed, path)
            if not found.converged:
                break
            at, path = solve(self.economy, found.subsidy_usd_per_w), found.subsidy_usd_per_w
            slack = limits.budget_usd - at.fiscal_cost_usd
            if slack >= -1e-4 * limits.budget_usd and (slack <= 1e-4 * limits.budget_usd or not found.multiplier > 0):
                return at
            believed = replace(limits, budget_usd=found.fiscal_cost_usd * limits.budget_usd / at.fiscal_cost_usd)
        raise NumericalError("The path of a planner who counts pollution alone was not found.")
