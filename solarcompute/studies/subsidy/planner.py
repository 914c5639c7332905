"""Optimal subsidies (sections 2.3 and 6, appendices B.3 to B.6).

Given the budget's multiplier λ and marginal damages, the problem separates by state or tract. The planner solves
those units, finds the λ at which the budget holds, re-evaluates damages at the new load, and repeats until none moves.

    objective        surplus   offset   spending   budget on
    welfare             1        1         λ       spending
    damages             0        1         λ       spending
    net_cost            1        λ         λ       spending less damages offset
    unconstrained       1        1         1       nothing

When λ < 1, as in the paper, a unit's Lagrangian rises again without bound once most of its households install, since a
subsidy is then a pure transfer. The paper's first-order conditions describe the peak before that. To stay on it, a
unit's subsidy stops at its turning point, where spending exceeds damages offset by σ for each household.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import brentq

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.jit import frozen
from solarcompute.studies.subsidy import unit_problem
from solarcompute.studies.subsidy.households import Adoption, Demand
from solarcompute.studies.subsidy.limits import Units
from solarcompute.studies.subsidy.market import Market, Schedule
from solarcompute.studies.subsidy.offsets import Offset
from solarcompute.studies.subsidy.settings import Reform
from solarcompute.studies.subsidy.unit_problem import OFFSET, RESIDUAL, SPENDING, STATE, UNIT, Triple

_BUDGET_TOLERANCE = 1e-10  # shares of current spending
_DAMAGES_TOLERANCE = 1e-8
_MAX_ROUNDS = 30
_LOG_MULTIPLIER_LIMIT = 14.0

Assess = Callable[[FloatArray], Offset]
# (benefits, weights, units, start, move, explore), as in `solve_shard`
SolveUnits = Callable[[FloatArray, Triple, Any, FloatArray, bool, bool], FloatArray]


@dataclass(frozen=True)
class Outcome:
    schedule: Schedule
    adoption: Adoption
    offset: Offset


@dataclass(frozen=True)
class Optimum:
    outcome: Outcome
    multiplier: float
    budget_usd: float
    budget_gap_usd: float
    first_order_residual: float  # the largest gain, in dollars a dollar, from any allowed change in any smooth unit
    rounds: int
    converged: bool
    units: int
    units_at_limit: int
    units_at_turning_point: int
    units_at_kink: int


def solve_shard(
    demand: Demand, benefits: FloatArray, weights: Triple, units: Any, start: FloatArray, move: bool, explore: bool
) -> FloatArray:
    return unit_problem.solve_units(
        *demand.arguments(), frozen(benefits), weights, frozen(units, UNIT), frozen(start), move, explore
    )


def _weights(objective: str, multiplier: float) -> Triple:
    return float(objective != "damages"), multiplier if objective == "net_cost" else 1.0, multiplier


@dataclass(frozen=True)
class Planner:
    market: Market
    demand: Demand
    baseline: Outcome
    assess: Assess
    solve_units: SolveUnits

    def evaluate(self, schedule: Schedule) -> Outcome:
        adoption = self.demand.adopt(schedule)
        return Outcome(schedule, adoption, self.assess(self.market.zone_output_mwh(adoption.panels)))

    def optimise(self, reform: Reform) -> Optimum:
        marginal = self.baseline.offset.marginal_usd_per_mwh
        units = Units.of(self.market, reform, self.demand, self._benefits(marginal))
        x, multiplier, outcome = units.first_guess(), 1.0, self.baseline
        budget, scale = self._budget_usd(reform), self._scale_usd(reform)
        solution, change, damping, reach = np.zeros((0, 7)), np.inf, 1.0, 0.3
        for rounds in range(1, _MAX_ROUNDS + 1):
            benefits = self._benefits(marginal)
            solve = _Round(self, reform, units, benefits, x, outcome, budget, scale)
            if rounds == 2 or reform.objective == "unconstrained":
                solve.at(multiplier, explore=rounds == 2)  # with λ nearly known, look for better mixes
            if reform.objective != "unconstrained":
                multiplier = solve.balance(multiplier, reach)
            solution, x = solve.solution, solve.solution[:, :3]
            outcome = self.evaluate(units.schedule(self.market, x))
            reached = outcome.offset.marginal_usd_per_mwh
            before, change = change, float(np.abs(reached - marginal).max() / max(np.abs(reached).max(), 1e-300))
            gap = self._drawn_usd(reform, outcome) - budget
            balanced = reform.objective != "net_cost" or abs(gap) < 1e-8 * scale or not solve.binds
            if change < _DAMAGES_TOLERANCE and balanced and rounds > 1:
                break
            damping = damping / 2 if change > 0.7 * before else damping
            marginal, reach = marginal + damping * (reached - marginal), float(np.clip(change, 1e-7, 0.3))

        weights = _weights(reform.objective, multiplier)
        residuals = self.solve_units(self._benefits(reached), weights, units.records, x, False, False)[:, RESIDUAL]
        kinked = solution[:, STATE] == unit_problem.AT_KINK
        residual = float(residuals[~kinked].max(initial=0.0))
        at_limit, at_turning_point = units.at_bounds(x)
        return Optimum(
            outcome=outcome,
            multiplier=multiplier if solve.binds else 0.0,
            budget_usd=budget,
            budget_gap_usd=gap,
            first_order_residual=residual,
            rounds=rounds,
            converged=bool(residual < 1e-5 and not (solve.binds and abs(gap) > 1e-6 * scale)),
            units=len(x),
            units_at_limit=at_limit,
            units_at_turning_point=at_turning_point,
            units_at_kink=int(kinked.sum()),
        )

    def _benefits(self, marginal_usd_per_mwh: FloatArray) -> FloatArray:
        """Thousands of dollars over one panel's life, by tract."""
        market = self.market
        return marginal_usd_per_mwh[market.zone_of_tract] * market.kwh_per_panel * market.social_years / 1e6

    def _drawn_usd(self, reform: Reform, outcome: Outcome) -> float:
        """What an outcome counts against the budget."""
        credit = outcome.offset.usd * self.market.social_years if reform.objective == "net_cost" else 0.0
        return float(outcome.adoption.fiscal_cost_usd.sum() - credit)

    def _budget_usd(self, reform: Reform) -> float:
        if reform.objective == "unconstrained":
            return np.nan
        if reform.budget_usd is not None:
            return reform.budget_usd
        return self._drawn_usd(reform, self.baseline) * (1.0 if reform.budget_share is None else reform.budget_share)

    def _scale_usd(self, reform: Reform) -> float:
        adoption = self.baseline.adoption
        return float(max(adoption.fiscal_cost_usd.sum(), 1000 * adoption.installations.sum(), reform.budget_usd or 0.0))


class _Round:
    """The search for λ while marginal damages stand still. Each solve starts where the last one ended."""

    def __init__(
        self,
        planner: Planner,
        reform: Reform,
        units: Units,
        benefits: FloatArray,
        start: FloatArray,
        last: Outcome,
        budget_usd: float,
        scale_usd: float,
    ) -> None:
        self._solve, self._reform, self._units, self._benefits = planner.solve_units, reform, units, benefits
        self._scale_usd, self._solved_at = scale_usd, np.nan
        self.solution, self.binds = start, True
        self._available_usd = budget_usd - last.adoption.fiscal_cost_usd[units.fixed_tracts].sum()
        if reform.objective == "net_cost":  # the offset is linear around the last outcome
            linear_usd = 1000 * (benefits * last.adoption.panels)[~units.fixed_tracts].sum()
            self._available_usd += last.offset.usd * planner.market.social_years - linear_usd

    def at(self, multiplier: float, explore: bool = False) -> float:
        """Solve every unit. Returns the overspend, as a share of current spending."""
        weights = _weights(self._reform.objective, multiplier)
        self.solution = self._solve(self._benefits, weights, self._units.records, self.solution[:, :3], True, explore)
        self._solved_at = multiplier
        credit = self.solution[:, OFFSET].sum() if self._reform.objective == "net_cost" else 0.0
        return float((1000 * (self.solution[:, SPENDING].sum() - credit) - self._available_usd) / self._scale_usd)

    def balance(self, guess: float, reach: float) -> float:
        @cache
        def overspend(log_multiplier: float) -> float:
            share = self.at(float(np.exp(log_multiplier)))
            return 0.0 if abs(share) < _BUDGET_TOLERANCE else float(np.arcsinh(share))  # spending is near exponential

        near = far = float(np.log(guess))
        while overspend(far) * overspend(near) > 0:
            if far * np.sign(overspend(far)) >= _LOG_MULTIPLIER_LIMIT:
                if overspend(far) > 0:
                    raise NumericalError(
                        f"Reform '{self._reform.name}': the least that its limits allow is "
                        f"${np.sinh(overspend(far)) * self._scale_usd:,.0f} over its budget. Loosen one of them."
                    )
                self.binds = False
                return self._solved_at
            near, far, reach = far, far + reach * np.sign(overspend(far)), 3 * reach
            far = float(np.clip(far, -_LOG_MULTIPLIER_LIMIT, _LOG_MULTIPLIER_LIMIT))
        multiplier = float(np.exp(far if overspend(far) == 0 else brentq(overspend, near, far, xtol=1e-13)))
        if multiplier != self._solved_at:
            self.at(multiplier)
        return multiplier
