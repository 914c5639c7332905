"""The kink job's settings and input table."""

import datetime
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from solarcompute.framework.settings import JobSettings, check_names
from solarcompute.framework.systems import SYSTEM_SIZE
from solarcompute.sections import Section, refusal
from solarcompute.tables.schema import Column, Schema

OBSERVED, LINEAR, NONLINEAR = "observed", "optimal_linear", "optimal_nonlinear"
HYPOTHETICAL, REAL, BRACKETS = "intensive_hypothetical", "intensive_real", "optimal_{}_brackets"
INSTALLATIONS = Schema(
    "installations", (replace(SYSTEM_SIZE, blanks=False, at_least=None, above=0), Column("date", "date", optional=True))
)


class Bracket(Section):
    from_kw: float = Field(ge=0)
    rate: float = Field(gt=0)
    drop: float = 0.0  # a notch: how much the payment falls just above from_kw


def _ordered(brackets: tuple[Bracket, ...]) -> tuple[Bracket, ...]:
    if not brackets or brackets[0].from_kw != 0:
        raise refusal("the first bracket must have from_kw: 0.")
    for index in range(1, len(brackets)):
        if brackets[index].from_kw <= brackets[index - 1].from_kw:
            raise refusal("brackets must rise.", index, "from_kw")
    return brackets


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 < ends[0] < ends[1]:
        raise refusal("give [low, high], both above zero.")
    return ends


Brackets = Annotated[tuple[Bracket, ...], AfterValidator(_ordered)]
Range = Annotated[tuple[float, float], AfterValidator(_rising)]
Order = Annotated[int, Field(ge=1, le=6)]


class Kink(Section):
    at_kw: float = Field(gt=0)
    window_kw: Range | None = None
    bandwidth_kw: Range | None = None
    order: Order = 2
    hole_to_kw: float | None = Field(None, gt=0)
    bandwidths_kw: tuple[Range, ...] = ()
    orders: tuple[Order, ...] = ()
    untreated_at_kw: float | None = Field(None, gt=0)
    placebos_kw: tuple[Annotated[float, Field(gt=0)], ...] = ()


class Calibration(Section):
    """Money is in the first bracket's payment for one kW, as in the paper's Table E1."""

    elasticity: float = Field(gt=0)
    fixed_cost_mean: float
    fixed_cost_sd: float = Field(gt=0)
    log_density_lower: tuple[float, float, float]
    log_density_upper: tuple[float, float]
    join_kw: float = Field(gt=0)
    min_kw: float = Field(gt=0)
    max_kw: float = Field(gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_kw <= self.min_kw:
            raise refusal("should be above min_kw.", "max_kw")
        return self


class Calibrating(Section):
    fixed_cost_sd: float | None = Field(None, gt=0)
    lower_kw: Range | None = None
    upper_kw: Range | None = None


class NewKink(Section):
    at_kw: float = Field(gt=0)
    ratio: float = Field(gt=0)


class Policy(Section):
    name: str = Field("whatif", min_length=1)
    schedule: Brackets | None = None
    new_kink: NewKink | None = None
    hold_capacity: bool = False
    range_kw: Range | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name in (OBSERVED, HYPOTHETICAL, REAL) or self.name.startswith("optimal_"):
            raise refusal(f"'{self.name}' is kept for the job's own policies.", "name")
        if self.schedule is None and self.new_kink is None:
            raise refusal("give a `schedule`, a `new_kink` or both.")
        return self


class KinkSettings(JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("installations",)

    schedule: Brackets
    kinks: tuple[Kink, ...] | None = Field(None, min_length=1)
    treated_from: datetime.date | None = None
    treated_to: datetime.date | None = None
    by_year: bool = False
    estimator: Literal["heaping", "plain"] = "heaping"
    calibration: Calibration | None = None
    calibrating: Calibrating = Calibrating()
    rent_weight: float = Field(0.0, ge=0, le=1)
    brackets: tuple[Annotated[int, Field(ge=2, le=8)], ...] = (2, 3)
    grid_points: int = Field(1000, ge=100, le=100_000)
    policies: tuple[Policy, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        thresholds = [bracket.from_kw for bracket in self.schedule[1:]]
        for index, kink in enumerate(self.kinks or ()):
            if kink.at_kw not in thresholds or kink.at_kw in [each.at_kw for each in (self.kinks or ())[:index]]:
                raise refusal(
                    f"list each threshold of the schedule at most once: {thresholds}.", "kinks", index, "at_kw"
                )
        check_names([policy.name for policy in self.policies], "policies")
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        if self.calibration is None:
            return None if given else "the table 'installations' is missing. A `calibration` can stand in for it."
        return "`calibration` skips estimation, so it takes no inputs." if given else None
