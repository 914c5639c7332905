"""The cheapest nonlinear schedule for a given capacity (appendix E.4.2).

The planner picks each type's variable profit π. Incentives tie the size to its slope d, by q = t ((1 + ε) d)^(ε/(1+ε)),
and make the variable cost ε t d. With a multiplier ψ on capacity and a weight g on adopters' rents, it maximises

    Σ over types of  adopters(π) × (ψ q - π - ε t d + g × rent(π)).

With π linear between nodes, the Hessian is tridiagonal and Newton's method solves it. Sizes may not fall with type.
Where they would, they are ironed: a growing penalty on each fall pools those types on one size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded
from scipy.optimize import isotonic_regression

from solarcompute.arrays import FloatArray
from solarcompute.errors import NumericalError
from solarcompute.studies.kink.model.adopters import Allocation, Economy, normal_hazard, scale_for
from solarcompute.studies.kink.model.schedule import Schedule

_MAX_STEPS = 300
_PENALTIES = (1e1, 1e3, 1e5, 1e7, 1e9)
_LARGEST_FALL = 1e-6  # in log size


@dataclass(frozen=True)
class Mechanism:
    allocation: Allocation
    ironed_share: float  # of adopters


class _Planner:
    def __init__(self, economy: Economy, rent_weight: float, rate: float) -> None:
        self._economy, self._rent_weight, self._widths = economy, rent_weight, np.diff(economy.nodes)
        self._types, self._power = economy.cells(economy.nodes)[0], economy.elasticity / (1 + economy.elasticity)
        self.profit = economy.nodes * rate ** (1 + economy.elasticity) / (1 + economy.elasticity)
        start = self.allocation(self.profit)
        self._penalty_weights = np.sqrt(start.adopters[1:] * start.adopters[:-1]) * start.size_kw[1:]
        self.penalty = 0.0

    def allocation(self, profit: FloatArray) -> Allocation:
        nodes, slopes = self._economy.nodes, np.diff(profit) / self._widths
        sizes = self._types * ((1 + self._economy.elasticity) * slopes) ** self._power
        return self._economy.allocate(nodes, sizes, profit[:-1] + slopes * (self._types - nodes[:-1]))

    def size_growth(self) -> FloatArray:
        return np.diff(np.log(self.allocation(self.profit).size_kw))

    def capacity_kw(self, multiplier: float) -> float:
        economy, (value, gradient, bands) = self._economy, self._objective(self.profit, multiplier)
        for _ in range(_MAX_STEPS):
            step = _ascent(bands, gradient)
            gain, scale = gradient @ step, self.allocation(self.profit).capacity_kw
            if gain < 1e-20 * scale:
                return scale
            rises, changes = np.diff(self.profit), np.diff(step)
            # Far from the mean fixed cost, participation is flat and profit may move further at once.
            reach = np.maximum(economy.fixed_cost_sd, 0.2 * np.abs(self.profit - economy.fixed_cost_mean))
            step /= max(1.0, 2 * (-changes / rises).max(), (np.abs(step) / reach).max())
            while not (reached := self._objective(self.profit + step, multiplier))[0] >= value - 1e-14 * scale:
                step /= 2
            self.profit, (value, gradient, bands) = self.profit + step, reached
            if gain < 1e-14 * scale:
                return self.allocation(self.profit).capacity_kw
        raise NumericalError(f"The optimal nonlinear schedule did not converge in {_MAX_STEPS} steps.")

    def _objective(self, profit: FloatArray, multiplier: float) -> tuple[float, FloatArray, FloatArray]:
        """Also the gradient, and minus the Hessian as its diagonal and two lower bands."""
        economy, at, weight, power = self._economy, self.allocation(profit), self._rent_weight, self._power
        rise, cost = np.diff(profit), economy.elasticity * self._types * np.diff(profit) / self._widths
        z = economy.standard(at.payment - cost)
        hazard, margin = normal_hazard(z) / economy.fixed_cost_sd, multiplier * at.size_kw - at.payment
        # Derivatives in a cell's middle profit (p) and in its rise (r)
        p, r = (
            at.adopters * (margin * hazard - 1 + weight),
            at.adopters * (multiplier * power * at.size_kw - cost) / rise,
        )
        pp = at.adopters * hazard * (weight - 2 - margin * z / economy.fixed_cost_sd)
        pr, rr = hazard * r, at.adopters * multiplier * power * (power - 1) * at.size_kw / rise**2
        upper = (self._types - economy.nodes[:-1]) / self._widths
        lower, gradient, bands = 1 - upper, np.zeros(len(profit)), np.zeros((3, len(profit)))
        gradient[:-1] += lower * p - r
        gradient[1:] += upper * p + r
        bands[0, :-1] -= lower**2 * pp - 2 * lower * pr + rr
        bands[0, 1:] -= upper**2 * pp + 2 * upper * pr + rr
        bands[1, :-1] -= lower * upper * pp + (lower - upper) * pr - rr

        falls = np.minimum(np.diff(np.log(at.size_kw)), 0.0)
        weights = self.penalty * self._penalty_weights * (falls < 0)
        slopes = power * np.stack([1 / rise[:-1], -1 / rise[:-1] - 1 / rise[1:], 1 / rise[1:]])
        for i in range(3):
            gradient[i : len(falls) + i] -= weights * falls * slopes[i]
            for j in range(i + 1):
                bands[i - j, j : len(falls) + j] += weights * slopes[i] * slopes[j]
        return float(at.adopters @ (margin + weight * at.rent) - weights @ falls**2 / 2), gradient, bands


def _ascent(bands: FloatArray, gradient: FloatArray) -> FloatArray:
    """Newton's step, damped as little as will make the Hessian negative definite."""
    for damping in (0.0, *10.0 ** np.arange(-12, 4)):
        damped = bands.copy()
        damped[0] += damping * np.abs(bands[0]) + 1e-300
        try:
            return np.asarray(solveh_banded(damped, gradient, lower=True))
        except np.linalg.LinAlgError:
            continue
    raise NumericalError("The optimal nonlinear schedule has no direction of ascent.")


def optimal_mechanism(economy: Economy, capacity_kw: float, rent_weight: float, linear_rate: float) -> Mechanism:
    planner, multiplier = (
        _Planner(economy, rent_weight, linear_rate),
        _linear_multiplier(economy, rent_weight, linear_rate),
    )
    for planner.penalty in (0.0, *_PENALTIES):
        planner.capacity_kw(multiplier)
        if planner.size_growth().min() <= -_LARGEST_FALL:
            continue
        multiplier = scale_for(capacity_kw, planner.capacity_kw, multiplier)
        planner.capacity_kw(multiplier)
        if (growth := planner.size_growth()).min() > -_LARGEST_FALL:
            allocation = planner.allocation(planner.profit)
            ironed_share = float(allocation.adopters[1:] @ (growth <= 0) / allocation.adopters.sum())
            return Mechanism(allocation, ironed_share)
    raise NumericalError("The optimal nonlinear schedule could not be made monotone.")


def _linear_multiplier(economy: Economy, rent_weight: float, rate: float) -> float:
    """What one more kW costs under a linear schedule."""
    low, high = (economy.under(Schedule.linear().scaled(rate * factor)) for factor in (0.9999, 1.0001))
    return (high.cost - low.cost - rent_weight * (high.rents - low.rents)) / (high.capacity_kw - low.capacity_kw)


def intensive_only(economy: Economy, multiplier: float, responsive: bool) -> Allocation:
    """The optimum if participation stayed as at a rate of one, with no profit left to the lowest type.

    The marginal rate is ψ / (1 + H / ε t), where H is the adopters above t over the density at t. Ironing pools sizes.
    """
    nodes, elasticity = economy.nodes, economy.elasticity
    (types, log_adopters), widths = economy.cells(nodes), np.diff(nodes)
    adopters = np.exp(log_adopters)
    above = adopters[::-1].cumsum()[::-1] - adopters * (types - nodes[:-1]) / widths
    virtual = (1 + above * widths / adopters / (elasticity * types)) / types ** (1 / elasticity)
    sizes = (multiplier / isotonic_regression(virtual, weights=adopters, increasing=False).x) ** elasticity
    slopes = (sizes / types) ** (1 + 1 / elasticity) / (1 + elasticity)
    return economy.allocate(nodes, sizes, (slopes * widths).cumsum() - slopes * (nodes[1:] - types), responsive)
