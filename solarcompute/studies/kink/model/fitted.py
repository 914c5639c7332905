"""The paper's four exercises, the best few-bracket schedules and the user's own, each against the linear benchmark."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solarcompute.arrays import Bundle, FloatArray
from solarcompute.framework.impacts import DRAWN, Effect, Flows, Impacts, Ledger
from solarcompute.studies.kink.model import brackets
from solarcompute.studies.kink.model.adopters import Allocation, Economy, scale_for
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.screening import intensive_only, optimal_mechanism
from solarcompute.studies.kink.settings import BRACKETS, HYPOTHETICAL, LINEAR, NONLINEAR, OBSERVED, REAL, TariffPolicy

SAVINGS = "cost_vs_linear_pct"


@dataclass(frozen=True)
class Result:
    allocation: Allocation
    benchmark: Allocation  # the linear schedule with the observed capacity, under the same behaviour
    schedule: Schedule | None = None
    ironed_share: float = np.nan
    range_kw: tuple[float, float] | None = None

    @property
    def cost_vs_linear_pct(self) -> float:
        return 100 * (self.allocation.cost / self.benchmark.cost - 1)


@dataclass(frozen=True)
class DrawnEconomies:
    """What a run keeps for the intervals of what-ifs."""

    parameters: FloatArray  # by replication, as `Economy.parameters` has them


@dataclass(frozen=True)
class TariffModel:
    """What the run's actor holds."""

    economy: Economy
    money_unit: float  # the first observed rate, in the job's own units

    def evaluate(self, policies: Sequence[TariffPolicy]) -> dict[str, Result]:
        economy = self.economy
        target = economy.under(economy.observed).capacity_kw
        schedules = {OBSERVED: economy.observed, LINEAR: economy.reaching(target, Schedule.linear())}
        schedules |= {policy.name: self._schedule(policy, target) for policy in policies}
        benchmark = economy.under(schedules[LINEAR])
        ranges = {policy.name: policy.range_kw for policy in policies}
        return {
            name: Result(economy.under(each), benchmark, each, range_kw=ranges.get(name))
            for name, each in schedules.items()
        }

    def optimise(
        self,
        policies: Sequence[TariffPolicy],
        rent_weight: float,
        counts: Sequence[int],
        starts: Sequence[Schedule] = (),
    ) -> dict[str, Result]:
        """`starts` are earlier optima for the `counts` of brackets, which spare a bootstrap the search for a start."""
        economy = self.economy
        given = self.evaluate(policies)
        target = given[OBSERVED].allocation.capacity_kw
        benchmark = given[LINEAR].allocation
        mechanism = optimal_mechanism(economy, target, rent_weight, benchmark.cost / benchmark.capacity_kw)
        results = {name: given.pop(name) for name in (OBSERVED, LINEAR)}
        results[NONLINEAR] = Result(mechanism.allocation, benchmark, ironed_share=mechanism.ironed_share)
        for name, responsive in ((HYPOTHETICAL, False), (REAL, True)):
            results[name] = Result(
                self._intensive(target, responsive), benchmark if responsive else self._frozen_linear(target)
            )
        if starts:
            best = [brackets.improve(economy, target, rent_weight, start) for start in starts]
        else:
            found = list(brackets.best_schedules(economy, target, rent_weight, max(counts, default=1)))
            best = [found[count - 2] for count in counts]
        few = {
            BRACKETS.format(count): Result(economy.under(each), benchmark, each)
            for count, each in zip(counts, best, strict=True)
        }
        return results | few | given

    def _schedule(self, policy: TariffPolicy, observed_kw: float) -> Schedule:
        schedule = self.economy.observed if policy.schedule is None else Schedule.of(policy.schedule, self.money_unit)
        if policy.new_kink is not None:
            schedule = schedule.with_kink(policy.new_kink.at_kw, policy.new_kink.ratio)
        if policy.subsidy_scale is not None and policy.is_scaled:
            return schedule.scaled(policy.subsidy_scale)
        return self.economy.reaching(observed_kw, schedule) if policy.hold_capacity else schedule

    def _intensive(self, target_kw: float, responsive: bool) -> Allocation:
        multiplier = scale_for(target_kw, lambda each: intensive_only(self.economy, each, responsive).capacity_kw)
        return intensive_only(self.economy, multiplier, responsive)

    def _frozen_linear(self, target_kw: float) -> Allocation:
        economy = self.economy
        types, log_adopters = economy.cells(economy.nodes)
        rate = float(target_kw / (np.exp(log_adopters) @ types)) ** (1 / economy.elasticity)
        return economy.allocate(economy.nodes, *Schedule.linear().scaled(rate).choose(types, economy.elasticity), False)


def impacts_of(results: Mapping[str, Result]) -> Impacts:
    """There is no money, since the schedule's need not be a present value in any currency.

    A what-if has the single rate only as its benchmark for costs, and does not list it as a policy.
    """

    def flows(name: str) -> Flows:
        at = results[name].allocation
        return {"installations": np.array([at.adopters.sum()]), "capacity_mw": np.array([at.capacity_kw / 1000])}

    unlisted = (OBSERVED,) if NONLINEAR in results else (OBSERVED, LINEAR)
    return Impacts(Ledger(), {name: Effect(flows(OBSERVED), flows(name)) for name in results if name not in unlisted})


def drawn_results(results: Mapping[str, Result]) -> Bundle:
    """What gets an interval."""
    savings = np.array([result.cost_vs_linear_pct for result in results.values()])
    return {SAVINGS: savings, DRAWN: impacts_of(results).changes()}


def evaluate_drawn(model: TariffModel, policies: Sequence[TariffPolicy], parameters: FloatArray) -> Bundle:
    """One replication of a what-if."""
    return drawn_results(replace(model, economy=model.economy.with_parameters(parameters)).evaluate(policies))
