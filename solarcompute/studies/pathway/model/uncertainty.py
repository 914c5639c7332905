"""Quasi-random draws of the disputed inputs, what policies bring in each, and the path that does best on average."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy
from pydantic import ValidationError

from solarcompute.arrays import Bundle, FloatArray, IntArray
from solarcompute.errors import NumericalError
from solarcompute.estimators.inference.resampling import keyed_stream
from solarcompute.framework.impacts import DRAWN
from solarcompute.studies.pathway.model.economy import Economy
from solarcompute.studies.pathway.model.equilibrium import solve
from solarcompute.studies.pathway.model.fitted import PathwayModel
from solarcompute.studies.pathway.model.planner import Limits, Optimum, first_guess, optimise
from solarcompute.studies.pathway.model.worlds import Enacted, World, Worlds
from solarcompute.studies.pathway.settings import BUDGET, NUMBERS, SCALED_COLUMNS, PathwayPolicy, Range

TOLERANCE = 1e-5  # dollars a watt, far below what the ranges leave open
_PRICE_TOLERANCE = 1e-9
_MOST_HEDGING_DRAWS = 256
_MOST_HEDGING_CELLS = 30_000_000


@dataclass(frozen=True)
class Design:
    """The inputs are in the order of their names, so the order in a job file changes no draw."""

    model: PathwayModel
    policy: PathwayPolicy | None  # that each draw solves again
    ranges: Mapping[str, Range]

    def own_value(self, name: str) -> Any:
        if name in SCALED_COLUMNS:
            return 1.0
        if name == BUDGET:
            return None if self.policy is None else self.policy.budget_usd
        assumptions = self.model.assumptions
        value = assumptions.value_of(name)
        unset = {
            "households.discount_rate": assumptions.discount_rate,
            "installers.learning_exponent": 0.0,
            "manufacturers.innovation_usd_per_w": 0.0,
        }
        return unset.get(name) if value is None else value

    def ranks(self, seed: int, count: int) -> FloatArray:
        """By draw and input: a scrambled Sobol sequence, so that more draws extend the same ones."""
        from scipy.stats import qmc  # slow to import

        sequence = qmc.Sobol(len(self.ranges), rng=keyed_stream(seed))
        return np.asarray(sequence.random_base2(max(count - 1, 1).bit_length())[:count].clip(1e-9, 1 - 1e-9))

    def values(self, ranks: FloatArray) -> FloatArray:
        """As the ranges state them, which is a factor for one that scales."""
        columns = [
            _quantiles(each, 1.0 if each.scales else self.own_value(name), own)
            for (name, each), own in zip(self.ranges.items(), ranks.T, strict=True)
        ]
        return np.column_stack(columns)

    def setting(self, name: str, value: float) -> Any:
        """A normal's tails are held within what the setting or the column allows."""
        own = self.own_value(name)
        if self.ranges[name].scales and isinstance(own, dict):
            return {year: max(each * value, 0.0) for year, each in own.items()}
        value = float(np.clip(value * own if self.ranges[name].scales else value, *NUMBERS[name]))
        if name in SCALED_COLUMNS:
            return float(np.clip(value, *self.model.places.factor_limits(name)))
        return round(value) if name == "panel.lifetime_years" else value

    def case(self, values: FloatArray) -> tuple[Worlds, float | None]:
        """One draw's model, and its budget if that has a range."""
        changes = {name: self.setting(name, value) for name, value in zip(self.ranges, values.tolist(), strict=True)}
        budget_usd = changes.pop(BUDGET, None)
        return Worlds(self.model, changes, _PRICE_TOLERANCE), budget_usd

    @property
    def limits(self) -> Limits:
        assert self.policy is not None
        return self.model.limits(self.policy)

    @property
    def varies_model(self) -> bool:
        """A budget changes only the best path, and not what a given path brings."""
        return bool(self.ranges.keys() - {BUDGET})

    @property
    def hedging_draws(self) -> int:
        """Their economies are all held in memory."""
        return int(
            np.clip(_MOST_HEDGING_CELLS // (self.model.years * len(self.model.places.names)), 2, _MOST_HEDGING_DRAWS)
        )


@dataclass(frozen=True)
class KeptDraws:
    """The draws that succeeded in a run, as a what-if needs them."""

    ranges_json: str
    numbers: IntArray
    values: FloatArray  # by draw and input

    @classmethod
    def of(cls, design: Design, values: FloatArray, numbers: IntArray) -> "KeptDraws":
        ranges = {name: each.model_dump() for name, each in design.ranges.items() if name != BUDGET}
        return cls(json.dumps(ranges), numbers, values[numbers][:, [name in ranges for name in design.ranges]])

    def design(self, model: PathwayModel) -> Design:
        return Design(model, None, {name: Range(**each) for name, each in json.loads(self.ranges_json).items()})


def _quantiles(given: Range, peak: float, ranks: FloatArray) -> FloatArray:
    low = given.low
    high = given.high
    scores = scipy.special.ndtri(ranks) / scipy.special.ndtri(0.975)
    match given.shape:
        case "uniform":
            return low + (high - low) * ranks
        case "triangular":
            rising = (high - low) * (peak - low) * ranks
            falling = (high - low) * (high - peak) * (1 - ranks)
            return np.where(ranks * (high - low) < peak - low, low + np.sqrt(rising), high - np.sqrt(falling))
        case "normal":
            return np.asarray((low + high) / 2 + (high - low) / 2 * scores)
    return np.asarray(low * (high / low) ** ((1 + scores) / 2))


def hedge(design: Design, values: FloatArray, start: FloatArray) -> Optimum:
    """The one path with the highest mean welfare over these draws. Those without an equilibrium are left out."""
    economies: list[Economy] = []
    for row in values:
        try:
            economy = _drawn_world(design.case(row)[0], {}).model.economy
            solve(economy, start, tolerance=1e-3)
        except NumericalError:  # `solve_draw` meets the same draw, and counts it
            continue
        economies.append(economy)
    if not economies:
        raise NumericalError("No draw has an equilibrium.")
    return optimise(economies, design.limits, start, TOLERANCE)


def _drawn_world(worlds: Worlds, assumptions: Mapping[str, Any]) -> World:
    try:
        return worlds.under(assumptions)
    except ValidationError as error:
        raise NumericalError(f"The drawn values contradict each other: {error.errors()[0]['msg']}") from None


def solve_draw(design: Design, policies: Sequence[Enacted], values: FloatArray) -> Bundle:
    """What each policy changes in one draw. If the design has a policy, also the draw's own best path."""
    worlds, budget_usd = design.case(values)
    changes = [np.zeros(0)]
    welfare_usd = []
    for policy in policies:
        world = _drawn_world(worlds, policy.assumptions)
        at = world.equilibrium(policy.schedule)
        changes.append(world.impacts(policy, at).changes())
        welfare_usd.append(at.welfare_usd)
    found = {DRAWN: np.concatenate(changes)} if design.varies_model else {}
    if design.policy is None:
        return found
    limits = design.limits if budget_usd is None else replace(design.limits, budget_usd=budget_usd)
    return found | _best_path(_drawn_world(worlds, {}), limits) | {"welfare_usd": np.array(welfare_usd)}


def _best_path(world: World, limits: Limits) -> Bundle:
    economy = world.model.economy
    best = optimise([economy], limits, first_guess(economy), TOLERANCE)
    if not best.converged:
        raise NumericalError("The best path did not converge.")
    at = solve(economy, best.subsidy_usd_per_w, tolerance=_PRICE_TOLERANCE)
    return {
        "path": economy.means(best.subsidy_usd_per_w),
        "first_year": best.subsidy_usd_per_w[0].copy(),
        "too_high": economy.today_usd_per_w > best.subsidy_usd_per_w[0] + 1e-3,
        "fiscal_cost_usd": np.array(at.fiscal_cost_usd),
        "best_welfare_usd": np.array(at.welfare_usd),
        "baseline_welfare_usd": np.array(world.baseline.welfare_usd),
    }


def variance_shares(ranks: FloatArray, outcome: FloatArray) -> FloatArray:
    """First-order Sobol indices, from a sum of polynomials in the ranks. What is left is due to interactions."""
    count, inputs = ranks.shape
    degree = int(np.clip(count // (10 * inputs), 1, 4))
    basis = np.polynomial.legendre.legvander(2 * ranks - 1, degree)[:, :, 1:]
    basis = basis - basis.mean(axis=0)
    slopes = np.linalg.lstsq(basis.reshape(count, -1), outcome - outcome.mean())[0].reshape(inputs, degree)
    varies = outcome.std() > TOLERANCE
    return np.asarray((basis * slopes).sum(axis=2).var(axis=0) / outcome.var()) if varies else np.zeros(inputs)
