"""The best path of subsidies, for one economy or on average over several.

Each round solves the equilibrium and the adjoint, and takes the Newton step of `steps.py`. That step leaves out
learning, so Anderson's method makes up the difference, and a step that would lower welfare is tried again, shorter. A
budget adds its multiplier to the cost of funds, in the policy's own areas and years.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from solarcompute.arrays import BoolArray, FloatArray, IntArray, TextArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.anderson import Anderson
from solarcompute.numerics.jit import frozen
from solarcompute.studies.pathway.model.economy import Economy
from solarcompute.studies.pathway.model.equilibrium import CHANCE, INDEX, TOLERANCE, Equilibrium, solve
from solarcompute.studies.pathway.model.margins import responses
from solarcompute.studies.pathway.model.schedules import scope_of, years_in_force
from solarcompute.studies.pathway.model.steps import newton_steps
from solarcompute.studies.pathway.settings import PathwayPolicy

STEP_TOLERANCE = 1e-7  # dollars a watt
_EASY_ROUNDS = 15
_MOST_ROUNDS = 600
_LONGEST_STEP = 2.0  # in the logit's index
_PUSHED_INDEX = -2.5  # about one household in thirteen installs
_BUDGET_TOLERANCE = 1e-6  # as a share of the budget
_SAME_PATH_USD_PER_W = 0.01


@dataclass(frozen=True)
class Limits:
    national: bool
    years: slice  # that are optimised
    areas: IntArray | slice
    scope: BoolArray | None  # by year and area, where the policy replaces today's. None for everywhere
    ceiling_usd_per_w: float
    never_rises: bool
    budget_usd: float

    @classmethod
    def of(cls, policy: PathwayPolicy, calendar: IntArray, names: TextArray) -> "Limits":
        years = np.flatnonzero(years_in_force(policy, calendar)).tolist()
        named = policy.named_areas(names)
        scope = scope_of(policy, calendar, names)
        return cls(
            national=policy.level == "national",
            years=slice(years[0], years[-1] + 1),
            areas=named if len(named) else slice(None),
            scope=None if scope.all() else scope,
            ceiling_usd_per_w=np.inf if policy.ceiling_usd_per_w is None else policy.ceiling_usd_per_w,
            never_rises=policy.never_rises,
            budget_usd=np.inf if policy.budget_usd is None else policy.budget_usd,
        )

    def part(self, values: FloatArray) -> FloatArray:
        """Of an array by year and area, the cells that are optimised."""
        return values[self.years, self.areas]

    def nearby(self, paths: FloatArray) -> FloatArray:
        """Paths for those cells that keep to the limits, the budget apart."""
        paths = paths.clip(0, self.ceiling_usd_per_w)
        paths = paths.mean(axis=1, keepdims=True) if self.national else paths
        return np.minimum.accumulate(paths) if self.never_rises else paths

    def everywhere(self, paths: FloatArray | float, economy: Economy) -> FloatArray:
        full = np.zeros(economy.shape) if self.scope is None else np.where(self.scope, 0.0, economy.today_usd_per_w)
        full[self.years, self.areas] = paths
        return full

    def spending_usd(self, at: Equilibrium) -> float:
        """What counts against the budget."""
        if self.scope is None:
            return at.fiscal_cost_usd
        return float(np.vdot(at.discounted_w * self.scope, at.subsidy_usd_per_w))


@dataclass(frozen=True)
class Optimum:
    subsidy_usd_per_w: FloatArray  # by year and area
    welfare_usd: float
    fiscal_cost_usd: float  # in the policy's own areas and years
    multiplier: float  # of the budget
    first_order_residual: float  # the largest gain from any allowed change, in dollars for each dollar
    rounds: int
    converged: bool
    starts: int = 1
    starts_failed: int = 0
    starts_disagreeing: int = 0  # that found another peak
    worst_peak_loss_usd: float = 0.0


@dataclass(frozen=True)
class _Point:
    """Means over the economies."""

    welfare_usd: float
    fiscal_cost_usd: float
    gradient: FloatArray
    discounted_w: FloatArray
    chance: FloatArray
    weights: FloatArray


class _Climber:
    """It keeps each economy's last prices and responses, from which the next solution starts."""

    def __init__(self, economies: Sequence[Economy], limits: Limits, tolerance: float) -> None:
        self._economies = economies
        self._limits = limits
        self._tolerance = tolerance
        self._last: list[tuple[FloatArray | None, FloatArray | None]] = [(None, None)] * len(economies)
        constants = [economy.constants for economy in economies]
        self._patience = float(np.mean([each.patience for each in constants]))
        self._life = round(np.mean([each.lifetime_years for each in constants]))
        reach = np.mean([each.constants.sigma_usd / each.system_w for each in economies], axis=0)[limits.areas]
        self._longest_usd_per_w = _LONGEST_STEP * (reach.min() if limits.national else reach)
        self.rounds = 0

    def _measure(self, paths: FloatArray, multiplier: float, tolerance: float) -> _Point:
        limits = self._limits
        subsidy = limits.everywhere(paths, self._economies[0])
        surcharge = multiplier if limits.scope is None else multiplier * limits.scope
        totals: list[Any] = []
        for index, economy in enumerate(self._economies):
            funds = economy.cost_of_funds + surcharge
            prices, gains = self._last[index]
            at = solve(economy, subsidy, prices, tolerance)
            gains = responses(at, funds, gains, tolerance)
            self._last[index] = at.price_usd_per_w.copy(), gains
            chance = at.local[CHANCE]
            weights = (
                (1 + funds) * at.discounted_w * (1 - chance + 1e-12) * (economy.system_w / economy.constants.sigma_usd)
            )
            own: list[Any] = [
                at.welfare_usd,
                limits.spending_usd(at),
                (gains - funds) * at.discounted_w,
                at.discounted_w,
                chance,
                weights,
            ]
            totals = [total + each for total, each in zip(totals, own, strict=True)] if totals else own
        return _Point(*(total / len(self._economies) for total in totals))

    def _step(self, paths: FloatArray, at: _Point, stiffness: float) -> tuple[FloatArray, float]:
        limits = self._limits
        gradient, watts = (
            limits.part(each).sum(axis=1, keepdims=True) if limits.national else limits.part(each)
            for each in (at.gradient, at.discounted_w)
        )
        step, unbalanced = newton_steps(
            frozen(at.chance[:, limits.areas]),
            frozen(stiffness * at.weights[:, limits.areas]),
            self._patience,
            self._life,
            frozen(gradient),
            frozen(paths),
            limits.years.start,
            limits.ceiling_usd_per_w,
            limits.never_rises,
        )
        if not np.isfinite(step).all():
            raise NumericalError("The planner's step is not a finite number.")
        shortened = step / np.maximum(np.abs(step).max(axis=0) / self._longest_usd_per_w, 1)
        return shortened, float(np.abs(unbalanced / watts).max())

    def climb(self, start: FloatArray, multiplier: float) -> Optimum:
        """To the nearest peak of welfare less the multiplier times spending."""
        limits = self._limits
        mixer = Anderson(8)
        accuracy = 1e-4
        stiffness = 1.0
        paths = limits.nearby(limits.part(start))
        at = self._measure(paths, multiplier, accuracy)
        for count in range(_MOST_ROUNDS):
            self.rounds += 1
            step, residual = self._step(paths, at, stiffness)
            size = stiffness * float(np.abs(step).max())
            if size < self._tolerance and accuracy < self._tolerance:
                break
            # An error in prices moves welfare in proportion, so a hard search needs them exact.
            noise = 10 * accuracy * at.discounted_w.sum() + 1e-13 * abs(at.welfare_usd)
            is_hard = stiffness > 1 or count > _EASY_ROUNDS
            accuracy = TOLERANCE if is_hard else float(np.clip(1e-3 * size, TOLERANCE, accuracy))
            reach = self._longest_usd_per_w
            trial = limits.nearby(np.clip(mixer.next(paths, step), paths - reach, paths + reach))
            reached = self._measure(trial, multiplier, accuracy)
            gain = reached.welfare_usd - at.welfare_usd - multiplier * (reached.fiscal_cost_usd - at.fiscal_cost_usd)
            if gain >= -noise:
                paths = trial
                at = reached
                continue
            if not mixer.is_extrapolating:  # learning curves welfare more than the step allows for
                stiffness *= 3
            mixer.forget()
        subsidy = limits.everywhere(np.where(paths < 1e-11, 0.0, paths), self._economies[0])
        return Optimum(
            subsidy, at.welfare_usd, at.fiscal_cost_usd, multiplier, residual, self.rounds, size < self._tolerance
        )


def optimise(
    economies: Sequence[Economy], limits: Limits, start: FloatArray, tolerance: float = STEP_TOLERANCE
) -> Optimum:
    """The peak of mean welfare that is nearest to `start`. A budget limits mean spending."""
    if limits.budget_usd == 0:
        nothing = limits.everywhere(0.0, economies[0])
        return Optimum(
            nothing, float(np.mean([solve(each, nothing).welfare_usd for each in economies])), 0.0, np.nan, 0.0, 0, True
        )
    climber = _Climber(economies, limits, tolerance)
    tried = {0.0: climber.climb(start, 0.0)}
    if tried[0.0].fiscal_cost_usd <= limits.budget_usd:
        return tried[0.0]

    def overspend(log_multiplier: float) -> float:
        """Zero once the budget holds, which ends the search."""
        if log_multiplier not in tried:
            nearest = tried[min(tried, key=lambda other: abs(other - log_multiplier))]
            tried[log_multiplier] = climber.climb(nearest.subsidy_usd_per_w, float(np.expm1(log_multiplier)))
        gap = tried[log_multiplier].fiscal_cost_usd / limits.budget_usd - 1
        return 0.0 if abs(gap) < 0.1 * _BUDGET_TOLERANCE else float(np.arcsinh(gap))

    low, high = 0.0, 0.25
    while overspend(high) > 0:
        low, high = high, 2 * high
        if high > 40:
            raise NumericalError("No multiplier brings spending within the budget.")
    scipy.optimize.brentq(overspend, low, high, xtol=1e-11)
    # Where the best path leaps as the multiplier moves, the one that stays within the budget is kept.
    within = [each for each in tried.values() if each.fiscal_cost_usd < limits.budget_usd * (1 + _BUDGET_TOLERANCE)]
    best = max(within, key=lambda each: each.fiscal_cost_usd)
    spent = best.fiscal_cost_usd > limits.budget_usd * (1 - 10 * _BUDGET_TOLERANCE)
    return replace(best, rounds=climber.rounds, converged=best.converged and spent)


def first_guess(economy: Economy) -> FloatArray:
    return np.asarray(economy.pollution_usd_per_w + economy.grid_usd_per_w - economy.bill_usd_per_w)


def best_of_starts(economy: Economy, limits: Limits) -> Optimum:
    """Learning can give welfare several peaks, so it is climbed from no subsidy, a moderate one and a great push."""
    nothing = limits.everywhere(0.0, economy)
    shortfall = _PUSHED_INDEX - solve(economy, nothing).local[INDEX, limits.years.start]
    push = first_guess(economy).clip(0)
    push[limits.years.start] += np.maximum(shortfall, 1) * economy.constants.sigma_usd / economy.system_w
    found, failures = [], []
    for start in (first_guess(economy), nothing, push):
        try:
            found.append(optimise([economy], limits, start))
        except NumericalError as error:
            failures.append(error)
    if not found:
        raise failures[0]
    best = max(found, key=lambda each: (each.converged, each.welfare_usd))
    peaks = [each for each in found if each.converged]
    others = [
        each for each in peaks if np.abs(each.subsidy_usd_per_w - best.subsidy_usd_per_w).max() > _SAME_PATH_USD_PER_W
    ]
    loss = max((best.welfare_usd - each.welfare_usd for each in others), default=0.0)
    return replace(
        best, starts=3, starts_failed=3 - len(peaks), starts_disagreeing=len(others), worst_peak_loss_usd=loss
    )
