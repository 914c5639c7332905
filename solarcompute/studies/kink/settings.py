"""The kink job's settings and input table."""

import datetime
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from solarcompute.framework.policies import BasePolicy
from solarcompute.framework.settings import JobSettings, check_names
from solarcompute.framework.systems import SYSTEM_SIZE
from solarcompute.sections import REQUIRED, Section, refusal, setting
from solarcompute.tables.schema import Column, Schema

OBSERVED = "observed"
LINEAR = "optimal_linear"
NONLINEAR = "optimal_nonlinear"
HYPOTHETICAL = "intensive_hypothetical"
REAL = "intensive_real"
BRACKETS = "optimal_{}_brackets"
INSTALLATIONS = Schema(
    "installations", (replace(SYSTEM_SIZE, blanks=False, at_least=None, above=0), Column("date", "date", optional=True))
)
_MODEL_MONEY = "first-rate payments for a kW"
_NO_DOLLARS = (
    "the schedule's rates may be in any unit, such as cents a kWh, so the model has no dollars a watt. Give the new "
    "rates as a `schedule`, or use `hold_capacity` to find the rates that bring today's capacity."
)


class Bracket(Section):
    from_kw: float = setting(REQUIRED, "The size at which the bracket starts.", "kW", ge=0, essential=True)
    rate: float = setting(REQUIRED, "The payment for each further kW.", "any money a kW", gt=0, essential=True)
    drop: float = setting(0.0, "A notch: how much the payment falls just above from_kw.", "the rate's money")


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
    at_kw: float = setting(REQUIRED, "A threshold of the schedule.", "kW", gt=0)
    window_kw: Range | None = setting(
        None, "The sizes at which those who bunch end up. By default 0.9 to 1.05 times the threshold.", "kW"
    )
    bandwidth_kw: Range | None = setting(
        None, "The sizes that are fitted. By default 0.35 to 2.83 times the threshold, clear of the others.", "kW"
    )
    order: Order = setting(2, "The order of the polynomial for the log density.", "count")
    hole_to_kw: float | None = setting(
        None, "The size above a notch at which the fitted bins resume. By default it is found by fitting.", "kW", gt=0
    )
    bandwidths_kw: tuple[Range, ...] = setting((), "Candidate bandwidths, chosen by mean squared error.", "kW")
    orders: tuple[Order, ...] = setting((), "Candidate orders, chosen by mean squared error.", "count")
    untreated_at_kw: float | None = setting(
        None, "Measures each candidate's bias on the sizes around this one, in place of earlier years.", "kW", gt=0
    )
    placebos_kw: tuple[Annotated[float, Field(gt=0)], ...] = setting((), "Placebos to add to the automatic ones.", "kW")


class Calibration(Section):
    """Money is in the first bracket's payment for one kW, as in the paper's Table E1."""

    elasticity: float = setting(REQUIRED, "The intensive elasticity: of size, to the rate.", "elasticity", gt=0)
    fixed_cost_mean: float = setting(REQUIRED, "The mean of adopters' fixed costs.", _MODEL_MONEY)
    fixed_cost_sd: float = setting(REQUIRED, "The standard deviation of adopters' fixed costs.", _MODEL_MONEY, gt=0)
    log_density_lower: tuple[float, float, float] = setting(
        REQUIRED, "The log density of types up to join_kw: its terms in 1, log type and its square.", "log systems a kW"
    )
    log_density_upper: tuple[float, float] = setting(
        REQUIRED, "The log density of types above join_kw: its terms in 1 and log type.", "log systems a kW"
    )
    join_kw: float = setting(REQUIRED, "The type at which the two densities meet.", "kW", gt=0)
    min_kw: float = setting(REQUIRED, "The smallest observed size.", "kW", gt=0)
    max_kw: float = setting(REQUIRED, "The largest observed size.", "kW", gt=0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max_kw <= self.min_kw:
            raise refusal("should be above min_kw.", "max_kw")
        return self


class Calibrating(Section):
    fixed_cost_sd: float | None = setting(
        None, "The standard deviation of fixed costs. By default from the first and last kinks.", _MODEL_MONEY, gt=0
    )
    lower_kw: Range | None = setting(
        None, "The sizes that give the density of small types. By default 1/60 to 0.7 of the first threshold.", "kW"
    )
    upper_kw: Range | None = setting(
        None, "The sizes that give the density of large types. By default 1.05 to 4 times the last threshold.", "kW"
    )


class NewKink(Section):
    at_kw: float = setting(REQUIRED, "The size at which the rate changes.", "kW", gt=0)
    ratio: float = setting(REQUIRED, "Multiplies every rate above that size.", "factor", gt=0)


class TariffPolicy(BasePolicy):
    without_meaning: ClassVar[dict[str, str]] = {
        "areas": "the model is of one market, with no areas. Run the job on one area's installations.",
        "add_usd_per_w": _NO_DOLLARS,
        "solve_for": _NO_DOLLARS,
    }

    schedule: Brackets | None = setting(None, "Brackets that replace the observed ones, in the same money.")
    new_kink: NewKink | None = setting(None, "A further kink in the schedule.")
    hold_capacity: bool = setting(False, "Scales the schedule so that it brings the observed capacity.")
    range_kw: Range | None = setting(
        None, "Also reports the change in the capacity of adopters whose sizes now lie in this range.", "kW"
    )

    @model_validator(mode="after")
    def _has_its_own_name(self) -> Self:
        if self.name in (OBSERVED, HYPOTHETICAL, REAL) or self.name.startswith("optimal_"):
            raise refusal(f"'{self.name}' is kept for the job's own policies.", "name")
        return self

    @property
    def is_scaled(self) -> bool:
        """Rates that the policy states, or that hold capacity, stand whatever `subsidy_scale` is."""
        return self.schedule is None and not self.hold_capacity


class TariffPolicies(Section):
    policies: tuple[TariffPolicy, ...] = setting((), "Your own schedules.")

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies")
        return self


class KinkSettings(TariffPolicies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("installations",)

    schedule: Brackets = setting(REQUIRED, "The observed brackets, from 0 kW up.", essential=True)
    kinks: tuple[Kink, ...] | None = setting(
        None, "The thresholds to estimate. By default each that has enough systems.", min_length=1
    )
    treated_from: datetime.date | None = setting(
        None, "The first day of the schedule. Earlier systems serve as untreated data.", essential=True
    )
    treated_to: datetime.date | None = setting(None, "The last day of the schedule. Later systems are left out.")
    by_year: bool = setting(False, "Also estimates each year separately.")
    estimator: Literal["heaping", "plain"] = setting(
        "heaping", "`plain` is the paper's estimator, which allows for neither heaping nor dispersion."
    )
    calibration: Calibration | None = setting(None, "The model's parameters, given in place of data.")
    calibrating: Calibrating = setting(Calibrating(), "How the model is calibrated to the estimates.")
    rent_weight: float = setting(0.0, "The planner's weight on adopters' rents.", "share", ge=0, le=1)
    brackets: tuple[Annotated[int, Field(ge=2, le=8)], ...] = setting(
        (2, 3), "The numbers of brackets for which to find the best schedule.", "count"
    )
    grid_points: int = setting(1000, "The cells into which types are divided.", "count", ge=100, le=100_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        thresholds = [bracket.from_kw for bracket in self.schedule[1:]]
        for index, kink in enumerate(self.kinks or ()):
            if kink.at_kw not in thresholds or kink.at_kw in [each.at_kw for each in (self.kinks or ())[:index]]:
                raise refusal(
                    f"list each threshold of the schedule at most once: {thresholds}.", "kinks", index, "at_kw"
                )
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        if self.calibration is None:
            return None if given else "the table 'installations' is missing. A `calibration` can stand in for it."
        return "`calibration` skips estimation, so it takes no inputs." if given else None
