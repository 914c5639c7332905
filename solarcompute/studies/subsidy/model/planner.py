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
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.jit import frozen
from solarcompute.studies.subsidy.model import unit_problem
from solarcompute.studies.subsidy.model.households import Adoption, Demand
from solarcompute.studies.subsidy.model.limits import Units
from solarcompute.studies.subsidy.model.market import Market, Schedule
from solarcompute.studies.subsidy.model.multiplier import MultiplierSearch
from solarcompute.studies.subsidy.model.offsets import Offset
from solarcompute.studies.subsidy.model.unit_problem import OFFSET, RESIDUAL, SPENDING, STATE, UNIT, UnitRecords
from solarcompute.studies.subsidy.settings import Reform

_BUDGET_TOLERANCE = 1e-9  # as a share of current spending
_DAMAGES_TOLERANCE = 1e-7
_MAX_ROUNDS = 30


class Effort(Enum):
    MEASURE = auto()  # leave the subsidies where they start
    CLIMB = auto()  # to the nearest peak
    EXPLORE = auto()  # climb from each instrument in turn as well


class Weights(NamedTuple):
    """Of the three terms of a unit's Lagrangian."""

    surplus: float
    offset: float
    spending: float


@dataclass(frozen=True)
class Trial:
    """What the planner asks of every unit at one multiplier."""

    usd_per_mwh: FloatArray  # marginal damages by zone
    weights: Weights
    effort: Effort


# From a trial and each unit's starting subsidies to its row of `unit_problem.solve_units`.
SolveUnits = Callable[[Trial, FloatArray], FloatArray]


class OverBudgetError(NumericalError):
    """No subsidies within a reform's limits meet its budget."""


@dataclass(frozen=True)
class Outcome:
    schedule: Schedule
    adoption: Adoption
    offset: Offset

    @classmethod
    def of(
        cls, schedule: Schedule, market: Market, demand: Demand, assess: Callable[[FloatArray], Offset]
    ) -> "Outcome":
        adoption = demand.adopt(schedule)
        return cls(schedule, adoption, assess(market.zone_output_mwh(adoption.panels)))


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


def solve_shard(demand: Demand, units: UnitRecords, trial: Trial, start: FloatArray) -> FloatArray:
    surplus, offset, spending = trial.weights
    return unit_problem.solve_units(
        *demand.arguments(),
        usd_per_mwh=frozen(trial.usd_per_mwh),
        weights=(surplus, offset, spending),
        units=frozen(units, UNIT),
        start=frozen(start),
        move=trial.effort is not Effort.MEASURE,
        explore=trial.effort is Effort.EXPLORE,
    )


def _weights(objective: str, multiplier: float) -> Weights:
    return Weights(float(objective != "damages"), multiplier if objective == "net_cost" else 1.0, multiplier)


@dataclass(frozen=True)
class Planner:
    market: Market
    demand: Demand
    baseline: Outcome
    assess: Callable[[FloatArray], Offset]
    solver_for: Callable[[UnitRecords], SolveUnits]

    def evaluate(self, schedule: Schedule) -> Outcome:
        return Outcome.of(schedule, self.market, self.demand, self.assess)

    def optimise(self, reform: Reform) -> Optimum:
        return _Search(self, reform).run()


class _Search:
    """One reform's iterations. Each solve starts where the last one ended."""

    def __init__(self, planner: Planner, reform: Reform) -> None:
        self._planner, self._reform, self._market = planner, reform, planner.market
        self._outcome, self._usd_per_mwh = planner.baseline, planner.baseline.offset.marginal_usd_per_mwh
        self._units = Units.of(planner.market, reform, planner.demand, self._usd_per_mwh)
        self._solve = planner.solver_for(self._units.records)
        self._solution = self._units.first_guess()
        self._sides: dict[bool, FloatArray] = {}  # the latest solutions over and under the budget
        self._split = np.zeros(len(self._solution), dtype=bool)
        today = planner.baseline.adoption
        self._scale_usd = max(today.fiscal_cost_usd.sum(), 1000 * today.installations.sum(), reform.budget_usd or 1.0)
        share = 1.0 if reform.budget_share is None else reform.budget_share
        self._budget_usd = self._drawn_usd() * share if reform.budget_usd is None else reform.budget_usd
        if reform.objective == "unconstrained":
            self._budget_usd = np.nan
        self._search = self._first_multiplier()

    def run(self) -> Optimum:
        change, damping = 1.0, 1.0
        for rounds in range(1, _MAX_ROUNDS + 1):
            if rounds == 2:  # with λ nearly known, look for better mixes of instruments
                self._overspend(self._search.multiplier, Effort.EXPLORE)
            binds = self._balance(tolerance=1e-3 if rounds == 1 else _BUDGET_TOLERANCE)
            self._outcome = self._planner.evaluate(self._units.schedule(self._market, self._solution[:, :3]))
            reached = self._outcome.offset.marginal_usd_per_mwh
            before, change = change, np.abs(reached - self._usd_per_mwh).max() / max(np.abs(reached).max(), 1e-300)
            gap_usd = self._drawn_usd() - self._budget_usd
            linearised = self._reform.objective == "net_cost" and binds and abs(gap_usd) > 1e-8 * self._scale_usd
            if change < _DAMAGES_TOLERANCE and rounds > 1 and not linearised:
                break
            damping = damping / 2 if change > max(0.7 * before, _DAMAGES_TOLERANCE) else damping
            self._usd_per_mwh = self._usd_per_mwh + damping * (reached - self._usd_per_mwh)

        x, kinked = self._solution[:, :3], self._solution[:, STATE] == unit_problem.AT_KINK
        weights = _weights(self._reform.objective, self._search.multiplier)
        residual = float(
            self._solve(Trial(reached, weights, Effort.MEASURE), x)[~kinked & ~self._split, RESIDUAL].max(initial=0.0)
        )
        at_limit, at_turning_point = self._units.at_bounds(x, self._split)
        return Optimum(
            outcome=self._outcome,
            multiplier=self._search.multiplier if binds else 0.0,
            budget_usd=float(self._budget_usd),
            budget_gap_usd=float(gap_usd),
            first_order_residual=residual,
            rounds=rounds,
            converged=bool(residual < 1e-5 and not (binds and abs(gap_usd) > 1e-6 * self._scale_usd)),
            units=len(x),
            units_at_limit=at_limit,
            units_at_turning_point=at_turning_point,
            units_at_kink=int(kinked.sum()),
        )

    def _first_multiplier(self) -> MultiplierSearch:
        """From the first-order condition of a country of identical households, few of whom install."""
        today, sigma = self._outcome.adoption, 1000 * self._planner.demand.sigma
        installations = max(today.installations.sum(), 1e-300)
        subsidy = today.fiscal_cost_usd.sum() / installations + 0.1 * sigma
        offset = np.clip(self._outcome.offset.usd * self._market.social_years / installations, 0.01 * sigma, subsidy)
        guess = {
            "welfare": (sigma + offset) / (sigma + subsidy),
            "damages": offset / (sigma + subsidy),
            "net_cost": sigma / (sigma + subsidy - offset),
            "unconstrained": 1.0,
        }[self._reform.objective]
        return MultiplierSearch(float(np.log(guess)), slope=-((sigma + subsidy) ** 2) / (sigma * subsidy))

    def _balance(self, tolerance: float) -> bool:
        """Find λ at the present marginal damages. Returns whether the budget binds."""
        if self._reform.objective == "unconstrained":
            self._overspend(1.0)
            return True
        self._sides.clear()
        self._split[:] = False
        left = self._search.settle(self._overspend, tolerance)
        if abs(left) < tolerance:
            return True
        if not self._search.is_exhausted(left):
            self._split_the_jump()
            return True
        if left > 0:
            raise OverBudgetError(
                f"the least that the limits of '{self._reform.name}' allow is ${np.sinh(left) * self._scale_usd:,.0f} "
                "over its budget. Loosen a limit or raise the budget."
            )
        return False

    def _split_the_jump(self) -> None:
        """A saturated unit can leap between two subsidies as λ passes a point. It then gets what the budget leaves."""
        if len(self._sides) < 2:
            return
        under, over = self._sides[False], self._sides[True]
        self._split = np.abs(over - under).max(axis=1) > 1e-6

        def overspend(share: float) -> float:
            self._solution = under + share * (over - under)
            return self._overspend(self._search.multiplier, Effort.MEASURE)

        overspend(brentq(overspend, 0.0, 1.0, xtol=1e-14))

    def _overspend(self, multiplier: float, effort: Effort = Effort.CLIMB) -> float:
        """Solve every unit. The result is the arcsinh of a share, because spending is close to exponential."""
        weights, last, fixed = _weights(self._reform.objective, multiplier), self._outcome, self._units.fixed_tracts
        self._solution = self._solve(Trial(self._usd_per_mwh, weights, effort), self._solution[:, :3])
        drawn_usd = 1000 * self._solution[:, SPENDING].sum() + last.adoption.fiscal_cost_usd[fixed].sum()
        if self._reform.objective == "net_cost":  # the offset is linear around the last outcome
            linear_usd = self._usd_per_mwh @ self._market.zone_output_mwh(last.adoption.panels * ~fixed)
            rest_usd = (last.offset.usd - linear_usd) * self._market.social_years
            drawn_usd -= 1000 * self._solution[:, OFFSET].sum() + rest_usd
        self._sides[bool(drawn_usd > self._budget_usd)] = self._solution[:, :3]
        return float(np.arcsinh((drawn_usd - self._budget_usd) / self._scale_usd))

    def _drawn_usd(self) -> float:
        """What the last outcome counts against the budget."""
        credit = self._outcome.offset.usd * self._market.social_years if self._reform.objective == "net_cost" else 0.0
        return float(self._outcome.adoption.fiscal_cost_usd.sum() - credit)
