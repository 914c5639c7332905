"""The innovation job's settings."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from solarcompute.framework.settings import BASELINE, JobSettings, Quarter, check_names
from solarcompute.sections import Section, refusal

NO_SUBSIDIES, WITHOUT = "no_subsidies", "without_"
MOST_MARKETS = 12  # each is a state of the game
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
    method: Literal["race", "paper"] = "race"
    anchor: bool | None = None  # by default, wherever the method allows it and the investment cost is estimated
    repeats: int = Field(12, ge=1, le=1000)

    @model_validator(mode="after")
    def _the_paper_has_no_anchor(self) -> Self:
        if self.anchor and self.method == "paper":
            raise refusal("the paper's method takes the investment cost as estimated.", "anchor")
        return self


class GivenMarket(Section):
    elasticity: float = Field(lt=0)
    total_mw: float = Field(gt=0, le=1e8)  # over all the quarters, with subsidies
    persistence: float = Field(gt=-1, lt=1)
    shock_sd: float = Field(ge=0, le=2)
    long_run_demand_mw: float | None = Field(None, gt=0, le=1e7)  # a quarter, at $1 a watt
    tariff_share: float = Field(0.0, ge=0, lt=1)  # of sales, that would be lost without the tariff
    price_subsidy: float = Field(0.0, ge=0, le=0.99)
    kwh_per_kw_year: float | None = Field(None, ge=100, le=4000)


class Calibration(Section):
    """The paper does not print the defaults' values, but for the counts and the date. They are the example's."""

    investment_cost_usd: float
    shock_scale_usd: float = Field(gt=0)
    efficiency_elasticity: float = Field(le=0)
    first_cost_usd_per_w: float = Field(gt=0, le=100)
    long_run_cost_usd_per_w: float = Field(gt=0, le=100)
    cost_persistence: float = Field(gt=-1, lt=1)
    cost_shock_sd: float = Field(ge=0, le=1)
    markets: dict[str, GivenMarket] = Field(min_length=1, max_length=MOST_MARKETS)
    firms: int = Field(15, ge=2, le=200)
    first_efficiency: float = Field(0.15, gt=0, le=1)
    efficiency_spread: float = Field(0.05, ge=0, le=0.5)  # the standard deviation of its log
    improvement_mean: float = Field(0.004, gt=0, le=0.1)
    improvement_shape: float = Field(2.0, ge=0.1, le=1e8)
    first_quarter: Quarter = "2010Q1"
    quarters: int = Field(24, ge=2, le=400)

    @model_validator(mode="after")
    def _has_an_equilibrium(self) -> Self:
        for name, market in self.markets.items():
            if market.elasticity * self.firms >= -1:
                cause = f"with {self.firms} firms, an equilibrium needs one below {-1 / self.firms:.3g}."
                raise refusal(cause, "markets", name, "elasticity")
        return self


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
    calibration: Calibration | None = None

    @model_validator(mode="after")
    def _a_calibration_has_no_data(self) -> Self:
        needs_data = {
            ("investment", "cost_usd"): self.investment.cost_usd is not None,
            ("investment", "max_persistence"): self.investment.max_persistence is not None,
            ("costs", "efficiency_elasticity"): self.costs.efficiency_elasticity is not None,
            ("simulation", "anchor"): self.simulation.anchor,
            ("simulation", "beliefs"): self.simulation.beliefs == "refitted",
        }
        for path, given in needs_data.items():
            if given and self.calibration is not None:
                raise refusal("this is for a job with data, and `calibration` stands in for them.", *path)
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        if self.calibration is not None:
            return "`calibration` skips estimation, so it takes no inputs." if given else None
        if "markets" not in given:
            return "the table 'markets' is missing. A `calibration` can stand in for it."
        return "the tables 'sales' and 'firms' go together." if len(given) == 2 else None
