"""Optimal subsidies (sections 2.3 and 6, appendices B.3 to B.6).

Given the budget's multiplier λ and marginal damages, the problem separates by state or tract. The planner solves
those units, finds the λ at which the budget holds, re-evaluates damages at the new load, and repeats until none moves.

    objective        surplus   offset   spending   budget on
    welfare             1        1         λ       spending
    damages             0        1         λ       spending
    net_cost            1        λ         λ       spending less damages offset
    unconstrained       1        1       1 + κ     nothing; κ is the cost of funds

When λ < 1, as in the paper, a unit's Lagrangian rises again without bound once most of its households install, since a
subsidy is then a pure transfer. The paper's first-order conditions describe the peak before that. To stay on it, a
unit's subsidy stops at its turning point, where spending exceeds damages offset by σ for each household.

Where today's subsidies have caps, the reform is solved with every cap lifted, with every cap kept, and with each unit
doing whichever suits it at the better of those two. The best of the three stands.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from solarcompute.errors import InputError
from solarcompute.studies.subsidy.model.fitted import SubsidyModel, tract_offsets_usd
from solarcompute.studies.subsidy.model.limits import allows_today, capped_tracts, stated_limits
from solarcompute.studies.subsidy.model.outcome import Outcome
from solarcompute.studies.subsidy.model.search import Optimum, OverBudgetError, Problem, Search, SolveUnits, solve_shard
from solarcompute.studies.subsidy.model.unit_problem import UnitRecords
from solarcompute.studies.subsidy.settings import Reform

SolverFor = Callable[[UnitRecords], SolveUnits]
_ROUNDING = 1e-7  # as a share of current spending


def _drawn_outside_usd(model: SubsidyModel, outcome: Outcome, reform: Reform) -> float:
    """By the states outside the reform's `areas`."""
    if reform.areas is None:
        return 0.0
    market, drawn = model.market, outcome.adoption.fiscal_cost_usd
    if reform.objective == "net_cost":
        drawn = drawn - tract_offsets_usd(market, outcome)
    return float(market.by_state(drawn)[~reform.applies_in(market.states)].sum())


def budget_usd(model: SubsidyModel, reform: Reform) -> float:
    """For the reform's areas. By default, what today's subsidies draw. A larger `budget_share` always allows more."""
    if reform.objective == "unconstrained":
        return np.nan
    if reform.budget_usd is not None:
        return reform.budget_usd

    def drawn_usd(outcome: Outcome) -> float:
        return outcome.drawn_usd(model.market, reform.objective) - _drawn_outside_usd(model, outcome, reform)

    today, share = drawn_usd(model.baseline), reform.budget_share
    if share is None or today > 0:
        return today * (1.0 if share is None else share)
    # Offsets exceed spending, so only the net cost that the subsidies themselves cause can be scaled.
    return today + (share - 1) * abs(today - drawn_usd(model.unsubsidised))


def optimise(model: SubsidyModel, reform: Reform, solver_for: SolverFor | None = None) -> Optimum:
    """`model` is in today's world. Without `solver_for`, every unit is solved in this process."""
    demand, model = model.open_demand(reform), model.under(reform)
    budget = budget_usd(model, reform)
    problem = Problem(
        reform=reform,
        market=model.market,
        demand=demand,
        baseline=model.baseline,
        budget_usd=budget + _drawn_outside_usd(model, model.baseline, reform),
        evaluate=model.evaluate,
        solver_for=solver_for or (lambda units: partial(solve_shard, demand, units)),
    )
    return replace(_best_or_today(problem), budget_usd=float(budget))


def _best_or_today(problem: Problem) -> Optimum:
    try:
        best = _best_choice_of_caps(problem)
    except OverBudgetError:
        if not _can_keep_today(problem):
            raise
        return _today(problem)
    return _today(problem) if best.gain_usd < -_ROUNDING * problem.scale_usd and _can_keep_today(problem) else best


def _best_choice_of_caps(problem: Problem) -> Optimum:
    capped = capped_tracts(problem.market, problem.reform)
    lifting = Search(problem, np.zeros_like(capped))
    if not capped.any():
        return lifting.run()
    try:
        keeping = Search(problem, capped)
    except InputError:  # under a cap, even the whole price falls short of the reform's floor
        return lifting.run()
    best = _best_of(lifting, keeping)
    kept, lifted = keeping.best_values(best), lifting.best_values(best)
    mixed = capped & (kept > lifted + 1e-12 * np.abs(lifted))
    if not mixed.any() or (mixed == capped).all():
        return best
    return _best_of(Search(problem, mixed), so_far=best)


def _best_of(*searches: Search, so_far: Optimum | None = None) -> Optimum:
    found, refusals = [so_far] if so_far else [], []
    for search in searches:
        try:
            found.append(search.run())
        except OverBudgetError as error:
            refusals.append(error)
    if not found:
        raise refusals[-1]
    return max(found, key=lambda optimum: (optimum.converged, optimum.gain_usd))


def _can_keep_today(problem: Problem) -> bool:
    excess_usd = problem.baseline.drawn_usd(problem.market, problem.reform.objective) - problem.budget_usd
    over_budget = excess_usd > 1e-12 * problem.scale_usd  # a budget added up from areas may be off by rounding
    return not over_budget and allows_today(problem.market, problem.reform)


def _today(problem: Problem) -> Optimum:
    """For a search that finds nothing as good, as can happen where the problem is not concave."""
    return Optimum(
        outcome=problem.baseline,
        multiplier=np.nan,
        budget_usd=problem.budget_usd,
        budget_gap_usd=problem.baseline.drawn_usd(problem.market, problem.reform.objective) - problem.budget_usd,
        first_order_residual=np.nan,
        rounds=0,
        converged=True,
        units=len(stated_limits(problem.market, problem.reform)[0]),
        units_at_limit=0,
        units_at_turning_point=0,
        units_at_kink=0,
        gain_usd=0.0,
        kept_today=True,
    )
