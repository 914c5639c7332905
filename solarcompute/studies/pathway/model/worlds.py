"""Policies as they would be enacted, and what each changes from the baseline under its own assumptions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.framework.impacts import MOST_AREAS_WITH_INTERVALS, NET_BENEFIT, Effect, Flows, Impacts, Ledger
from solarcompute.framework.solving import solve_addition
from solarcompute.studies.pathway.model.equilibrium import TOLERANCE, Equilibrium, solve
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.schedules import (
    TODAYS,
    Schedule,
    areas_with_paths,
    given_schedule,
    optimised_schedule,
    years_in_force,
)
from solarcompute.studies.pathway.settings import PathwayPolicy


@dataclass(frozen=True)
class Enacted:
    """A policy with nothing left to optimise or solve for."""

    name: str
    schedule: Schedule
    assumptions: Mapping[str, Any] = field(default_factory=dict)
    named: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    solved_usd_per_w: float | None = None


@dataclass(frozen=True)
class Baseline:
    flows: Flows
    welfare_usd: float


@dataclass(frozen=True)
class World:
    """The model under one set of assumptions."""

    model: PathwayModel
    tolerance: float

    @cached_property
    def ledger(self) -> Ledger:
        return Ledger(self.model.places.names, self.model.calendar, self.model.economy.discounts)

    @cached_property
    def baseline(self) -> Baseline:
        at = self.equilibrium(TODAYS)
        return Baseline(_flows(at), at.welfare_usd)

    def equilibrium(self, schedule: Schedule) -> Equilibrium:
        return solve(self.model.economy, schedule.path(self.model.economy), tolerance=self.tolerance)

    def impacts(self, policy: Enacted, at: Equilibrium) -> Impacts:
        """One policy at a time, since assumptions can change the discounts, and tracts make the flows large."""
        effect = Effect(self.baseline.flows, _flows(at), policy.named, policy.solved_usd_per_w)
        return Impacts(self.ledger, {policy.name: effect})

    def addition_for(self, policy: PathwayPolicy) -> float:
        calendar, names = self.model.calendar, self.model.places.names

        def flows_under(trial: PathwayPolicy) -> Flows:
            return _flows(self.equilibrium(given_schedule(trial, calendar, names)))

        return solve_addition(policy, flows_under, self.baseline.flows, self.ledger, years_in_force(policy, calendar))


@dataclass(frozen=True)
class Worlds:
    """Builds each world once. An input that a policy assumes keeps that value, whatever was drawn for it."""

    model: PathwayModel
    drawn: Mapping[str, Any] = field(default_factory=dict)
    tolerance: float = TOLERANCE
    _built: list[tuple[Mapping[str, Any], World]] = field(default_factory=list)

    def under(self, assumptions: Mapping[str, Any]) -> World:
        for known, world in self._built:
            if known == assumptions:
                return world
        world = World(self.model.changed({**self.drawn, **assumptions}), self.tolerance)
        self._built.append((assumptions, world))
        return world


def _flows(at: Equilibrium) -> Flows:
    """Welfare is not split by area, because part of it falls to buyers elsewhere."""
    economy = at.economy
    watts = at.added_w
    flows = {
        "installations": watts / economy.system_w,
        "capacity_mw": watts / 1e6,
        "spending_usd": watts * at.subsidy_usd_per_w,
        "damages_offset_usd": watts * economy.pollution_usd_per_w,
        "bill_shift_usd": watts * (economy.patient_bill_usd_per_w - economy.grid_usd_per_w),
        NET_BENEFIT: at.yearly_welfare_usd,
    }
    if economy.tonnes_per_w.any():  # otherwise the damages do not say
        flows["co2e_tonnes"] = watts * economy.tonnes_per_w
    return flows


def solve_additions(worlds: Worlds, policies: Sequence[PathwayPolicy]) -> dict[str, float]:
    return {each.name: worlds.under(each.assumptions).addition_for(each) for each in policies if each.solve_for}


def enact(
    model: PathwayModel,
    policies: Sequence[PathwayPolicy],
    additions: Mapping[str, float],
    best_paths: Mapping[str, FloatArray],
) -> list[Enacted]:
    """With the additions that were solved for and the paths that were optimised, each by its policy's name."""
    calendar, names = model.calendar, model.places.names
    enacted = []
    for policy in policies:
        addition = additions.get(policy.name)
        if policy.is_optimised:
            schedule = optimised_schedule(policy, calendar, names, best_paths[policy.name])
        else:
            schedule = given_schedule(policy if addition is None else policy.adding(addition), calendar, names)
        enacted.append(Enacted(policy.name, schedule, policy.assumptions, _named_areas(model, policy), addition))
    return enacted


def _named_areas(model: PathwayModel, policy: PathwayPolicy) -> IntArray:
    """A few areas that alone have paths count as named. A whole table of paths names none."""
    names = model.places.names
    if policy.areas is None and policy.subsidy_usd_per_w is None and not policy.adds:
        own = areas_with_paths(policy, names)
        if len(own) < min(len(names), MOST_AREAS_WITH_INTERVALS):
            return np.sort(own)
    return policy.named_areas(names)
