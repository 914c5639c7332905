"""The paper's four exercises, the best few-bracket schedules and the user's own, each against the linear benchmark."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray
from solarcompute.studies.kink.model import brackets
from solarcompute.studies.kink.model.adopters import Allocation, Economy, scale_for
from solarcompute.studies.kink.model.schedule import Schedule
from solarcompute.studies.kink.model.screening import intensive_only, optimal_mechanism
from solarcompute.studies.kink.settings import BRACKETS, HYPOTHETICAL, LINEAR, NONLINEAR, OBSERVED, REAL, Policy

_CURVE_POINTS = 200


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
class TariffModel:
    """What the run's actor holds."""

    economy: Economy
    money_unit: float  # the first observed rate, in the job's own units

    def evaluate(self, policies: Sequence[Policy]) -> dict[str, Result]:
        economy = self.economy
        target = economy.under(economy.observed).capacity_kw
        schedules = {OBSERVED: economy.observed, LINEAR: economy.reaching(target, Schedule.linear())}
        for policy in policies:
            schedule = economy.observed if policy.schedule is None else Schedule.of(policy.schedule, self.money_unit)
            if policy.new_kink is not None:
                schedule = schedule.with_kink(policy.new_kink.at_kw, policy.new_kink.ratio)
            schedules[policy.name] = economy.reaching(target, schedule) if policy.hold_capacity else schedule
        benchmark = economy.under(schedules[LINEAR])
        ranges = {policy.name: policy.range_kw for policy in policies}
        return {
            name: Result(economy.under(each), benchmark, each, range_kw=ranges.get(name))
            for name, each in schedules.items()
        }

    def optimise(
        self, policies: Sequence[Policy], rent_weight: float, counts: Sequence[int], starts: Sequence[Schedule] = ()
    ) -> dict[str, Result]:
        """`starts` are earlier optima for the `counts` of brackets, which spare a bootstrap the search for a start."""
        economy, given = self.economy, self.evaluate(policies)
        target, benchmark = given[OBSERVED].allocation.capacity_kw, given[LINEAR].allocation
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

    def _intensive(self, target_kw: float, responsive: bool) -> Allocation:
        multiplier = scale_for(target_kw, lambda each: intensive_only(self.economy, each, responsive).capacity_kw)
        return intensive_only(self.economy, multiplier, responsive)

    def _frozen_linear(self, target_kw: float) -> Allocation:
        economy = self.economy
        types, log_adopters = economy.cells(economy.nodes)
        rate = float(target_kw / (np.exp(log_adopters) @ types)) ** (1 / economy.elasticity)
        return economy.allocate(economy.nodes, *Schedule.linear().scaled(rate).choose(types, economy.elasticity), False)

    def tables(self, results: Mapping[str, Result]) -> dict[str, pd.DataFrame]:
        """Money is back in the units of the job's schedule."""
        unit, today = self.money_unit, results[OBSERVED].allocation
        rows = [
            {
                "policy": name,
                "capacity_kw": (at := result.allocation).capacity_kw,
                "cost_vs_linear_pct": result.cost_vs_linear_pct,
                "capacity_change_pct": 100 * (at.capacity_kw / today.capacity_kw - 1),
                "range_capacity_change_pct": self._range_change_pct(result, today),
                "cost": unit * at.cost,
                "mean_rate": unit * at.cost / (at.capacity_kw or np.nan),
                "adopters": at.adopters.sum(),
                "rents": unit * at.rents,
                "ironed_share": result.ironed_share,
            }
            for name, result in results.items()
        ]
        enacted = [
            pd.DataFrame(
                {"policy": name, "from_kw": each.from_kw, "rate": unit * each.rates, "drop": unit * each.drops}
            )
            for name, result in results.items()
            if (each := result.schedule) is not None
        ]
        curves = [self._curve(result.allocation).assign(policy=name) for name, result in results.items()]
        return {
            "policies": pd.DataFrame(rows),
            "brackets": pd.concat(enacted, ignore_index=True),
            "schedules": pd.concat(curves, ignore_index=True)[["policy", *curves[0].columns[:-1]]],
        }

    def _range_change_pct(self, result: Result, today: Allocation) -> float:
        """For the types whose sizes today lie in the policy's range."""
        if result.range_kw is None:
            return np.nan
        types = self.economy.observed.type_at(np.array(result.range_kw), self.economy.elasticity)
        after, before = (
            np.ptp(np.interp(types, at.type_kw, at.capacity_below_kw)) for at in (result.allocation, today)
        )
        return float(100 * (after / before - 1)) if before > 0 else np.nan

    def _curve(self, at: Allocation) -> pd.DataFrame:
        middles = self.economy.cells(self.economy.nodes)[0]
        types = np.geomspace(middles[0], middles[-1], _CURVE_POINTS)

        def along(values: FloatArray) -> FloatArray:
            return np.interp(types, at.type_kw, values)

        return pd.DataFrame(
            {
                "type_kw": types,
                "capacity_kw": along(at.size_kw),
                "marginal_rate": self.money_unit * along((at.size_kw / at.type_kw) ** (1 / self.economy.elasticity)),
                "payment": self.money_unit * along(at.payment),
                "cumulative_capacity_kw": along(at.capacity_below_kw),
            }
        )
