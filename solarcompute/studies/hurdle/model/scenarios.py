"""A policy as it would be enacted: what it changes, where, and how installations there respond."""

from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray
from solarcompute.framework.impacts import Effect, Flows, Ledger
from solarcompute.framework.solving import solve_addition
from solarcompute.studies.hurdle.model.fitted import PolicyModel
from solarcompute.studies.hurdle.model.market import SupportChange
from solarcompute.studies.hurdle.settings import RebatePolicy


@dataclass(frozen=True)
class Scenario:
    policy: RebatePolicy
    change: SupportChange  # with any solved addition
    treated: BoolArray  # by area. Without areas, the market is one
    growth: FloatArray  # of the treated areas' installations: at the estimates, then in each draw
    effect: Effect

    @classmethod
    def of(cls, model: PolicyModel, policy: RebatePolicy) -> "Scenario":
        ledger = ledger_of(model)
        treated = np.ones(1, dtype=bool) if model.areas is None else policy.applies_in(ledger.areas)
        solved = None if policy.solve_for is None else _addition(model, policy, treated)
        change = model.baseline.change(policy if solved is None else policy.adding(solved))
        today = _flows(model, SupportChange(), treated)
        effect = Effect(today, _flows(model, change, treated), policy.named_areas(ledger.areas), solved)
        return cls(policy, change, treated, model.growth(change, treated), effect)


def ledger_of(model: PolicyModel) -> Ledger:
    return Ledger() if model.areas is None else Ledger(model.areas.names)


def _flows(model: PolicyModel, change: SupportChange, treated: BoolArray, periods: float = 1.0) -> Flows:
    amounts = model.baseline.amounts(periods * model.installations(change, treated), change, treated)
    return amounts if model.areas is None else {name: by_area[None] for name, by_area in amounts.items()}


def _addition(model: PolicyModel, policy: RebatePolicy, treated: BoolArray) -> float:
    """For a yearly target, the ledger's one period stands for a year of periods like it."""
    is_yearly = policy.solve_for is not None and policy.solve_for.key == "spending_usd_per_year"
    periods = model.periods_per_year if is_yearly else 1.0

    def flows_under(trial: RebatePolicy) -> Flows:
        return _flows(model, model.baseline.change(trial), treated, periods)

    return solve_addition(policy, flows_under, _flows(model, SupportChange(), treated, periods), ledger_of(model))
