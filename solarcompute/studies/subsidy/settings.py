"""The subsidy job's settings and input tables."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from solarcompute.arrays import FloatArray
from solarcompute.errors import suggest
from solarcompute.framework.settings import BASELINE, check_names
from solarcompute.framework.systems import SYSTEM_PRICE, SYSTEM_SIZE, BatteryRule
from solarcompute.sections import Section, refusal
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
    """The defaults are the paper's (sections 2.1 and 4.1)."""

    watts: float = Field(250.0, gt=0)
    lifetime_years: int = Field(25, ge=1, le=100)
    yearly_loss: float = Field(0.005, ge=0, lt=1)


class Households(Section):
    covariates: tuple[str, ...] = ("college", "democrat")
    effects: str | None = None
    method: Literal["count", "overdispersed", "moments"] = "count"
    tract_effects: bool = False
    parameters: dict[str, float] | None = None
    discount_rate: float | None = Field(None, ge=0, lt=1)
    export_share_at_15_panels: float = Field(0.3, ge=0, le=1)  # appendix B.1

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
    censored_share: float = Field(0.005, ge=0, lt=0.5)  # of each tail, as in A.3
    batteries: BatteryRule = "unpriced"


class Distribution(Section):
    columns: tuple[str, ...] = ()
    quantiles: int = Field(5, ge=2, le=100)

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

    line_loss_share: LossShare | dict[Region, LossShare] = 0.0
    storage_share: float = Field(0.0, ge=0, le=1)
    wind_scale: float = Field(1.0, ge=0)
    solar_scale: float = Field(1.0, ge=0)
    clean_coal_share: float = Field(0.0, ge=0, le=1)


class World(Section):
    """Prices and the federal credit, changed with tastes held fixed. What is not given stays as it is today."""

    electricity_usd_per_kwh: float | None = Field(None, gt=0, le=2)
    electricity_price_scale: float | None = Field(None, gt=0, le=10)
    export_usd_per_kwh: float | None = Field(None, ge=0, le=2)
    install_fixed_usd: float | None = Field(None, ge=0)
    install_usd_per_panel: float | None = Field(None, ge=20, le=20_000)
    install_price_scale: float | None = Field(None, gt=0, le=10)
    federal_credit_share: float | None = Field(None, ge=0, le=1)

    def levers(self) -> list[float]:
        """In the order of LEVERS, with NaN for no change."""
        return [np.nan if (value := getattr(self, name)) is None else value for name in LEVERS]


LEVERS = tuple(World.model_fields)


class Reform(World):
    name: str = Field(min_length=1)
    objective: Literal["welfare", "damages", "net_cost", "unconstrained"] = "welfare"
    level: Literal["national", "state", "tract"] = "state"
    budget_usd: float | None = None
    budget_share: float | None = Field(None, ge=0)
    instruments: tuple[Instrument, ...] = Field(INSTRUMENTS, min_length=1)
    floor_usd: float = Field(0.0, ge=0)
    ceiling_usd: float | None = Field(None, ge=0)
    max_change_usd: float | None = Field(None, ge=0)
    fixed_states: tuple[State, ...] = ()
    lift_caps: bool = False
    frontier: tuple[Annotated[float, Field(ge=0)], ...] = ()
    states: dict[State, World] = Field(default_factory=dict)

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

    @property
    def changes_world(self) -> bool:
        return not np.isnan([world.levers() for world in (self, *self.states.values())]).all()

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


class SubsidyBootstrap(DayBootstrap):
    cluster: Literal["auto", "tract", "state"] = "auto"
    scope: Literal["chain", "households"] = "chain"


class SubsidySettings(DispatchSettings):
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

    discount_rate: float = Field(0.02, ge=0, lt=1)  # the paper's real rate
    cost_of_funds: float = Field(0.0, ge=0, le=1)  # what raising a dollar costs beyond the dollar
    avoided_usd_per_kwh: KwhPrice | dict[State, KwhPrice] | None = None
    damages_yearly_change: float = Field(0.0, gt=-1, le=0.2)
    welfare_weights: str | None = None
    todays_federal_credit_share: float = Field(0.3, ge=0, le=1)  # the investment tax credit in the paper's years
    panel: Panel = Panel()
    households: Households = Households()
    prices: Prices = Prices()
    grid: GridScenario = GridScenario()
    reforms: tuple[Reform, ...] = PAPER_REFORMS
    decomposition: tuple[Factor, ...] = get_args(Factor)
    distribution: Distribution = Distribution()
    bootstrap: SubsidyBootstrap = SubsidyBootstrap()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_names([reform.name for reform in self.reforms], "reforms")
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
            other_way = " A ready `marginal_damages` table can stand in for it." * (missing[0] not in needed[:2])
            return f"the table '{missing[0]}' is missing.{other_way}"
        return None


# The settings that say what an outcome is worth, and change nobody's choice.
VALUATION_SETTINGS = ("cost_of_funds", "avoided_usd_per_kwh", "damages_yearly_change", "welfare_weights")
