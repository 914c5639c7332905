"""The innovation job's settings."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from solarcompute.framework.policies import BasePolicy, Names
from solarcompute.framework.settings import BASELINE, JobSettings, Quarter, check_names
from solarcompute.sections import REQUIRED, Section, refusal, setting

NO_SUBSIDIES, WITHOUT = "no_subsidies", "without_"
MOST_MARKETS = 12  # each is a state of the game
Estimator = Literal["ols", "input_prices", "other_prices"]
CostModel = Literal["pooled", "input_price", "period", "firm_input_price", "firm_period"]
_Scale = Annotated[float, Field(ge=0)]
_Share = Annotated[float, Field(ge=0, lt=1)]


class Demand(Section):
    estimator: Estimator | None = setting(
        None, "The one that policies use. By default, the last of these that the data allow."
    )
    instruments: tuple[str, ...] = setting((), "Columns of markets that input_prices adds to its instruments.")
    tariff: Literal["levels", "logs"] = setting("levels", "Whether the tariff enters as it is, or as log(1 + tariff).")


class Costs(Section):
    model: CostModel = setting("period", "The cost regression that the investment game uses, named for its controls.")
    efficiency_elasticity: float | None = setting(
        None, "The elasticity of cost to efficiency, in place of that regression's.", "elasticity", le=0
    )


class Investment(Section):
    annual_discount_factor: float = setting(0.9, "What firms give now for a dollar a year later.", "factor", gt=0, lt=1)
    falling_efficiency: Literal["refuse", "keep_best"] = setting(
        "refuse", "Whether a fall in a firm's efficiency is an error, or its best so far is used."
    )
    max_efficiency: float = setting(1.0, "The ceiling on efficiency.", "share", gt=0, le=1)
    max_persistence: float | None = setting(
        None, "Caps the quarterly persistence of the input price and of demand.", "factor", gt=0, lt=1
    )
    folds: int | None = setting(
        None, "The lasso's folds. By default, one for each row up to 500 rows, and 10 beyond.", "count", ge=2
    )
    cost_usd: float | None = setting(None, "The cost of one investment, in place of the estimate.", "$")
    shock_scale_usd: float | None = setting(
        None, "The scale of the shocks to investing's payoff, in place of the estimate.", "$", gt=0
    )

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.cost_usd is None) != (self.shock_scale_usd is None):
            raise refusal("give both cost_usd and shock_scale_usd, or neither.")
        return self


class ForwardSimulation(Section):
    paths: int = setting(250, "The paths simulated from each observed quarter.", "count", ge=1)
    quarters: int = setting(200, "The length of each path.", "quarters", ge=2, le=10_000)
    simulated_states: int | None = setting(
        None, "Artificial industries that are valued too. With four markets, 240 by default.", "count", ge=0, le=100_000
    )


class Simulation(Section):
    paths: int = setting(1000, "The paths simulated under each policy, in each repeat.", "count", ge=2, le=1_000_000)
    industries: int = setting(600, "The sample on which an equilibrium is solved.", "count", ge=50, le=100_000)
    parameter_draws: int = setting(50, "The replications that are solved for the long run's intervals.", "count", ge=0)
    beliefs: Literal["shifted", "refitted"] = setting(
        "shifted", "Whether a policy moves the mean of the demand that firms expect, or its process is fitted again."
    )
    method: Literal["race", "paper"] = setting("race", "The solver of the investment game.")
    anchor: bool | None = setting(
        None,
        "Whether the investment cost moves until firms invest as often as in the data. By default it does if it is "
        "estimated and the method is race.",
    )
    repeats: int = setting(12, "The independent solutions that the long run is averaged over.", "count", ge=1, le=1000)

    @model_validator(mode="after")
    def _the_paper_has_no_anchor(self) -> Self:
        if self.anchor and self.method == "paper":
            raise refusal("the paper's method takes the investment cost as estimated.", "anchor")
        return self


class GivenMarket(Section):
    elasticity: float = setting(REQUIRED, "The elasticity of demand to the price.", "elasticity", lt=0)
    total_mw: float = setting(REQUIRED, "Sales over all the quarters, with subsidies.", "MW", gt=0, le=1e8)
    persistence: float = setting(
        REQUIRED, "The quarterly persistence of log demand that firms expect.", "factor", gt=-1, lt=1
    )
    shock_sd: float = setting(REQUIRED, "The standard deviation of its shocks.", "log points", ge=0, le=2)
    long_run_demand_mw: float | None = setting(
        None,
        "The demand at $1 a watt to which firms expect a return. By default, the present level.",
        "MW a quarter",
        gt=0,
        le=1e7,
    )
    tariff_share: float = setting(0.0, "The sales that would be lost without the tariff.", "share", ge=0, lt=1)
    price_subsidy: float = setting(0.0, "The part of the price that a subsidy pays.", "share", ge=0, le=0.99)
    kwh_per_kw_year: float | None = setting(
        None, "A panel's output here. By default, benefits.kwh_per_kw_year.", "kWh a kW a year", ge=100, le=4000
    )


class Calibration(Section):
    investment_cost_usd: float = setting(REQUIRED, "The cost of one investment.", "$")
    shock_scale_usd: float = setting(REQUIRED, "The scale of the shocks to investing's payoff.", "$", gt=0)
    efficiency_elasticity: float = setting(REQUIRED, "The elasticity of cost to efficiency.", "elasticity", le=0)
    first_cost_usd_per_w: float = setting(
        REQUIRED, "The cost of a firm with first_efficiency, in the first quarter.", "$ a watt", gt=0, le=100
    )
    long_run_cost_usd_per_w: float = setting(REQUIRED, "The level to which that cost tends.", "$ a watt", gt=0, le=100)
    cost_persistence: float = setting(REQUIRED, "The quarterly persistence of its log.", "factor", gt=-1, lt=1)
    cost_shock_sd: float = setting(
        REQUIRED, "The standard deviation of the shocks to its log that firms expect.", "log points", ge=0, le=1
    )
    markets: dict[str, GivenMarket] = setting(REQUIRED, "Each market, by name.", min_length=1, max_length=MOST_MARKETS)
    firms: int = setting(15, "The number of firms. The default is the paper's.", "count", ge=2, le=200)
    first_efficiency: float = setting(
        0.15, "Firms' median efficiency at the start. The default is the example's.", "share", gt=0, le=1
    )
    efficiency_spread: float = setting(
        0.05, "The standard deviation of its log. The default is the example's.", "log points", ge=0, le=0.5
    )
    improvement_mean: float = setting(
        0.004, "An investment's mean step in efficiency. The default is the example's.", "share", gt=0, le=0.1
    )
    improvement_shape: float = setting(
        2.0, "The shape of the steps' gamma distribution. The default is the example's.", "number", ge=0.1, le=1e8
    )
    first_quarter: Quarter = setting("2010Q1", "The first simulated quarter. The default is the paper's.")
    quarters: int = setting(24, "The quarters simulated. The default is the paper's.", "quarters", ge=2, le=400)

    @model_validator(mode="after")
    def _has_an_equilibrium(self) -> Self:
        for name, market in self.markets.items():
            if market.elasticity * self.firms >= -1:
                cause = f"with {self.firms} firms, an equilibrium needs one below {-1 / self.firms:.3g}."
                raise refusal(cause, "markets", name, "elasticity")
        return self


class Assumptions(Section):
    usd_per_kwh: float = setting(REQUIRED, "The damage that solar power avoids.", "$ a kWh", ge=0, le=2)
    lifetime_years: int = setting(REQUIRED, "A panel's life.", "years", ge=1, le=100)
    discount_rate: float = setting(REQUIRED, "The rate at which benefits are discounted.", "share a year", ge=0, le=1)
    sunshine: Literal["local", "least", "most"] = setting(
        "local", "Whether each market has its own output, or all have the least or the most sunny one's."
    )


class Benefits(Section):
    kwh_per_kw_year: float = setting(
        1200.0,
        "A panel's output, where a market gives none. The default is about what the paper's central figure implies.",
        "kWh a kW a year",
        gt=0,
    )
    low: Assumptions = setting(
        Assumptions(usd_per_kwh=0.0203, lifetime_years=20, discount_rate=0.07, sunshine="least"),
        "The low assumptions. The defaults are from the paper's footnotes 49 and 52.",
    )
    central: Assumptions = setting(
        Assumptions(usd_per_kwh=0.0203, lifetime_years=25, discount_rate=0.03),
        "The central assumptions, which the table impacts uses. The defaults are from the same footnotes.",
    )
    high: Assumptions = setting(
        Assumptions(usd_per_kwh=0.0516, lifetime_years=30, discount_rate=0.03, sunshine="most"),
        "The high assumptions. The defaults are from the same footnotes.",
    )

    @field_validator("low", "central", "high", mode="before")
    @classmethod
    def _keep_other_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        usual = cls.model_fields[str(info.field_name)].default
        return usual.model_dump() | given if isinstance(given, dict) else given


def removed_and_changed(market: str) -> str:
    return (
        f"'{market}' is both removed and changed. To end its tariff alone, give it a subsidy_scale of 0 and a "
        "price_subsidy."
    )


class MarketPolicy(BasePolicy):
    """Its areas are markets."""

    without_meaning: ClassVar[dict[str, str]] = {
        "solve_for.installations": "the model counts watts, and knows no system's size. Solve for spending_usd, or "
        "try values of add_usd_per_w and read capacity_mw."
    }

    subsidy_scale: _Scale | dict[str, _Scale] | None = setting(  # type: ignore[assignment]
        None,
        "Multiplies today's tariff and price subsidy: one number, or one for each market named.",
        "factor",
        essential=True,
    )
    price_subsidy: _Share | dict[str, _Share] | None = setting(
        None, "The part of the price paid, in place of today's: one number, or one for each market named.", "share"
    )
    remove: Names = setting((), "The markets whose tariff and price subsidy end.")

    @field_validator("subsidy_scale", "price_subsidy", mode="before")
    @classmethod
    def _a_number_or_some_markets(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise refusal(f"should be a number, not {str(given).lower()}.")
        return None if given == {} else given

    @model_validator(mode="after")
    def _removed_markets_have_no_levers(self) -> Self:
        for lever in (self.subsidy_scale, self.price_subsidy):
            if isinstance(lever, dict) and (both := sorted(set(self.remove) & set(lever))):
                raise refusal(removed_and_changed(both[0]))
        return self


class MarketPolicies(Section):
    """What a what-if takes."""

    policies: tuple[MarketPolicy, ...] = setting(REQUIRED, "The policies to evaluate.", min_length=1)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies", BASELINE)
        return self


class InnovationSettings(MarketPolicies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("markets", "sales", "firms")

    policies: tuple[MarketPolicy, ...] = setting(
        (), "Policies to evaluate, beside no_subsidies and each without_<market>.", essential=True
    )
    stop_after: Literal["demand", "supply"] | None = setting(
        None, "Ends the job with no long run: after demand and the short run, or after the other estimates too."
    )
    demand: Demand = setting(Demand(), "How demand is estimated.")
    costs: Costs = setting(Costs(), "How cost falls with efficiency.")
    investment: Investment = setting(Investment(), "The investment game and its estimation.")
    forward_simulation: ForwardSimulation = setting(ForwardSimulation(), "How firms' values are estimated.")
    simulation: Simulation = setting(Simulation(), "How the long run is solved and simulated.")
    benefits: Benefits = setting(Benefits(), "How adoption is valued.")
    calibration: Calibration | None = setting(None, "Parameters that stand in for the inputs. Nothing is estimated.")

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
