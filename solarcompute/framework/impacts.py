"""The table `impacts`: what each policy changes, by area and year, in the same terms in every kind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from solarcompute.arrays import FloatArray, IntArray, TextArray
from solarcompute.estimators.inference.draws import Adjustment, Draws
from solarcompute.framework.policies import ALL_AREAS, BasePolicy

NET_BENEFIT = "net_benefit_usd"
QUANTITIES = (
    "installations",
    "capacity_mw",
    "spending_usd",
    "own_spending_usd",
    "federal_spending_usd",
    "co2e_tonnes",
    "damages_offset_usd",
    "bill_shift_usd",
    NET_BENEFIT,
)
NO_YEAR = -1
DRAWN = "impacts"  # the name under which a draw holds `Impacts.changes`
MOST_AREAS_WITH_INTERVALS = 500  # with more, only totals and named areas get any: every draw holds each row
_ALL = -1

# By quantity: an array by period and area, or by period alone for one that the model cannot split by area.
# Money is as of its own period. Any level of welfare serves for net_benefit_usd, since only its change is shown.
Flows = Mapping[str, FloatArray]
Policy = TypeVar("Policy", bound=BasePolicy)


@dataclass(frozen=True)
class Ledger:
    """The areas and periods of a model. By default it has one period, which is in no year."""

    areas: TextArray = field(default_factory=lambda: np.zeros(0, dtype=str))
    year_of_period: IntArray = field(default_factory=lambda: np.array([NO_YEAR]))
    discounts: FloatArray = field(default_factory=lambda: np.ones(1))  # by period

    @cached_property
    def years(self) -> IntArray:
        return np.setdiff1d(self.year_of_period, [NO_YEAR])

    @cached_property
    def _in_year(self) -> FloatArray:
        """1 or 0, by year and period."""
        return np.asarray(self.years[:, None] == self.year_of_period, dtype=float)

    def weights(self, quantity: str) -> FloatArray:
        """On each period, over the whole horizon."""
        return self.discounts if quantity.endswith("_usd") else np.ones(len(self.discounts))

    def cells(self, named: IntArray) -> tuple[IntArray, IntArray]:
        """Each row's area and year: the total, the total by year, each area, and then the named areas by year."""
        years, areas = self.years, np.arange(len(self.areas))
        area = np.concatenate([np.full(1 + len(years), _ALL), areas, np.repeat(named, len(years))])
        year = np.concatenate([[NO_YEAR], years, np.full(len(areas), NO_YEAR), np.tile(years, len(named))])
        return area.astype(np.int64), year.astype(np.int64)

    def amounts(self, quantity: str, flow: FloatArray, named: IntArray) -> FloatArray:
        """In the order of `cells`. One that is not split by area has only the totals' rows."""
        weights, in_year = self.weights(quantity), self._in_year
        total = flow if flow.ndim == 1 else flow.sum(axis=1)
        parts = [np.atleast_1d(weights @ total), in_year @ total]
        if flow.ndim == 2:
            parts += [weights @ flow, (in_year @ flow[:, named]).T.ravel()]
        return np.concatenate(parts)


@dataclass(frozen=True)
class Effect:
    """One policy's flows, beside the baseline's."""

    baseline: Flows
    flows: Flows
    named: IntArray = field(default_factory=lambda: np.zeros(0, dtype=np.int64))  # the areas that the policy names
    solved_usd_per_w: float | None = None  # for a policy with `solve_for`

    @property
    def quantities(self) -> list[str]:
        """Those that the model gives. One that holds a NaN is not known."""
        given = sorted(self.flows, key=QUANTITIES.index)
        return [name for name in given if np.isfinite(self.flows[name] + self.baseline[name]).all()]


@dataclass(frozen=True)
class Impacts:
    ledger: Ledger
    effects: Mapping[str, Effect]  # by policy, without the baseline

    def tables(self) -> dict[str, pd.DataFrame]:
        """`impacts`, with empty intervals; `solved`; and `policy_areas`."""
        solved = {name: each.solved_usd_per_w for name, each in self.effects.items()}
        solved = {name: usd_per_w for name, usd_per_w in solved.items() if usd_per_w is not None}
        labels = self._labels()
        named = [(name, area) for name, each in self.effects.items() for area in labels[each.named].tolist()]
        return {
            "impacts": self._table(labels),
            "solved": pd.DataFrame(
                {"policy": pd.array(list(solved), "str"), "add_usd_per_w": np.array(list(solved.values()), float)}
            ),
            "policy_areas": pd.DataFrame(named, columns=["policy", "area"], dtype="str"),
        }

    def changes(self) -> FloatArray:
        """What one draw gives under the name `DRAWN`: the change in each row of `impacts` that gets an interval."""
        changes = [np.zeros(0)]
        for effect in self.effects.values():
            rows = self._rows(effect)
            change = rows["value"] - rows["baseline"]
            if len(self.ledger.areas) > MOST_AREAS_WITH_INTERVALS:
                change = change[np.isin(rows["area"], [_ALL, *effect.named])]
            changes.append(change)
        return np.concatenate(changes)

    def _labels(self) -> TextArray:
        """The total's comes last, where the position `_ALL` finds it."""
        areas = self.ledger.areas
        return np.append(np.where(areas == ALL_AREAS, f"{ALL_AREAS} (area)", areas), ALL_AREAS)

    def _rows(self, effect: Effect) -> dict[str, np.ndarray]:
        area, year = self.ledger.cells(effect.named)
        amounts = np.full((2, len(area), len(QUANTITIES)), np.nan)
        for name in effect.quantities:
            before, after = effect.baseline[name], effect.flows[name]
            if name == NET_BENEFIT:
                before, after = np.zeros_like(before), after - before
            for side, flow in enumerate((before, after)):
                values = self.ledger.amounts(name, flow, effect.named)
                amounts[side, : len(values), QUANTITIES.index(name)] = values
        cell, quantity = np.nonzero(~np.isnan(amounts[0]))
        baseline, value = amounts[:, cell, quantity]
        return {"area": area[cell], "year": year[cell], "quantity": quantity, "baseline": baseline, "value": value}

    def _table(self, labels: TextArray) -> pd.DataFrame:
        parts = [self._rows(effect) for effect in self.effects.values()]

        def column(name: str, dtype: type) -> np.ndarray:
            return np.concatenate([np.zeros(0, dtype), *(part[name] for part in parts)])

        policy = np.repeat(np.arange(len(parts)), [len(part["area"]) for part in parts])
        year, baseline, value = column("year", np.int64), column("baseline", float), column("value", float)
        return pd.DataFrame(
            {
                "policy": pd.array(list(self.effects), "str").take(policy),
                "area": pd.array(labels, "str").take(column("area", np.int64)),
                "year": pd.arrays.IntegerArray(year, year == NO_YEAR),
                "quantity": pd.array(QUANTITIES, "str").take(column("quantity", np.int64)),
                "baseline": baseline,
                "value": value,
                "change": value - baseline,
                "change_ci_low": np.nan,
                "change_ci_high": np.nan,
            }
        )


def of_totals_and_named_areas(tables: Mapping[str, pd.DataFrame]) -> np.ndarray:
    """True or false, for each row of `impacts`."""
    impacts, named = tables["impacts"], tables["policy_areas"]
    keys = list(named.columns)  # in a sweep, the swept settings too
    is_named = pd.MultiIndex.from_frame(impacts[keys]).isin(pd.MultiIndex.from_frame(named))
    return np.asarray(is_named | (impacts["area"] == ALL_AREAS))


def impacts_with_intervals(
    tables: Mapping[str, pd.DataFrame], draws: Draws, adjust: Adjustment | None = None
) -> pd.DataFrame:
    """The table `impacts`, from draws that hold `Impacts.changes` under `DRAWN`."""
    impacts = tables["impacts"]
    if not draws.give_intervals or impacts.empty:
        return impacts
    if impacts["area"].nunique() - 1 <= MOST_AREAS_WITH_INTERVALS:
        return draws.attach(impacts, "change", DRAWN, adjust)
    some = draws.attach(impacts[of_totals_and_named_areas(tables)], "change", DRAWN, adjust)
    return impacts.assign(change_ci_low=some["change_ci_low"], change_ci_high=some["change_ci_high"])


def as_solved(policies: Sequence[Policy], tables: Mapping[str, pd.DataFrame]) -> list[Policy]:
    """The policies as they would be enacted. Draws hold a solved addition fixed, and show what it then brings."""
    return with_additions(policies, dict(tables["solved"].itertuples(index=False)))


def with_additions(policies: Sequence[Policy], usd_per_w: Mapping[str, float]) -> list[Policy]:
    return [policy.adding(usd_per_w[policy.name]) if policy.name in usd_per_w else policy for policy in policies]
