"""How installations respond to a rebate, a fee or a tax credit (section 7.2).

A policy changes the price in its areas by pass-through × the support that it takes away. The fitted model then gives
the expected total at the new prices. The paper's recipe is a straight line instead:

    change in installations / installations = elasticity × change in price / price.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray
from solarcompute.estimators.panels.responses import GroupResponses, Response
from solarcompute.studies.hurdle.model.market import Areas, Baseline, SupportChange


@dataclass(frozen=True)
class Demand:
    """The fitted hurdle in the period that policies start from."""

    response: Response
    price_coefficients: FloatArray  # of the logit and the count part: the estimates, then draws
    start_usd_per_w: float  # how far a given market price lies above the period's own
    by_area: GroupResponses | None = None

    def growth(self, price_change_usd_per_w: FloatArray, treated: BoolArray | None = None) -> FloatArray:
        """By draw, in the treated areas taken together, which by default are all."""
        if self.by_area is None or treated is None or treated.all():
            return self._growth(self.response.ratio, price_change_usd_per_w)
        return self._growth(self.by_area.together(treated).ratio, price_change_usd_per_w)

    def growth_by_area(self, price_change_usd_per_w: FloatArray, areas: IntArray) -> FloatArray:
        assert self.by_area is not None
        return self._growth(partial(self.by_area.ratios, areas), price_change_usd_per_w)

    def starting_ratios(self, areas: IntArray) -> FloatArray:
        """Each area's installations at the market's price, over those at the period's own."""
        assert self.by_area is not None
        return np.asarray(self.by_area.ratios(areas, *(self.start_usd_per_w * self.price_coefficients[:1].T))[0])

    def _growth(self, ratio: Callable[[FloatArray, FloatArray], FloatArray], price_change: FloatArray) -> FloatArray:
        logit, count = self.price_coefficients.T
        before, after = (
            ratio(logit * move, count * move) for move in (self.start_usd_per_w, self.start_usd_per_w + price_change)
        )
        return np.divide(after, before, out=np.ones(after.shape), where=before != 0) - 1


@dataclass(frozen=True)
class PolicyModel:
    """The first elasticity and pass-through are the estimates. The rest are draws from their joint distribution."""

    baseline: Baseline
    elasticity: FloatArray
    pass_through: FloatArray
    demand: Demand | None = None  # without it, policies follow the paper's recipe
    areas: Areas | None = None
    periods_per_year: float = np.nan

    def without_draws(self) -> Self:
        demand = self.demand and replace(self.demand, price_coefficients=self.demand.price_coefficients[:1])
        return replace(self, elasticity=self.elasticity[:1], pass_through=self.pass_through[:1], demand=demand)

    @cached_property
    def shares(self) -> FloatArray:
        """Of today's installations, by area. Without areas, the market is one."""
        if self.areas is None:
            return np.ones(1)
        counts = self.areas.installations.copy()
        if self.demand is not None and self.demand.start_usd_per_w:
            selling = np.flatnonzero(counts)
            counts[selling] *= self.demand.starting_ratios(selling)
        return np.asarray(counts / counts.sum())

    def share_of(self, treated: BoolArray | None) -> float:
        return 1.0 if treated is None or treated.all() else float(self.shares[treated].sum())

    def price_change(self, change: SupportChange) -> FloatArray:
        return 0.0 - self.pass_through * change.total

    def growth(self, change: SupportChange, treated: BoolArray | None = None) -> FloatArray:
        """By draw, in the treated areas taken together, which by default are all."""
        price_change = self.price_change(change)
        if not self.share_of(treated):
            return np.zeros(len(price_change))
        if self.demand is not None:
            return self.demand.growth(price_change, treated)
        price = self.baseline.price_usd_per_w if self.baseline.price_usd_per_w > 0 else np.inf
        return np.asarray(np.maximum(self.elasticity * price_change / price, -1.0) + 0.0)

    def growth_by_area(self, change: SupportChange, areas: IntArray) -> FloatArray:
        """By draw and area, for areas that have installations. The paper's straight line is the same in each."""
        if self.demand is None or self.areas is None:
            return np.repeat(self.growth(change)[:, None], len(areas), axis=1)
        return self.demand.growth_by_area(self.price_change(change), areas)

    def installations(self, change: SupportChange, treated: BoolArray) -> FloatArray:
        """By area, at the estimates."""
        systems = self.baseline.installations * self.shares
        if not len(moving := np.flatnonzero(treated & (systems > 0))):
            return systems
        estimated = self.without_draws()
        apart = systems[moving] * (1 + estimated.growth_by_area(change, moving)[0])
        together = systems[moving].sum() * (1 + estimated.growth(change, treated)[0])
        # The two differ only if a steep rise in price has stopped some area at zero.
        systems[moving] = apart * (together / apart.sum()) if apart.any() else apart
        return systems

    def starting_point(self) -> dict[str, Any]:
        """With the fitted model, the elasticity is that of the period's total at its mean price."""
        elasticity = self.elasticity[0]
        if self.demand is not None:
            step_usd_per_w = 1e-6
            slope = self.demand.growth(np.full(len(self.pass_through), step_usd_per_w))[0] / step_usd_per_w
            elasticity = slope * self.baseline.price_usd_per_w
        method = "paper" if self.demand is None else "fitted"
        return {"elasticity": elasticity, "pass_through": self.pass_through[0], **vars(self.baseline), "method": method}
