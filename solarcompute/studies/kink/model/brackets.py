"""The cheapest schedule with a few brackets, which is what a legislature can enact."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from solarcompute.arrays import FloatArray
from solarcompute.studies.kink.model.adopters import Economy
from solarcompute.studies.kink.model.schedule import Schedule

_RATE_UNIT = 0.02  # of log rates, so that a unit step in a rate and in a log threshold matter alike
_START_QUANTILES = (0.03, 0.25, 0.6, 0.9)


def improve(economy: Economy, capacity_kw: float, rent_weight: float, start: Schedule) -> Schedule:
    """The nearest local optimum over rates and thresholds, and never worse than `start`."""
    count = len(start.rates)

    def schedule(x: FloatArray) -> Schedule:
        return Schedule(np.append(0, np.exp(np.sort(x[count:]))), np.exp(_RATE_UNIT * x[:count]), np.zeros(count))

    @lru_cache(maxsize=64)
    def percentages(point: bytes) -> tuple[float, float]:
        outcome = economy.under(schedule(np.frombuffer(point)))
        shortfall = np.log(max(outcome.capacity_kw / capacity_kw, 1e-300))
        return 100 * (outcome.cost - rent_weight * outcome.rents) / max(outcome.capacity_kw, 1e-300), float(shortfall)

    start = economy.reaching(capacity_kw, start)
    log_rates = np.log(start.rates) / _RATE_UNIT
    found = minimize(
        lambda x: percentages(x.tobytes())[0],
        np.append(log_rates, np.log(start.from_kw[1:])),
        method="SLSQP",
        bounds=[(each - 40, each + 40) for each in log_rates]
        + [tuple(np.log([economy.min_kw, economy.max_kw]))] * (count - 1),
        constraints={"type": "eq", "fun": lambda x: percentages(x.tobytes())[1]},
        options={"ftol": 1e-7, "eps": 1e-6, "maxiter": 100},
    )
    candidates = (start, economy.reaching(capacity_kw, schedule(found.x)))
    return min(candidates, key=lambda each: net_cost(economy, each, rent_weight))


def net_cost(economy: Economy, schedule: Schedule, rent_weight: float) -> float:
    outcome = economy.under(schedule)
    return outcome.cost - rent_weight * outcome.rents


def best_schedules(economy: Economy, capacity_kw: float, rent_weight: float, most: int) -> Iterator[Schedule]:
    """For 2, 3, ... `most` brackets. Each starts from the last, with a new threshold tried at several sizes."""
    best = economy.reaching(capacity_kw, Schedule.linear())
    outcome = economy.under(best)
    capacity = (outcome.adopters * outcome.size_kw).cumsum()
    places = np.interp(_START_QUANTILES, capacity / capacity[-1], outcome.size_kw)
    for count in range(2, most + 1):
        starts = [best.with_kink(place * (1 + count / 100), 1.0) for place in places]
        found = (improve(economy, capacity_kw, rent_weight, start) for start in starts)
        best = min(found, key=lambda each: net_cost(economy, each, rent_weight))
        yield best
