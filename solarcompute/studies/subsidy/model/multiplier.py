"""The search for the multiplier at which a budget holds. Every trial solves every unit, so trials are few."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_LOG_LIMIT = 14.0
_MAX_TRIALS = 100


@dataclass
class MultiplierSearch:
    """The secant method in log λ, kept inside a bracket. The slope carries over from one search to the next."""

    log_multiplier: float
    slope: float  # of the overspend, so negative

    @property
    def multiplier(self) -> float:
        return float(np.exp(self.log_multiplier))

    def is_exhausted(self, overspend: float) -> bool:
        """Whether λ has reached the end of its range in the direction that the overspend asks for."""
        return bool(self.log_multiplier * np.sign(overspend) >= _LOG_LIMIT)

    def settle(self, overspend: Callable[[float], float], tolerance: float) -> float:
        """Returns the overspend that is left. The last trial is always at the final multiplier."""
        low, high, reach, stalls = -np.inf, np.inf, 0.5, 0
        value = overspend(self.multiplier)
        for _ in range(_MAX_TRIALS):
            here = self.log_multiplier
            low, high = (here, high) if value > 0 else (low, here)
            if abs(value) < tolerance or high - low < 1e-13 or self.is_exhausted(value):
                break
            target = here + np.clip(-value / self.slope, -reach, reach)
            if np.isinf(high - low):
                target, reach = (here + np.sign(value) * reach if stalls > 1 else target), 2 * reach
            elif stalls > 1 or not low < target < high:
                target, stalls = (low + high) / 2, 0
            self.log_multiplier = float(np.clip(target, -_LOG_LIMIT, _LOG_LIMIT))
            before, value = value, overspend(self.multiplier)
            stalls = stalls + 1 if abs(value) > 0.5 * abs(before) else 0
            if (value - before) * (self.log_multiplier - here) < 0:
                self.slope = (value - before) / (self.log_multiplier - here)
        return value
