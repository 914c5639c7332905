"""Capacity and cost under any schedule (section 6 and appendix E.2).

Fixed costs are normal, and a type takes part if its variable profit covers them. The calibrated density is that of
participants at a rate of one, so other schedules scale it by a ratio of two normal CDFs. The smallest types sit seven
standard deviations out, so the ratio is taken in logs.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.numerics.normal import log_hazard
from solarcompute.studies.kink.model.schedule import Schedule, variable_cost


def normal_hazard(z: FloatArray) -> FloatArray:
    """φ(z) / Φ(z)."""
    return np.asarray(np.exp(log_hazard(z)))


@dataclass(frozen=True)
class Allocation:
    """By cell of types."""

    type_kw: FloatArray
    size_kw: FloatArray
    payment: FloatArray
    adopters: FloatArray
    rent: FloatArray  # a participant's mean profit after fixed costs

    @property
    def capacity_kw(self) -> float:
        return float(self.adopters @ self.size_kw)

    @property
    def capacity_below_kw(self) -> FloatArray:
        """Of all types up to each cell's middle."""
        own = self.adopters * self.size_kw
        return np.asarray(own.cumsum() - own / 2)

    @property
    def cost(self) -> float:
        return float(self.adopters @ self.payment)

    @property
    def rents(self) -> float:
        return float(self.adopters @ self.rent)


@dataclass(frozen=True)
class Economy:
    elasticity: float
    fixed_cost_mean: float
    fixed_cost_sd: float
    log_density_lower: FloatArray  # coefficients on powers of log type
    log_density_upper: FloatArray
    join_kw: float
    min_kw: float  # of observed sizes
    max_kw: float
    observed: Schedule
    grid_points: int

    @property
    def parameters(self) -> FloatArray:
        """All that differs between bootstrap replications."""
        scalars = [self.elasticity, self.fixed_cost_mean, self.fixed_cost_sd, self.join_kw]
        return np.concatenate([scalars, self.log_density_lower, self.log_density_upper])

    def with_parameters(self, parameters: FloatArray) -> "Economy":
        scalars, lower, upper = np.split(parameters, [4, 4 + len(self.log_density_lower)])
        elasticity, mean, sd, join_kw = scalars.tolist()
        return replace(
            self,
            elasticity=elasticity,
            fixed_cost_mean=mean,
            fixed_cost_sd=sd,
            join_kw=join_kw,
            log_density_lower=lower,
            log_density_upper=upper,
        )

    @cached_property
    def nodes(self) -> FloatArray:
        """Types spaced evenly in logs, with a node at the join, where the density may step."""
        low, high = self.observed.type_at(np.array([self.min_kw, self.max_kw]), self.elasticity)
        nodes = np.geomspace(low, high, self.grid_points + 1)
        if low < self.join_kw < high:
            nodes[1 + np.abs(np.log(nodes[1:-1] / self.join_kw)).argmin()] = self.join_kw
        return nodes

    def cells(self, nodes: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each cell's middle type, and its log number of participants at a rate of one."""
        logs = np.log(nodes)
        x = (logs[1:] + logs[:-1]) / 2
        lower, upper = (np.polyval(terms[::-1], x) for terms in (self.log_density_lower, self.log_density_upper))
        return np.exp(x), np.where(x <= np.log(self.join_kw), lower, upper) + x + np.log(
            np.maximum(np.diff(logs), 1e-300)
        )

    def standard(self, profit: FloatArray) -> FloatArray:
        return (profit - self.fixed_cost_mean) / self.fixed_cost_sd

    def allocate(
        self, nodes: FloatArray, size_kw: FloatArray, profit: FloatArray, responsive: bool = True
    ) -> Allocation:
        """Without `responsive`, participation stays as it is at a rate of one."""
        types, log_adopters = self.cells(nodes)
        z, z_linear = self.standard(profit), self.standard(types / (1 + self.elasticity))
        adopters = np.exp(np.minimum(log_adopters + responsive * (log_ndtr(z) - log_ndtr(z_linear)), 300))
        adopters[size_kw == 0] = 0.0  # at a rate of zero, even those with no fixed cost build nothing
        rent = self.fixed_cost_sd * (z + normal_hazard(z)) if responsive else np.full(len(z), np.nan)
        return Allocation(types, size_kw, profit + variable_cost(size_kw, types, self.elasticity), adopters, rent)

    def under(self, schedule: Schedule) -> Allocation:
        """Cells are split where choices change regime, which makes totals smooth in the schedule."""
        nodes = self.nodes
        profits = schedule.options(nodes, self.elasticity)[1]
        best = profits.argmax(axis=0)
        cell = np.flatnonzero(np.diff(best))
        before, after = (profits[best[cell], at] - profits[best[cell + 1], at] for at in (cell, cell + 1))
        switches = nodes[cell] + (nodes[cell + 1] - nodes[cell]) * before / np.maximum(before - after, 1e-300)
        size_per_type = np.stack([schedule.rates[:-1], schedule.rates[1:]]) ** self.elasticity
        bunching = schedule.from_kw[1:] / np.maximum(size_per_type, 1e-200)
        nodes = np.sort(np.concatenate([nodes, switches, bunching.ravel().clip(nodes[0], nodes[-1])]))
        return self.allocate(nodes, *schedule.choose(np.sqrt(nodes[1:] * nodes[:-1]), self.elasticity))

    def reaching(self, capacity_kw: float, schedule: Schedule) -> Schedule:
        """The schedule, scaled to bring about this capacity."""
        guess = float(self.observed.rates[0] / schedule.rates[0])
        return schedule.scaled(
            scale_for(capacity_kw, lambda factor: self.under(schedule.scaled(factor)).capacity_kw, guess)
        )


def scale_for(capacity_kw: float, capacity_at: Callable[[float], float], guess: float = 1.0) -> float:
    """The factor on rates at which capacity meets its target."""

    def gap(log_factor: float) -> float:
        return float(np.log(max(capacity_at(guess * float(np.exp(log_factor))) / capacity_kw, 1e-300)))

    near, far, gap_near = 0.0, 0.0, gap(0.0)
    for step in 0.004 * 2.0 ** np.arange(11):
        near, far = far, -np.sign(gap_near) * step
        if gap(far) * gap_near <= 0:
            return guess * float(np.exp(brentq(gap, near, far, xtol=1e-12) if gap_near else 0.0))
    raise NumericalError("No level of rates brings about the observed capacity.")
