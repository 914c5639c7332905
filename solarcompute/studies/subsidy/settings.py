"""The subsidy job's settings and input tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from solarcompute.arrays import FloatArray
from solarcompute.errors import suggest
from solarcompute.framework.policies import DEFAULT_NAME, MOST_USD_PER_W, BasePolicy
from solarcompute.framework.settings import BASELINE, check_names
from solarcompute.framework.systems import SYSTEM_PRICE, SYSTEM_SIZE, BatteryRule
from solarcompute.sections import Section, refusal, setting
from solarcompute.studies.dispatch.settings import DayBootstrap, DispatchSettings, Region
from solarcompute.tables.places import state_code
from solarcompute.tables.schema import Column, Schema

State = Annotated[str, AfterValidator(state_code)]
Instrument = Literal["cost", "kwh", "panel"]
INSTRUMENTS: tuple[Instrument, ...] = ("cost", "kwh", "panel")
RATE_COLUMNS = ("subsidy_cost_share", "subsidy_usd_per_kwh", "subsidy_usd_per_panel")
CAP_COLUMNS = tuple(f"subsidy_{name}_cap_usd" for name in INSTRUMENTS)
SIZE_TERMS = ("sigma", "constant", "panels", "panels_squared")
_NOT_CENTS = "Is it in cents? Give dollars."


def subsidy_columns(optional: bool) -> tuple[Column, ...]:
    return (
        Column(
            RATE_COLUMNS[0], optional=optional, blanks=optional, at_least=0, at_most=1, unit_hint="Write 30% as 0.3."
        ),
        Column(RATE_COLUMNS[1], optional=optional, blanks=optional, at_least=0, at_most=2, unit_hint=_NOT_CENTS),
        Column(RATE_COLUMNS[2], optional=optional, blanks=optional, at_least=0),
        *(Column(name, optional=True, blanks=True, at_least=0) for name in CAP_COLUMNS),
    )


STATES = Schema(
    "states",
    (
        Column("state", "text"),
        Column("electricity_usd_per_kwh", above=0, at_most=2, unit_hint=_NOT_CENTS),
        Column("export_usd_per_kwh", optional=True, blanks=True, at_least=0),
        Column("install_fixed_usd", at_least=0, typical=(100, 1e5), unit_hint="Is it in thousands, or in cents?"),
        Column(
            "install_usd_per_panel",
            at_least=20,
            at_most=20_000,
            unit_hint="Is it for a watt, or in cents? Give dollars a panel.",
        ),
        *subsidy_columns(optional=False),
    ),
    key=("state",),
)
TRACTS = Schema(
    "tracts",
    (
        Column("tract", "text"),
        Column("state", "text"),
        Column("region", "text"),
        Column("households", above=0),
        Column("installations", optional=True, at_least=0),
        Column(
            "panels_per_installation", optional=True, blanks=True, at_least=0, at_most=1000, unit_hint="Is it in watts?"
        ),
        Column(
            "kwh_per_panel",
            above=0,
            at_most=5000,
            typical=(50, 900),
            unit_hint="Give one panel's output in its first year.",
        ),
    ),
    key=("tract",),
)
ROOFS = Schema(
    "roofs",
    (Column("tract", "text"), Column("max_panels", at_least=1), Column("households", at_least=0)),
    key=("tract", "max_panels"),
)
SOLAR_PROFILES = Schema(
    "solar_profiles",
    (Column("state", "text"), Column("time", "hour"), Column("share", at_least=0)),
    key=("state", "time"),
)
INSTALLATIONS = Schema(
    "installations",
    (
        Column("state", "text"),
        SYSTEM_PRICE,
        Column("panels", optional=True, blanks=True, at_least=0),
        replace(SYSTEM_SIZE, optional=True),
    ),
)
MARGINAL_DAMAGES = Schema(
    "marginal_damages",
    (
        Column("region", "text"),
        Column("time", "hour", optional=True),
        Column("usd_per_mwh", typical=(1, 1000), unit_hint="Is it for a kWh, or in cents?"),
        Column("co2e_kg", optional=True, blanks=True, newly_read=True),
    ),
    key=("region", "time"),
)


class Panel(Section):
    watts: float = setting(250.0, "A panel's capacity, which converts kW and $ a watt. The paper's value.", "W", gt=0)
    lifetime_years: int = setting(25, "A panel's life. The paper's value.", "years", ge=1, le=100)
    yearly_loss: float = setting(0.005, "A panel's yearly loss of output. The paper's value.", "share", ge=0, lt=1)


class Households(Section):
    covariates: tuple[str, ...] = setting(("college", "democrat"), "Columns of tracts that shift the taste for solar.")
    effects: str | None = setting(
        None, "Gives each census_region, census_division or value of a text column of tracts its own taste."
    )
    method: Literal["count", "overdispersed", "moments"] = setting(
        "count", "The estimator of demand. The paper's is moments."
    )
    tract_effects: bool = setting(False, "Shifts each tract's taste so that its baseline equals its observed count.")
    parameters: dict[str, float] | None = setting(
        None, "Skips estimation: sigma, constant, panels, panels_squared and each covariate.", "$ thousand"
    )
    discount_rate: float | None = setting(
        None, "At which households value electricity and per-kWh subsidies. The job's by default.", "share", ge=0, lt=1
    )
    export_share_at_15_panels: float = setting(
        0.3, "The output exported where there is no net metering. From the paper's appendix B.1.", "share", ge=0, le=1
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for index, name in enumerate(self.covariates):
            if name in self.covariates[:index]:
                raise refusal(f"'{name}' is listed twice.", "covariates", index)
            if name in (*SIZE_TERMS, "tract", "state", "region"):
                raise refusal(
                    f"'{name}' cannot be a covariate. For groups, use households.effects.", "covariates", index
                )
        if self.parameters is None:
            return self
        terms = (*SIZE_TERMS, *self.covariates)
        for name in self.parameters:
            if name not in terms:
                raise refusal(f"this is no term of the model or covariate. {suggest(name, terms)}", "parameters", name)
        if missing := [name for name in terms if name not in self.parameters]:
            raise refusal(f"'{missing[0]}' is missing. Give each of: {', '.join(terms)}.", "parameters")
        if self.parameters["sigma"] <= 0:
            raise refusal("should be above 0.", "parameters", "sigma")
        if self.parameters["panels_squared"] >= 0:
            raise refusal("should be below 0, so that a best size exists.", "parameters", "panels_squared")
        if self.effects is not None:
            raise refusal("effects must be estimated, so they cannot go with `parameters`.", "effects")
        return self


class Prices(Section):
    censored_share: float = setting(
        0.005, "The part of each tail of the prices that is censored. From the paper's A.3.", "share", ge=0, lt=0.5
    )
    batteries: BatteryRule = setting("unpriced", "How the records of systems with a battery are treated.")


class Distribution(Section):
    columns: tuple[str, ...] = setting((), "Columns of tracts, such as income, by whose quantiles to report who gains.")
    quantiles: int = setting(5, "Groups with equal numbers of households.", "count", ge=2, le=100)

    @model_validator(mode="after")
    def _numeric(self) -> Self:
        for index, name in enumerate(self.columns):
            if name in ("tract", "state", "region"):
                raise refusal(f"'{name}' is text, so it has no quantiles.", "columns", index)
        return self


Factor = Literal["subsidies", "electricity_prices", "installation_prices", "sunlight", "demographics"]
KwhPrice = Annotated[float, Field(ge=0, le=2)]
LossShare = Annotated[float, Field(ge=0, lt=0.5)]


class GridScenario(Section):
    """Appendices D.2 to D.4. The defaults are the grid as observed."""

    line_loss_share: LossShare | dict[Region, LossShare] = setting(
        0.0, "Line losses over load: one number, or one for each region.", "share"
    )
    storage_share: float = setting(
        0.0, "The wind, solar and rooftop output that is stored and used in proportion to load.", "share", ge=0, le=1
    )
    wind_scale: float = setting(1.0, "Multiplies wind_mwh of the table load.", "factor", ge=0)
    solar_scale: float = setting(1.0, "Multiplies solar_mwh of the table load.", "factor", ge=0)
    clean_coal_share: float = setting(
        0.0, "How far coal plants' damages a MWh move to the mean and spread of gas plants'.", "share", ge=0, le=1
    )


class World(Section):
    """Prices and the federal credit, changed with tastes held fixed. What is not given stays as it is today."""

    electricity_usd_per_kwh: float | None = setting(None, "The retail price of electricity.", "$ a kWh", gt=0, le=2)
    electricity_price_scale: float | None = setting(None, "Multiplies the retail price.", "factor", gt=0, le=10)
    export_usd_per_kwh: float | None = setting(
        None, "The price paid for exports, which may not exceed the retail price.", "$ a kWh", ge=0, le=2
    )
    install_fixed_usd: float | None = setting(None, "The fixed part of a system's price.", "$", ge=0)
    install_usd_per_panel: float | None = setting(None, "The rest of a system's price.", "$ a panel", ge=20, le=20_000)
    install_price_scale: float | None = setting(None, "Multiplies both parts of that price.", "factor", gt=0, le=10)
    federal_credit_share: float | None = setting(
        None, "The federal part of the cost subsidy. 0 ends it, and states' own parts stay.", "share", ge=0, le=1
    )

    def numbers(self) -> dict[str, float]:
        """Its levers that are stated."""
        return {name: value for name in LEVERS if (value := getattr(self, name)) is not None}


LEVERS = tuple(World.model_fields)
SUBSIDY_KEYS = (*RATE_COLUMNS, *CAP_COLUMNS, "subsidy_scale", "add_usd_per_w")
# Null lifts a cap, so a word has to stand for leaving it alone.
Cap = Annotated[float, Field(ge=0)] | Literal["today"] | None


class Subsidies(World):
    """What a policy sets for one place."""

    subsidy_cost_share: float | None = setting(
        None, "Replaces today's subsidy on a system's price, the federal credit included.", "share", ge=0, le=1
    )
    subsidy_usd_per_kwh: float | None = setting(None, "Replaces today's payment for output.", "$ a kWh", ge=0, le=2)
    subsidy_usd_per_panel: float | None = setting(None, "Replaces today's rebate.", "$ a panel", ge=0)
    subsidy_cost_cap_usd: Cap = setting("today", "The most that a household gets on the price. null lifts it.", "$")
    subsidy_kwh_cap_usd: Cap = setting("today", "The most that a household gets for output. null lifts it.", "$")
    subsidy_panel_cap_usd: Cap = setting("today", "The most that a household gets as a rebate. null lifts it.", "$")
    subsidy_scale: float | None = setting(None, "Multiplies today's subsidies there.", "factor", ge=0)
    add_usd_per_w: float | None = setting(
        None, "Paid by the state, on top of the other subsidies there.", "$ a watt", ge=0, le=MOST_USD_PER_W
    )

    @field_validator(*CAP_COLUMNS, mode="before")
    @classmethod
    def _is_no_flag(cls, cap: Any) -> Any:
        if isinstance(cap, bool):
            raise refusal(f"should be a number or null, not {str(cap).lower()}.")
        return cap

    def numbers(self) -> dict[str, float]:
        """Its levers and subsidies that are stated. A cap that is lifted is infinite."""
        stated = super().numbers()
        for name in SUBSIDY_KEYS:
            value = getattr(self, name)
            if value is None and name in CAP_COLUMNS:
                stated[name] = np.inf
            elif isinstance(value, float):
                stated[name] = value
        return stated


class TractSubsidies(Subsidies):
    state: State | None = setting(None, "The tract's state, which is only checked.")


_EVERYWHERE = "Prices and the federal credit for all states, whatever `areas` says. The other keys override them."


class SubsidyPolicy(BasePolicy, Subsidies):
    """Subsidies as the user states them. A tract's entry overrides its state's, and that the policy's own keys."""

    without_meaning: ClassVar[dict[str, str]] = {
        "solve_for.spending_usd_per_year": "the model counts systems, and not the years in which they are built. "
        "Use solve_for.spending_usd."
    }

    everywhere: World = setting(World(), _EVERYWHERE)
    states: dict[str, Subsidies] = setting({}, "Subsidies and prices for single states.")
    tracts: dict[str, TractSubsidies] = setting({}, "Subsidies and prices for single tracts.")

    @model_validator(mode="before")
    @classmethod
    def _is_no_reform(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key in Reform.model_fields and key not in cls.model_fields:
                raise refusal("this is a key of a reform. State its objective too, such as welfare.", key)
        return given

    @model_validator(mode="after")
    def _says_where_it_solves(self) -> Self:
        entries = [*self.states.values(), *self.tracts.values()]
        if self.solve_for is None or not entries:
            return self
        if self.areas is None:
            cause = "say whose target this is, and who pays the addition: list them under `areas`, or give areas: all."
            raise refusal(cause, "solve_for")
        if any(entry.add_usd_per_w is not None for entry in entries):
            raise refusal(
                "it finds one addition for all its areas, so no state or tract can have its own.", "solve_for"
            )
        return self

    @field_validator("name")
    @classmethod
    def _is_not_today(cls, name: str) -> str:
        return name_in_tables(name)

    @field_serializer("states", "tracts")
    def _briefly(self, entries: Mapping[str, Subsidies]) -> dict[str, dict[str, Any]]:
        """A run stores its settings, and there may be tens of thousands of entries."""
        return {place: entry.model_dump(exclude_defaults=True) for place, entry in entries.items()}


def name_in_tables(name: str) -> str:
    """`baseline` always means today's subsidies, even if an edited copy of them is given under that name."""
    return f"{DEFAULT_NAME}_{name}" if name == BASELINE else name


_OPTIMISED = "a reform chooses the subsidies itself."


class Reform(BasePolicy, World):
    """The best subsidies under one objective and one set of limits. States outside its `areas` are held fixed."""

    without_meaning: ClassVar[dict[str, str]] = {
        "subsidy_scale": f"{_OPTIMISED} To scale its budget, use budget_share.",
        "add_usd_per_w": f"{_OPTIMISED} To spend more, use budget_share or budget_usd.",
        "solve_for": f"{_OPTIMISED} To set its spending, use budget_usd.",
    }

    objective: Literal["welfare", "damages", "net_cost", "unconstrained"] = setting(
        "welfare", "What it maximises. Under `policies`, this key marks a reform.", essential=True
    )
    level: Literal["national", "state", "tract"] = setting("state", "The units whose subsidies it sets.")
    budget_usd: float | None = setting(None, "Its areas' budget, as a present value. Today's by default.", "$")
    budget_share: float | None = setting(None, "Its areas' budget, as a multiple of today's.", "factor", ge=0)
    instruments: tuple[Instrument, ...] = setting(
        INSTRUMENTS, "The subsidies that it may use. The others become zero.", min_length=1
    )
    floor_usd: float = setting(0.0, "The least that a unit may pay for 15 panels.", "$", ge=0)
    ceiling_usd: float | None = setting(None, "The most that a unit may pay for 15 panels.", "$", ge=0)
    max_change_usd: float | None = setting(None, "The most that this subsidy may move from today's.", "$", ge=0)
    fixed_states: tuple[State, ...] = setting((), "States that keep today's subsidies, within the budget.")
    lift_caps: bool = setting(False, "Removes all caps. Otherwise a unit keeps its own if that does better.")
    frontier: tuple[Annotated[float, Field(ge=0)], ...] = setting(
        (), "Multiples of today's budget at which to solve it as well.", "factor"
    )
    everywhere: World = setting(World(), _EVERYWHERE)
    states: dict[State, World] = setting({}, "Prices and the federal credit for single states.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        budgets = [name for name in ("budget_usd", "budget_share") if getattr(self, name) is not None]
        if self.name == BASELINE:
            raise refusal(f"'{BASELINE}' is the name of the current subsidies.", "name")
        if len(budgets) > 1:
            raise refusal("give budget_usd or budget_share, not both.", "budget_share")
        if (budgets or self.frontier) and self.objective == "unconstrained":
            raise refusal("an unconstrained reform has no budget.", [*budgets, "frontier"][0])
        if (self.budget_usd or 0) < 0 and self.objective != "net_cost":
            raise refusal("should be 0 or more.", "budget_usd")
        if self.ceiling_usd is not None and self.ceiling_usd < self.floor_usd:
            raise refusal(f"it is below floor_usd ({self.floor_usd:g}).", "ceiling_usd")
        return self

    @model_serializer(mode="wrap")
    def _with_objective(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Even where defaults are left out, since the objective is what marks a reform."""
        return {**dump(self), "objective": self.objective}

    @property
    def changes_world(self) -> bool:
        return any(world.numbers() for world in (self, self.everywhere, *self.states.values()))

    def bounds_usd(self, today_usd: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The least and the most that a 15-panel system may receive."""
        change, ceiling = (np.inf if limit is None else limit for limit in (self.max_change_usd, self.ceiling_usd))
        return np.maximum(self.floor_usd, today_usd - change), np.minimum(ceiling, today_usd + change)


PAPER_REFORMS = (
    Reform(name="welfare", objective="welfare"),
    Reform(name="damages", objective="damages"),
    Reform(name="welfare_tract", objective="welfare", level="tract"),
    Reform(name="damages_tract", objective="damages", level="tract"),
    Reform(name="unconstrained", objective="unconstrained"),
)


def _sort_of(policy: Any) -> str:
    states_objective = isinstance(policy, dict) and "objective" in policy
    return "optimised" if states_objective or isinstance(policy, Reform) else "given"


def _has_a_name(reform: Any) -> Any:
    if isinstance(reform, dict) and "name" not in reform:
        raise refusal("this setting is required.", "name")
    return reform


AnyPolicy = SubsidyPolicy | Reform
ListedPolicy = Annotated[
    Annotated[SubsidyPolicy, Tag("given")] | Annotated[Reform, Tag("optimised")], Discriminator(_sort_of)
]
ListedReform = Annotated[Reform, BeforeValidator(_has_a_name)]


class SubsidyPolicies(Section):
    """What a what-if takes. A job has the same two settings."""

    reforms: tuple[ListedReform, ...] = setting((), "The best subsidies to find.")
    policies: tuple[ListedPolicy, ...] = setting(
        (), "Policies of your own to evaluate. One that states an objective is a reform.", essential=True
    )

    @model_validator(mode="after")
    def _named_apart(self) -> Self:
        reforms = [reform.name for reform in self.reforms]
        check_names(reforms, "reforms")
        check_names([policy.name for policy in self.policies], "policies")
        for index, policy in enumerate(self.policies):
            if policy.name in reforms:
                cause = f"one of the `reforms` is named '{policy.name}' too. Rename this, or set reforms: []."
                raise refusal(cause, "policies", index, "name")
        return self

    @property
    def all_policies(self) -> tuple[AnyPolicy, ...]:
        """In the order of the tables."""
        return (*self.reforms, *self.policies)

    @property
    def all_reforms(self) -> tuple[Reform, ...]:
        return tuple(policy for policy in self.all_policies if isinstance(policy, Reform))

    @property
    def given_policies(self) -> tuple[SubsidyPolicy, ...]:
        return tuple(policy for policy in self.policies if isinstance(policy, SubsidyPolicy))


class SubsidyBootstrap(DayBootstrap):
    cluster: Literal["auto", "tract", "state"] = setting(
        "auto", "The clusters of households' errors. auto is state wherever there are enough states."
    )
    scope: Literal["chain", "households"] = setting(
        "chain", "chain repeats every estimate and policy. households is quicker, and gives policies no intervals."
    )
    keep_models: bool | None = setting(
        None, "Keeps each replication's estimates, for what-ifs' intervals. By default, if they fit in 300 MB."
    )


class SubsidySettings(SubsidyPolicies, DispatchSettings):
    input_names: ClassVar[tuple[str, ...]] = (
        "tracts",
        "states",
        "roofs",
        *DispatchSettings.input_names,
        "solar_profiles",
        "marginal_damages",
        "weather",
        "installations",
    )

    former_defaults: ClassVar[dict[str, Any]] = {"bootstrap.cluster": "tract"}

    discount_rate: float = setting(0.02, "The planner's real discount rate. The paper's value.", "share", ge=0, lt=1)
    cost_of_funds: float = setting(0.0, "What raising a public dollar costs beyond the dollar.", "share", ge=0, le=1)
    avoided_usd_per_kwh: KwhPrice | dict[State, KwhPrice] | None = setting(
        None, "What a rooftop kWh saves society, in all states or in each. By default, what households get.", "$ a kWh"
    )
    damages_yearly_change: float = setting(
        0.0, "The yearly change in the damages of a kWh, over a panel's life.", "share", gt=-1, le=0.2
    )
    welfare_weights: str | None = setting(None, "A column of tracts that weights its households' surplus.")
    todays_federal_credit_share: float = setting(
        0.3, "The federal part of states' subsidy_cost_share. The tax credit of the paper's years.", "share", ge=0, le=1
    )
    panel: Panel = setting(Panel(), "One solar panel.")
    households: Households = setting(Households(), "The model of households' demand.")
    prices: Prices = setting(Prices(), "How installation prices are estimated from the table installations.")
    grid: GridScenario = setting(GridScenario(), "Changes to the grid, under every policy.")
    reforms: tuple[ListedReform, ...] = setting(
        PAPER_REFORMS, "The best subsidies to find. The paper's five by default.", essential=True
    )
    decomposition: tuple[Factor, ...] = setting(
        get_args(Factor), "The order in which the table decomposition removes differences between states."
    )
    distribution: Distribution = setting(Distribution(), "The table of who gains.")
    bootstrap: SubsidyBootstrap = setting(SubsidyBootstrap(), "Intervals from resampling days, and tracts or states.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.welfare_weights in ("tract", "state", "region", self.households.effects or "tract"):
            raise refusal(f"'{self.welfare_weights}' is text. Name a column of numbers.", "welfare_weights")
        if self.bootstrap.cluster == "state" and self.households.effects == "state":
            raise refusal("with an effect for each state, resample tracts instead.", "bootstrap", "cluster")
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        plant_tables = DispatchSettings.input_names
        needed = ["tracts", "states"]
        if {"weather", "solar_profiles"} <= given:
            return "give either solar_profiles or weather, but not both."
        if "marginal_damages" not in given:
            needed += [*plant_tables, "weather" if "weather" in given else "solar_profiles"]
        elif given & set(plant_tables):
            return "give either marginal_damages, or plants, generation and load, but not both."
        elif self.grid != GridScenario():
            return "the `grid` settings work through the plant model: give plants, generation and load."
        if missing := [name for name in needed if name not in given]:
            other_way = "" if missing[0] in needed[:2] else " A ready `marginal_damages` table can stand in for it."
            return f"the table '{missing[0]}' is missing.{other_way}"
        return None


# The settings that say what an outcome is worth, and change nobody's choice.
VALUATION_SETTINGS = ("cost_of_funds", "avoided_usd_per_kwh", "damages_yearly_change", "welfare_weights")
