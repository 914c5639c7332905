"""What a policy pays in each year and area, as a rule: a share of today's subsidy, and a stated amount.

A rule, unlike a path of dollars, still follows the baseline in a draw that takes today's subsidy to be another.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from solarcompute.arrays import BoolArray, FloatArray, IntArray, TextArray
from solarcompute.framework.policies import area_positions
from solarcompute.studies.pathway.model.economy import Economy, by_year
from solarcompute.studies.pathway.settings import BY_AREA, PathwayPolicy


@dataclass(frozen=True)
class Schedule:
    """Each part is by year and area, or one number for all."""

    todays_share: FloatArray | BoolArray | float
    stated_usd_per_w: FloatArray | float

    def path(self, economy: Economy) -> FloatArray:
        path = np.empty(economy.shape)
        path[:] = self.todays_share * economy.today_usd_per_w + self.stated_usd_per_w
        return path


TODAYS = Schedule(1.0, 0.0)
NOTHING = Schedule(0.0, 0.0)


def years_in_force(policy: PathwayPolicy, calendar: IntArray) -> BoolArray:
    return (calendar >= (policy.first_year or -np.inf)) & (calendar <= (policy.last_year or np.inf))


def scope_of(policy: PathwayPolicy, calendar: IntArray, names: TextArray) -> BoolArray:
    """By year and area, where the policy can differ from the baseline: in its areas, from its first year on."""
    return np.outer(calendar >= (policy.first_year or -np.inf), policy.applies_in(names))


def areas_with_paths(policy: PathwayPolicy, names: TextArray) -> IntArray:
    """The position of each area that has a path of its own, in the policy's order."""
    return area_positions(policy, BY_AREA, list(policy.area_subsidy_usd_per_w or ()), names)


def optimised_schedule(policy: PathwayPolicy, calendar: IntArray, names: TextArray, best: FloatArray) -> Schedule:
    scope = scope_of(policy, calendar, names)
    if scope.all():
        return Schedule(0.0, best)
    return Schedule(~scope, np.where(scope, best, 0.0))


def given_schedule(policy: PathwayPolicy, calendar: IntArray, names: TextArray) -> Schedule:
    """A path by year starts in its first year, is linear between its years, and is flat after the last."""
    shape = len(calendar), len(names)
    share = np.full(shape, 1.0 if policy.subsidy_scale is None else policy.subsidy_scale)
    stated = np.zeros(shape)
    replaced = np.full(len(names), policy.subsidy_scale is not None)

    def follow(path: float | Mapping[int, float], areas: slice) -> None:
        start = np.searchsorted(calendar, min(path)) if isinstance(path, Mapping) else 0
        share[start:, areas] = 0.0
        stated[start:, areas] = by_year(path, calendar[start:])[:, None]
        replaced[areas] = True

    if policy.subsidy_usd_per_w is not None:
        follow(policy.subsidy_usd_per_w, slice(None))
    for area, path in zip(areas_with_paths(policy, names), (policy.area_subsidy_usd_per_w or {}).values(), strict=True):
        follow(path, slice(area, area + 1))
    ended = np.outer(calendar > (policy.last_year or np.inf), replaced)
    share[ended] = stated[ended] = 0.0
    stated[years_in_force(policy, calendar)] += policy.add_usd_per_w or 0.0
    scope = scope_of(policy, calendar, names)
    return Schedule(np.where(scope, share, 1.0), np.where(scope, stated, 0.0))
