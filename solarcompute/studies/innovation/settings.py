"""The innovation job's settings."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from solarcompute.framework.settings import BASELINE, JobSettings, check_names
from solarcompute.sections import Section, refusal

NO_SUBSIDIES, WITHOUT = "no_subsidies", "without_"
Estimator = Literal["ols", "input_prices", "other_prices"]
CostModel = Literal["pooled", "input_price", "period", "firm_input_price", "firm_period"]


class Demand(Section):
    estimator: Estimator | None = None
    instruments: tuple[str, ...] = ()
    tariff: Literal["levels", "logs"] = "levels"


class Costs(Section):
    model: CostModel = "period"
    efficiency_elasticity: float | None = Field(None, le=0)


class Investment(Section):
    annual_discount_factor: float = Field(0.9, gt=0, lt=1)
    falling_efficiency: Literal["refuse", "keep_best"] = "refuse"
    max_efficiency: float = Field(1.0, gt=0, le=1)
    max_persistence: float | None = Field(None, gt=0, lt=1)
    folds: int | None = Field(None, ge=2)
    cost_usd: float | None = None
    shock_scale_usd: float | None = Field(None, gt=0)

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.cost_usd is None) != (self.shock_scale_usd is None):
            raise refusal("give both cost_usd and shock_scale_usd, or neither.")
        return self


class ForwardSimulation(Section):
    paths: int = Field(250, ge=1)
    quarters: int = Field(200, ge=2, le=10_000)
    simulated_states: int | None = Field(None, ge=0, le=100_000)


class Simulation(Section):
    paths: int = Field(1000, ge=2, le=1_000_000)
    industries: int = Field(600, ge=50, le=100_000)
    parameter_draws: int = Field(50, ge=0)
    beliefs: Literal["shifted", "refitted"] = "shifted"


class Assumptions(Section):
    usd_per_kwh: float = Field(ge=0, le=2)
    lifetime_years: int = Field(ge=1, le=100)
    discount_rate: float = Field(ge=0, le=1)
    sunshine: Literal["local", "least", "most"] = "local"


class Benefits(Section):
    """Footnotes 49 and 52."""

    kwh_per_kw_year: float = Field(1200.0, gt=0)  # about what the paper's central figure implies
    low: Assumptions = Assumptions(usd_per_kwh=0.0203, lifetime_years=20, discount_rate=0.07, sunshine="least")
    central: Assumptions = Assumptions(usd_per_kwh=0.0203, lifetime_years=25, discount_rate=0.03)
    high: Assumptions = Assumptions(usd_per_kwh=0.0516, lifetime_years=30, discount_rate=0.03, sunshine="most")

    @field_validator("low", "central", "high", mode="before")
    @classmethod
    def _keep_other_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        usual = cls.model_fields[str(info.field_name)].default
        return usual.model_dump() | given if isinstance(given, dict) else given


class Policy(Section):
    """Each lever is by market."""

    name: str = Field("whatif", min_length=1)
    remove: tuple[str, ...] = ()
    subsidy_scale: dict[str, Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    price_subsidy: dict[str, Annotated[float, Field(ge=0, lt=1)]] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _removed_markets_have_no_levers(self) -> Self:
        if both := sorted(set(self.remove) & {*self.subsidy_scale, *self.price_subsidy}):
            raise refusal(
                f"'{both[0]}' is both removed and changed. To end its tariff alone, give it a subsidy_scale of 0 and a "
                "price_subsidy."
            )
        return self


class Policies(Section):
    policies: tuple[Policy, ...] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies", BASELINE)
        return self


class InnovationSettings(Policies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("markets", "sales", "firms")

    stop_after: Literal["demand", "supply"] | None = None
    demand: Demand = Demand()
    costs: Costs = Costs()
    investment: Investment = Investment()
    forward_simulation: ForwardSimulation = ForwardSimulation()
    simulation: Simulation = Simulation()
    benefits: Benefits = Benefits()

    def check_inputs(self, given: set[str]) -> str | None:
        if "markets" not in given:
            return "the table 'markets' is missing."
        return "the tables 'sales' and 'firms' go together." if len(given) == 2 else None
