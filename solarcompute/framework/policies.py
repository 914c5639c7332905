"""The keys that a policy has in every kind, and the areas that it names."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from solarcompute.arrays import IntArray, TextArray
from solarcompute.caveats import Caveat, caution
from solarcompute.errors import some_of, suggest
from solarcompute.framework.settings import SettingError
from solarcompute.sections import Section, refusal, setting
from solarcompute.tables.keys import folded
from solarcompute.tables.places import state_code

DEFAULT_NAME = "whatif"
ALL_AREAS = "all"
MOST_USD_PER_W = 50.0
_MOST_SUGGESTED = 500


def _as_list(given: Any) -> Any:
    """One name may stand alone, and a table's cell lists several with commas or semicolons."""
    if isinstance(given, str):
        given = [name.strip() for name in re.split(r"[;,]", given) if name.strip()]
    if isinstance(given, list) and [str(name).lower() for name in given] == [ALL_AREAS]:
        return [ALL_AREAS]
    return [given] if isinstance(given, int) else given


Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
Level = Annotated[float, Field(ge=0)] | Literal["baseline"]


class Target(Section):
    """A level in the policy's areas and years. `baseline` stands for the level there under today's policy."""

    installations: Level | None = setting(None, "The systems to reach.", "systems")
    spending_usd: Level | None = setting(None, "The areas' own spending to reach, as a present value.", "$")
    spending_usd_per_year: Level | None = setting(
        None, "The areas' own spending to reach, as an undiscounted mean.", "$ a year"
    )

    @model_validator(mode="before")
    @classmethod
    def _has_a_level(cls, given: Any) -> Any:
        if isinstance(given, str):
            raise refusal("give the level too, as in {installations: 5000} or {installations: baseline}.")
        return given

    @model_validator(mode="after")
    def _only_one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise refusal(f"give exactly one of {', '.join(Target.model_fields)}.")
        return self

    @property
    def key(self) -> str:
        return next(iter(self.model_dump(exclude_none=True)))

    @property
    def level(self) -> float | str:
        level: float | str = getattr(self, self.key)
        return level


class BasePolicy(Section):
    """Each kind's policy adds its own keys to these."""

    # Why this kind's model can make nothing of a shared key, by its dotted name.
    without_meaning: ClassVar[dict[str, str]] = {}

    name: str = setting(DEFAULT_NAME, "The policy's name in every table.", min_length=1, essential=True)
    areas: Names | None = setting(None, "Where the policy applies. Everywhere by default.", essential=True)
    subsidy_scale: float | None = setting(None, "Multiplies today's subsidies.", "factor", ge=0, essential=True)
    add_usd_per_w: float | None = setting(
        None, "Paid by the areas, on top of today's subsidies.", "$ a watt", ge=0, le=MOST_USD_PER_W, essential=True
    )
    solve_for: Target | None = setting(None, "Varies add_usd_per_w until one level holds.")

    @model_validator(mode="before")
    @classmethod
    def _every_key_has_a_meaning(cls, given: Any) -> Any:
        for dotted, why in cls.without_meaning.items():
            value = given
            for key in dotted.split("."):
                value = value.get(key) if isinstance(value, dict) else None
            if value is not None:
                raise refusal(f"this key has no meaning in this kind of job: {why}", *dotted.split("."))
        return given

    @model_validator(mode="after")
    def _names_an_area(self) -> Self:
        if self.areas == ():
            raise refusal("name at least one area, or leave this out for everywhere.", "areas")
        return self

    @property
    def names_areas(self) -> bool:
        return self.areas not in (None, (ALL_AREAS,))

    @property
    def adds(self) -> bool:
        return self.add_usd_per_w is not None or self.solve_for is not None

    def adding(self, usd_per_w: float) -> Self:
        """With this addition, and nothing left to solve for."""
        return self.model_copy(update={"add_usd_per_w": float(usd_per_w), "solve_for": None})

    def named_areas(self, known: TextArray) -> IntArray:
        """The positions of the areas that it names, in order. There are none if it applies everywhere."""
        if self.areas is None or not self.names_areas:
            return np.zeros(0, dtype=np.int64)
        # A name with a comma in it, such as "Kern, CA", was split if it stood alone.
        whole = ", ".join(self.areas)
        names = [whole] if whole in known else self.areas
        return np.unique(area_positions(self, "areas", names, known))

    def applies_in(self, known: TextArray) -> np.ndarray:
        """True or false, for each of the known areas."""
        named = self.named_areas(known)
        return np.isin(np.arange(len(known)), named) if len(named) else np.ones(len(known), dtype=bool)


class PolicyError(SettingError):
    """A policy that this model cannot evaluate. `keys` lead to the fault, and the service adds the file and line."""

    def __init__(self, cause: str, policy: str = "", *keys: str | int) -> None:
        super().__init__(cause, *keys)
        self.policy = policy


def area_positions(
    policy: BasePolicy, key: str, names: Sequence[str], known: TextArray, noun: str = "area"
) -> IntArray:
    """Where each name under this key stands among the known ones, whatever its case, and for a state, its spelling."""
    exact = {name: position for position, name in enumerate(known.tolist())}
    positions = [exact.get(name, -1) for name in names]
    if -1 in positions:
        by_meaning = {folded(state_code(name)): position for name, position in exact.items()}
        positions = [exact.get(name, by_meaning.get(folded(state_code(name)), -1)) for name in names]
    if -1 in positions:
        unknown = names[positions.index(-1)]
        cause = f"the run has no {noun} '{unknown}'. {suggest(unknown, known[:_MOST_SUGGESTED].tolist())}"
        raise PolicyError(cause, policy.name, key, *([] if key == "areas" else [unknown]))
    found = np.array(positions, dtype=np.int64)
    if key != "areas" and len(set(positions)) < len(set(names)):
        raise PolicyError(
            f"it names {known[np.bincount(found).argmax()]} twice, in different spellings.", policy.name, key
        )
    return found


def outside_areas_warnings(policy: BasePolicy, with_entries: IntArray, known: TextArray) -> list[Caveat]:
    """For a policy that gives some places values of their own."""
    outside = known[with_entries[~policy.applies_in(known)[with_entries]]]
    text = f"The entries of '{policy.name}' for {some_of(outside)} have no effect, being outside its `areas`."
    return [caution("outside_areas", text)] if len(outside) else []


def above_price_warning(policy: str, areas: TextArray) -> Caveat:
    text = (
        f"Under '{policy}', the addition alone exceeds the price of a system in {some_of(areas)}. That is far to "
        "extrapolate. Is add_usd_per_w in dollars a watt?"
    )
    return caution("rebate_above_price", text)
