"""Where a policy's keys apply: its own within its `areas`, under the entries for single states and tracts."""

from collections.abc import Iterable, Mapping

import numpy as np

from solarcompute.arrays import FloatArray, IntArray
from solarcompute.framework.policies import PolicyError, area_positions
from solarcompute.studies.subsidy.model.market import Market
from solarcompute.studies.subsidy.settings import LEVERS, SUBSIDY_KEYS, AnyPolicy, SubsidyPolicy, TractSubsidies, World
from solarcompute.tables.keys import folded

_KEYS = (*LEVERS, *SUBSIDY_KEYS)
_COLUMN_OF_KEY = {key: column for column, key in enumerate(_KEYS)}
_NEARLY_ALL = 0.75  # as a share of the states


def stated_by_tract(market: Market, policy: AnyPolicy) -> dict[str, FloatArray]:
    """Each lever and subsidy, with NaN where the policy leaves it alone."""
    by_state = np.tile(_rows([policy]), (len(market.states), 1))
    _overlay(by_state, _listed_states(market, policy), policy.states.values())
    by_tract = by_state[market.state_of_tract]
    _overlay(by_tract, _listed_tracts(market, policy), _tract_entries(policy).values())
    by_tract[~policy.applies_in(market.states)[market.state_of_tract]] = np.nan
    return dict(zip(_KEYS, by_tract.T, strict=True))


def states_with_entries(market: Market, policy: AnyPolicy) -> IntArray:
    """Under `states` or `tracts`."""
    return np.union1d(_listed_states(market, policy), market.state_of_tract[_listed_tracts(market, policy)])


def named_states(market: Market, policy: AnyPolicy) -> IntArray:
    """Those whose own results are shown: its `areas`, or else the states that it singles out."""
    named = policy.named_areas(market.states)
    if len(named) or not isinstance(policy, SubsidyPolicy):
        return named
    listed = states_with_entries(market, policy)
    return listed if len(listed) <= _NEARLY_ALL * len(market.states) else named


def _rows(entries: Iterable[World]) -> FloatArray:
    rows = []
    for entry in entries:
        row = [np.nan] * len(_KEYS)
        for key, value in entry.numbers().items():
            row[_COLUMN_OF_KEY[key]] = value
        rows.append(row)
    return np.array(rows).reshape(-1, len(_KEYS))


def _overlay(values: FloatArray, positions: IntArray, entries: Iterable[World]) -> None:
    rows = _rows(entries)
    values[positions] = np.where(np.isnan(rows), values[positions], rows)


def _tract_entries(policy: AnyPolicy) -> Mapping[str, TractSubsidies]:
    return policy.tracts if isinstance(policy, SubsidyPolicy) else {}


def _listed_states(market: Market, policy: AnyPolicy) -> IntArray:
    return area_positions(policy, "states", list(policy.states), market.states, "state")


def _listed_tracts(market: Market, policy: AnyPolicy) -> IntArray:
    entries = _tract_entries(policy)
    if not entries:
        return np.zeros(0, dtype=np.int64)
    positions = area_positions(policy, "tracts", list(entries), market.tract_ids, "tract")
    states = market.states[market.state_of_tract[positions]].tolist()
    for (tract, entry), state in zip(entries.items(), states, strict=True):
        if entry.state not in (None, state) and folded(str(entry.state)) != folded(state):
            raise PolicyError(f"tract '{tract}' is not in {entry.state}.", policy.name, "tracts", tract)
    return positions
