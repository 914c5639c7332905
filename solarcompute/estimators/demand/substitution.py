"""What a nested logit implies at given utilities: shares, their price derivatives, markups and consumer surplus."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from solarcompute.arrays import FloatArray, IntArray


@dataclass(frozen=True)
class Choices:
    """One market. `shares[j]` and `jacobian[j, k]`, the derivative of share j in price k, follow its rows."""

    shares: FloatArray
    jacobian: FloatArray
    inclusive_value: float  # averaged over consumers
    surplus: float  # for one consumer, in the price's unit

    @classmethod
    def of(
        cls,
        utilities: FloatArray,
        price_slopes: FloatArray,
        weights: FloatArray,
        nesting: float,
        nest: IntArray | None = None,
    ) -> "Choices":
        """`utilities` is by product and consumer. With no `nest`, the products share one."""
        scale = 1 - nesting
        members: list[Any] = (
            [slice(None)] if nest is None else [np.flatnonzero(nest == each) for each in np.unique(nest)]
        )
        within, values = np.empty(utilities.shape), np.empty((len(members), len(weights)))
        for index, rows in enumerate(members):
            best = utilities[rows].max(axis=0)
            powers = np.exp((utilities[rows] - best) / scale)
            total = powers.sum(axis=0)
            within[rows], values[index] = powers / total, best + scale * np.log(total)
        inside = np.logaddexp.reduce(values, axis=0)
        chosen, sensitivity = np.empty(utilities.shape), weights * price_slopes
        jacobian = np.zeros((len(utilities), len(utilities)))
        for rows, nest_share in zip(members, expit(inside) * np.exp(values - inside), strict=True):
            chosen[rows] = within[rows] * nest_share
            block = (rows, rows) if isinstance(rows, slice) else np.ix_(rows, rows)
            jacobian[block] = -nesting / scale * (chosen[rows] * sensitivity) @ within[rows].T
        jacobian += np.diag(chosen @ sensitivity / scale) - (chosen * sensitivity) @ chosen.T
        inclusive = np.logaddexp(0, inside)
        return cls(chosen @ weights, jacobian, float(weights @ inclusive), float(-weights @ (inclusive / price_slopes)))

    @property
    def outside_diversion(self) -> FloatArray:
        """Of the buyers whom a product loses by raising its price, the share who then buy nothing."""
        return np.asarray(self.jacobian.sum(axis=0) / np.diag(self.jacobian))

    @property
    def cournot_markups(self) -> FloatArray:
        """Price less marginal cost, where each product's seller sets its quantity."""
        return np.asarray(-np.diag(np.linalg.inv(self.jacobian)) * self.shares)
