"""The pathway job's settings and input tables."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from solarcompute.errors import suggest
from solarcompute.framework.policies import MOST_USD_PER_W, BasePolicy
from solarcompute.framework.settings import BASELINE, JobSettings, check_names
from solarcompute.sections import REQUIRED, Section, refusal, setting
from solarcompute.tables.schema import Column, Schema

NO_SUBSIDIES = "no_subsidies"
HEDGED = "best_on_average"
USUAL_DRAWS = 512
RUNS = {f"{kind}_run": kind for kind in ("subsidy", "dispatch", "hurdle", "installers", "innovation")}
Year = Annotated[int, Field(ge=1900, le=2500)]
Dollars = Annotated[float, Field(ge=0)]
DollarsPerWatt = Annotated[float, Field(ge=0, le=MOST_USD_PER_W)]
SubsidyPath = DollarsPerWatt | Annotated[dict[Year, DollarsPerWatt], Field(min_length=1)]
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
    lifetime_years: int = setting(25, "How long a system lasts, as in Colas and Saulnier.", "years", ge=1, le=100)
    yearly_loss: float = setting(
        0.005, "The output that a system loses each year, as in Colas and Saulnier.", "share", ge=0, le=0.2
    )


class Households(Section):
    sigma_usd: float | None = setting(
        None, "The spread of tastes, σ. Give this or price_elasticity, unless a run does.", "$", ge=100, essential=True
    )
    price_elasticity: float | None = setting(
        None, "The response of additions to a lasting change in the price net of subsidy.", "elasticity", le=-0.01
    )
    discount_rate: float | None = setting(
        None, "Households' real discount rate. The planner's by default.", "share a year", ge=0, le=1
    )
    foresight: bool = setting(True, "Whether households weigh what waiting would bring.")

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if self.sigma_usd is not None and self.price_elasticity is not None:
            raise refusal("give sigma_usd or price_elasticity, not both.", "price_elasticity")
        return self


class Installers(Section):
    learning_exponent: float | None = setting(
        None, "γ: how the price less hardware falls with experience. No learning by default.", "elasticity", ge=-2, le=0
    )
    spillover: float = setting(0.5, "ξ: the weight of all areas in one area's experience.", "share", ge=0, le=1)
    yearly_change: float = setting(
        0.0, "A trend in the price less hardware that owes nothing to subsidies.", "share a year", ge=-0.5, le=0.1
    )


class Manufacturers(Section):
    hardware_usd_per_w: float = setting(
        0.35, "Hardware's cost today. The default is that of modules in 2022.", "$ a watt", ge=0
    )
    learning_exponent: float = setting(
        0.0, "θ: how hardware's cost falls with the world's capacity.", "elasticity", ge=-2, le=0
    )
    cumulative_gw: float = setting(1073.0, "The world's capacity today. The default is that of 2022.", "GW", gt=0)
    yearly_change: float = setting(
        0.0, "A trend in hardware's cost that owes nothing to subsidies.", "share a year", ge=-0.5, le=0.1
    )
    innovation_usd_per_w: float | None = setting(
        None, "A flat benefit of induced innovation, in place of learning_exponent.", "$ a watt", ge=0, le=50
    )
    innovation_home_share: float = setting(0.0, "The part of that benefit which stays at home.", "share", ge=0, le=1)

    @model_validator(mode="after")
    def _counted_once(self) -> Self:
        if self.learning_exponent and self.innovation_usd_per_w:
            cause = (
                "the experience curve already includes induced innovation. Set learning_exponent to 0, or drop this."
            )
            raise refusal(cause, "innovation_usd_per_w")
        return self


class Elsewhere(Section):
    added_gw: float = setting(
        340.0, "What other buyers add today. The default is the world's in 2023, less US homes'.", "GW a year", ge=0
    )
    growth: float = setting(0.02, "The growth of their additions, at today's price.", "share a year", ge=-0.5, le=0.3)
    price_usd_per_w: float = setting(0.9, "The price of their systems today.", "$ a watt", gt=0)
    elasticity: float = setting(-1.5, "The response of their additions to that price.", "elasticity", ge=-10, le=0)
    surplus_weight: float = setting(1.0, "The weight of their savings in welfare.", "factor", ge=0, le=10)
    benefit_usd_per_w: float = setting(0.0, "The pollution that a watt of theirs prevents.", "$ a watt", ge=-50, le=50)


class AvoidedCost(Section):
    between: tuple[str, str] = setting(
        ("avoided_usd_per_kwh", "electricity_usd_per_kwh"), "The two columns of `areas` between which it lies."
    )
    position: float = setting(0.0, "Where it lies, from the first column (0) to the second (1).", "share", ge=0, le=1)


class FromRuns(Section):
    added_share: float = setting(
        0.16,
        "A year's additions over a subsidy_run's stock. The default is that of US homes in 2022.",
        "share",
        gt=0,
        le=2,
    )
    market: str | None = setting(None, "The areas' market in an innovation_run. The US, or its only one, by default.")
    beliefs: Literal["lasting", "temporary"] = setting(
        "lasting", "Which result of an innovation_run to use: whether firms expect the subsidy to last."
    )


class Range(Section):
    """`triangular` peaks at the job's own value. For `normal` and `lognormal`, the ends enclose 95%."""

    low: float = setting(REQUIRED, "The low end.", "the input's own")
    high: float = setting(REQUIRED, "The high end.", "the input's own")
    shape: Literal["uniform", "triangular", "normal", "lognormal"] = setting("uniform", "The law of the draws.")
    scales: bool = setting(False, "Whether the ends are factors on the job's own value.")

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
    draws: int | None = setting(
        None, f"Cases to draw. {USUAL_DRAWS} by default, if anything has a range.", "count", ge=0, le=100_000
    )
    policy: str | None = setting(None, "The optimised policy that each draw solves again. The first by default.")
    ranges: dict[str, Range] = setting({}, "By dotted name, the range of a setting or of a factor on a column.")


class Assumptions(Section):
    """Every number of the model that is not in a table."""

    discount_rate: float = setting(0.02, "The planner's real discount rate.", "share a year", ge=0, le=0.5)
    cost_of_funds: float = setting(0.0, "What raising public money costs, beyond the money.", "share", ge=0, le=5)
    carbon_usd_per_tonne: Dollars | Annotated[dict[Year, Dollars], Field(min_length=1)] = setting(
        51.0,
        "The harm from CO2e: one number, or values by year. The default is the subsidy job's.",
        "$ a tonne",
        essential=True,
    )
    panel: Panel = setting(Panel(), "How systems age.")
    households: Households = setting(Households(), "How households choose.", essential=True)
    installers: Installers = setting(Installers(), "How the price less hardware falls.")
    manufacturers: Manufacturers = setting(Manufacturers(), "How hardware's cost falls.")
    elsewhere: Elsewhere = setting(Elsewhere(), "Every other buyer of the same hardware.")
    avoided_cost: AvoidedCost = setting(AvoidedCost(), "What a rooftop kWh saves the grid.")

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


def _checked_changes(changes: dict[str, Any]) -> dict[str, Any]:
    """Whether a value suits the model is known only beside the job's other values."""
    known = [name for name in (*NUMBERS, "households.foresight") if name != BUDGET]
    for name, value in changes.items():
        if name not in known:
            raise refusal(f"this is no number of the model. {suggest(name, known)}", name)
        if name in SCALED_COLUMNS and not (isinstance(value, int | float) and 0 < value < float("inf")):
            raise refusal("should be a factor above 0.", name)
    return changes


Changes = Annotated[dict[str, Any], AfterValidator(_checked_changes)]
BY_AREA = "area_subsidy_usd_per_w"


class PathwayPolicy(BasePolicy):
    """A path to optimise, unless it sets, scales or adds to the subsidy."""

    subsidy_scale: float | None = setting(None, "Multiplies today's subsidies.", "factor", ge=0, le=20, essential=True)
    first_year: Year | None = setting(None, "Today's subsidy holds before this year.", "year")
    last_year: Year | None = setting(
        None, "After this year an addition ends, and a subsidy that is set, scaled or optimised is zero.", "year"
    )
    subsidy_usd_per_w: SubsidyPath | None = setting(
        None, "Replaces today's subsidy: one number, or values by year from the first of them on.", "$ a watt"
    )
    area_subsidy_usd_per_w: Annotated[dict[str, SubsidyPath], Field(min_length=1)] | None = setting(
        None, "The same, by area. It overrides subsidy_usd_per_w there.", "$ a watt"
    )
    level: Literal["area", "national"] | None = setting(
        None, "Optimises a subsidy for each area, which is the default, or one for all the policy's areas."
    )
    budget_usd: float | None = setting(
        None, "The most that an optimised path may cost in its areas and years, as a present value.", "$", ge=0
    )
    never_rises: bool = setting(False, "Forbids an optimised path to rise from one of its years to the next.")
    ceiling_usd_per_w: float | None = setting(None, "The most that an optimised path may pay.", "$ a watt", gt=0)
    assumptions: Changes = setting(
        {}, "By dotted name, other values of settings and factors on columns, for this policy and its baseline."
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name in (BASELINE, NO_SUBSIDIES):
            raise refusal(f"'{self.name}' is kept for the job's own policies.", "name")
        for key in ("subsidy_usd_per_w", BY_AREA):
            if getattr(self, key) is not None and self.subsidy_scale is not None:
                raise refusal(f"give {key} or subsidy_scale, not both.", "subsidy_scale")
        if self.first_year is not None and self.last_year is not None and self.last_year < self.first_year:
            raise refusal(f"it is before the policy's first_year ({self.first_year}).", "last_year")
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
    def replaces_todays(self) -> bool:
        return any(
            each is not None for each in (self.subsidy_scale, self.subsidy_usd_per_w, self.area_subsidy_usd_per_w)
        )

    @property
    def is_optimised(self) -> bool:
        return not self.replaces_todays and not self.adds

    def is_partial(self, first_year: int) -> bool:
        """Whether it names areas, or starts after this first year of the horizon."""
        starts_late = self.first_year is not None and self.first_year > first_year
        return starts_late or self.names_areas


def beside(standard: str, policy: str) -> str:
    """The name of `baseline` or `no_subsidies` under one policy's own assumptions."""
    return f"{standard} ({policy})"


class PathwayPolicies(Section):
    policies: tuple[PathwayPolicy, ...] = setting(
        (PathwayPolicy(name="best", level="area"),), "The paths to optimise or evaluate.", essential=True
    )

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies")
        owners = [policy.name for policy in self.policies if policy.assumptions]
        taken = {beside(standard, name) for standard in (BASELINE, NO_SUBSIDIES) for name in owners}
        for index, policy in enumerate(self.policies):
            if policy.name in taken:
                raise refusal(f"'{policy.name}' is kept for the job's own policies.", "policies", index, "name")
        return self


class PathwayQuestion(PathwayPolicies):
    """What a what-if takes."""

    assumptions: Changes = setting({}, "The assumptions of every policy in the list.")

    @model_validator(mode="after")
    def _assumes_in_one_place(self) -> Self:
        for index, policy in enumerate(self.policies):
            if self.assumptions and policy.assumptions:
                raise refusal(
                    "give these beside `policies` or within them, not both.", "policies", index, "assumptions"
                )
        return self


class PathwaySettings(Assumptions, PathwayPolicies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("areas", "damages", *RUNS)

    first_year: Year = setting(REQUIRED, "The first year of the horizon.", "year", essential=True)
    years: int = setting(60, "The length of the horizon.", "years", ge=2, le=400)
    from_runs: FromRuns = setting(FromRuns(), "How to use finished runs that are among the inputs.")
    uncertainty: Uncertainty = setting(Uncertainty(), "Ranges for disputed inputs, and the draws from them.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for index, policy in enumerate(self.policies):
            if policy.name == HEDGED:  # a what-if may have it, since it replays a run's table `paths`
                raise refusal(f"'{HEDGED}' is kept for the job's own policies.", "policies", index, "name")
        for name in self.uncertainty.ranges:
            if name not in NUMBERS:
                raise refusal(
                    f"this is no number of the model. {suggest(name, NUMBERS)}", "uncertainty", "ranges", name
                )
        if self.uncertainty.policy is not None and self.main_policy is None:
            cause = "name one of the job's optimised policies that has no areas, later first_year or assumptions."
            raise refusal(cause, "uncertainty", "policy")
        return self

    @property
    def main_policy(self) -> PathwayPolicy | None:
        """The one that the answer leads with, and that the draws solve. Both speak of all areas and years."""
        for policy in self.policies:
            can_lead = policy.is_optimised and not policy.assumptions and not policy.is_partial(self.first_year)
            if can_lead and self.uncertainty.policy in (None, policy.name):
                return policy
        return None

    def check_inputs(self, given: set[str]) -> str | None:
        if not given & {"areas", "subsidy_run"}:
            return "the table 'areas' is missing. A `subsidy_run` can stand in for it."
        if {"damages", "dispatch_run"} <= given:
            return "give either `damages` or a `dispatch_run`. Both would count pollution twice."
        if not given & {"damages", "dispatch_run"}:
            return "the table 'damages' is missing. A `dispatch_run` can stand in for it."
        return None
