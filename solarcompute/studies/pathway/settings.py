"""The pathway job's settings and input tables."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, model_validator

from solarcompute.errors import suggest
from solarcompute.framework.settings import BASELINE, JobSettings, check_names
from solarcompute.sections import Section, refusal
from solarcompute.tables.schema import Column, Schema

NO_SUBSIDIES, HEDGED = "no_subsidies", "best_on_average"
RUNS = {f"{kind}_run": kind for kind in ("subsidy", "dispatch", "hurdle", "installers", "innovation")}
Year = Annotated[int, Field(ge=1900, le=2500)]
Dollars = Annotated[float, Field(ge=0)]
DollarsPerWatt = Annotated[float, Field(ge=0, le=50)]
_NOT_CENTS = "Is it in cents? Give dollars."


def kwh_price(name: str, optional: bool = False) -> Column:
    return Column(name, optional=optional, blanks=optional, at_least=0, at_most=2, unit_hint=_NOT_CENTS)


AREAS = Schema(
    "areas",
    (
        Column("area", "text"),
        Column("region", "text", optional=True),
        Column("households", above=0),
        Column("installed_mw", at_least=0),
        Column("added_mw", at_least=0),
        Column("system_kw", above=0, at_most=1000, typical=(1, 50), unit_hint="Is it in watts?"),
        Column("kwh_per_kw_year", at_least=100, at_most=3500, unit_hint="Give a year's kWh from one kW."),
        Column("price_usd_per_w", above=0, at_most=50, unit_hint="Is it in cents, or for a kilowatt?"),
        Column("subsidy_usd_per_w", at_least=0, at_most=50, unit_hint="Is it in cents, or for a kilowatt?"),
        kwh_price("electricity_usd_per_kwh"),
        kwh_price("avoided_usd_per_kwh", optional=True),
    ),
    key=("area",),
)
DAMAGES = Schema(
    "damages",
    (
        Column("area", "text"),
        Column("year", at_least=1900, at_most=2500),
        Column("usd_per_mwh", typical=(0.2, 1000), unit_hint="Is it for a kWh, or in cents?"),
        Column("co2e_kg_per_mwh", optional=True, typical=(5, 2000), unit_hint="Is it in tonnes, or in grams?"),
    ),
    key=("area", "year"),
)
ALL_DAMAGES = "damages.all"
# The columns that a range can scale.
SCALED_COLUMNS = (
    *(f"areas.{column.name}" for column in AREAS.columns if column.kind == "number"),
    *("damages.usd_per_mwh", "damages.co2e_kg_per_mwh", ALL_DAMAGES),
)


class Panel(Section):
    lifetime_years: int = Field(25, ge=1, le=100)  # as in Colas and Saulnier, like the loss
    yearly_loss: float = Field(0.005, ge=0, le=0.2)


class Households(Section):
    sigma_usd: float | None = Field(None, ge=100)
    price_elasticity: float | None = Field(None, le=-0.01)
    discount_rate: float | None = Field(None, ge=0, le=1)  # the planner's by default
    foresight: bool = True

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if self.sigma_usd is not None and self.price_elasticity is not None:
            raise refusal("give sigma_usd or price_elasticity, not both.", "price_elasticity")
        return self


class Installers(Section):
    learning_exponent: float | None = Field(None, ge=-2, le=0)  # none by default
    spillover: float = Field(0.5, ge=0, le=1)
    yearly_change: float = Field(0.0, ge=-0.5, le=0.1)


class Manufacturers(Section):
    hardware_usd_per_w: float = Field(0.35, ge=0)  # modules in 2022, like the world's capacity
    learning_exponent: float = Field(0.0, ge=-2, le=0)
    cumulative_gw: float = Field(1073.0, gt=0)
    yearly_change: float = Field(0.0, ge=-0.5, le=0.1)
    innovation_usd_per_w: float | None = Field(None, ge=0, le=50)
    innovation_home_share: float = Field(0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _counted_once(self) -> Self:
        if self.learning_exponent and self.innovation_usd_per_w:
            cause = (
                "the experience curve already includes induced innovation. Set learning_exponent to 0, or drop this."
            )
            raise refusal(cause, "innovation_usd_per_w")
        return self


class Elsewhere(Section):
    added_gw: float = Field(340.0, ge=0)  # the world's additions in 2023, less American homes'
    growth: float = Field(0.02, ge=-0.5, le=0.3)
    price_usd_per_w: float = Field(0.9, gt=0)
    elasticity: float = Field(-1.5, ge=-10, le=0)
    surplus_weight: float = Field(1.0, ge=0, le=10)
    benefit_usd_per_w: float = Field(0.0, ge=-50, le=50)


class AvoidedCost(Section):
    between: tuple[str, str] = ("avoided_usd_per_kwh", "electricity_usd_per_kwh")  # columns of `areas`
    position: float = Field(0.0, ge=0, le=1)  # 0 is the first column and 1 the second


class FromRuns(Section):
    added_share: float = Field(0.16, gt=0, le=2)  # a year's additions over the stock: American homes' in 2022
    market: str | None = None
    beliefs: Literal["lasting", "temporary"] = "lasting"


class Policy(Section):
    """A path to optimise, or with `subsidy_usd_per_w` or `subsidy_scale`, one to evaluate."""

    name: str = Field("whatif", min_length=1)
    level: Literal["area", "national"] | None = None
    budget_usd: float | None = Field(None, ge=0)
    never_rises: bool = False
    ceiling_usd_per_w: float | None = Field(None, gt=0)
    last_year: Year | None = None
    subsidy_usd_per_w: DollarsPerWatt | Annotated[dict[Year, DollarsPerWatt], Field(min_length=1)] | None = None
    subsidy_scale: float | None = Field(None, ge=0, le=20)  # of today's

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name in (BASELINE, NO_SUBSIDIES, HEDGED):
            raise refusal(f"'{self.name}' is kept for the job's own policies.", "name")
        if self.subsidy_usd_per_w is not None and self.subsidy_scale is not None:
            raise refusal("give subsidy_usd_per_w or subsidy_scale, not both.", "subsidy_scale")
        chosen = [
            name
            for name in ("level", "budget_usd", "never_rises", "ceiling_usd_per_w")
            if getattr(self, name) is not None and getattr(self, name) is not False
        ]
        if chosen and not self.is_optimised:
            raise refusal("this limits a path that is optimised, and this policy gives its own.", chosen[0])
        if self.is_optimised and self.last_year is not None and not chosen:
            raise refusal(
                "add `level: area` for the best path that ends then, or `subsidy_scale: 1` to end today's.", "last_year"
            )
        return self

    @property
    def is_optimised(self) -> bool:
        return self.subsidy_usd_per_w is None and self.subsidy_scale is None


class Policies(Section):
    policies: tuple[Policy, ...] = (Policy(name="best", level="area"),)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies")
        return self


class Range(Section):
    """`triangular` peaks at the job's own value. For `normal` and `lognormal`, the ends enclose 95%."""

    low: float
    high: float
    shape: Literal["uniform", "triangular", "normal", "lognormal"] = "uniform"
    scales: bool = False  # the ends multiply the job's value

    @model_validator(mode="before")
    @classmethod
    def _from_two_ends(cls, given: Any) -> Any:
        return {"low": given[0], "high": given[1]} if isinstance(given, list | tuple) and len(given) == 2 else given

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not self.low < self.high:
            raise refusal("give the low end first.")
        if self.shape == "lognormal" and self.low * self.high <= 0:
            raise refusal("a lognormal range cannot include zero.")
        return self


class Uncertainty(Section):
    draws: int | None = Field(None, ge=0, le=100_000)  # 512 by default, if anything has a range
    policy: str | None = None  # the first optimised one by default
    ranges: dict[str, Range] = Field(default_factory=dict)


class Assumptions(Section):
    """Every number of the model that is not in a table."""

    discount_rate: float = Field(0.02, ge=0, le=0.5)
    cost_of_funds: float = Field(0.0, ge=0, le=5)
    carbon_usd_per_tonne: Dollars | Annotated[dict[Year, Dollars], Field(min_length=1)] = 51.0  # as in `subsidy`
    panel: Panel = Panel()
    households: Households = Households()
    installers: Installers = Installers()
    manufacturers: Manufacturers = Manufacturers()
    elsewhere: Elsewhere = Elsewhere()
    avoided_cost: AvoidedCost = AvoidedCost()

    @model_validator(mode="after")
    def _hardware_is_part_of_a_system(self) -> Self:
        if self.elsewhere.price_usd_per_w < self.manufacturers.hardware_usd_per_w:
            raise refusal(
                "a system cannot cost less than manufacturers.hardware_usd_per_w.", "elsewhere", "price_usd_per_w"
            )
        return self

    def value_of(self, dotted: str) -> Any:
        *section, name = dotted.split(".")
        return getattr(getattr(self, section[0]) if section else self, name)

    def changed(self, values: Mapping[str, Any]) -> "Assumptions":
        """By dotted name, and validated."""
        tree = self.model_dump(include=set(Assumptions.model_fields))
        for dotted, value in values.items():
            *section, name = dotted.split(".")
            (tree[section[0]] if section else tree)[name] = value
        return Assumptions.model_validate(tree)


def _numbers(model: type[Section], prefix: str = "") -> dict[str, tuple[float, float]]:
    found: dict[str, tuple[float, float]] = {}
    for name, field in model.model_fields.items():
        if isinstance(field.default, Section):
            found |= _numbers(type(field.default), f"{name}.")
        elif {float, int, Dollars} & {field.annotation, *get_args(field.annotation)}:
            bounds = {
                key: getattr(rule, key) for rule in field.metadata for key in ("gt", "ge", "le") if hasattr(rule, key)
            }
            least = bounds["gt"] + 1e-9 if "gt" in bounds else bounds.get("ge", -float("inf") if bounds else 0.0)
            found[prefix + name] = (least, bounds.get("le", float("inf")))
    return found


BUDGET = "budget_usd"  # of the policy that the draws solve
# Each number that may have a range, with its least and greatest value. A column's range is a factor.
NUMBERS = _numbers(Assumptions) | {BUDGET: (0.0, float("inf"))} | dict.fromkeys(SCALED_COLUMNS, (1e-9, float("inf")))


class PathwaySettings(Assumptions, Policies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("areas", "damages", *RUNS)

    first_year: Year
    years: int = Field(60, ge=2, le=400)
    from_runs: FromRuns = FromRuns()
    uncertainty: Uncertainty = Uncertainty()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for index, policy in enumerate(self.policies):
            if policy.is_optimised and policy.last_year is not None and policy.last_year < self.first_year:
                raise refusal(f"it is before first_year ({self.first_year}).", "policies", index, "last_year")
        for name in self.uncertainty.ranges:
            if name not in NUMBERS:
                raise refusal(
                    f"this is no number of the model. {suggest(name, NUMBERS)}", "uncertainty", "ranges", name
                )
        optimised = [policy.name for policy in self.policies if policy.is_optimised]
        if self.uncertainty.policy not in (None, *optimised) or (self.uncertainty.draws and not optimised):
            raise refusal("the draws need one of the job's optimised policies.", "uncertainty", "policy")
        return self

    @property
    def main_policy(self) -> Policy | None:
        """The one that the answer leads with, and that the draws solve."""
        wanted = self.uncertainty.policy
        return next((each for each in self.policies if each.is_optimised and wanted in (None, each.name)), None)

    def check_inputs(self, given: set[str]) -> str | None:
        if not given & {"areas", "subsidy_run"}:
            return "the table 'areas' is missing. A `subsidy_run` can stand in for it."
        if {"damages", "dispatch_run"} <= given:
            return "give either `damages` or a `dispatch_run`. Both would count pollution twice."
        return (
            None
            if given & {"damages", "dispatch_run"}
            else "the table 'damages' is missing. A `dispatch_run` can stand in for it."
        )
