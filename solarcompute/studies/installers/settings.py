"""The installers job's settings."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from solarcompute.framework.settings import BASELINE, JobSettings, Quarter, check_names
from solarcompute.framework.systems import BatteryRule
from solarcompute.sections import Section, refusal

SpilloverModel = Literal["industry", "county", "manufacturer"]
EntrantRule = Literal["twice_median", "twice_mean", "maximum", "twice_maximum", "given"]
Rebate = Annotated[float, Field(ge=0, le=50)]
_SIMULATED = {"annual_discount_factor", "markdown", "simulated_states"}  # what a calibration reads of `supply`


class Sample(Section):
    """Appendix B.2. Installations outside the quarters still count as experience."""

    first_quarter: Quarter | None = None
    last_quarter: Quarter | None = None
    max_capacity_kw: float = Field(20.0, gt=0)
    price_trim: float = Field(0.01, ge=0, lt=0.5)  # the share dropped at each end
    batteries: BatteryRule = "unpriced"


class Incentives(Section):
    tax_credit_rate: float = Field(0.3, ge=0, lt=1)
    tax_credit_cap_usd: float = Field(2000.0, ge=0)  # section 2.2.1
    last_capped_quarter: Quarter = "2008Q4"
    export_share: float = Field(0.3, ge=0, le=1)  # an assumption: the paper does not print its figure
    system_years: int = Field(25, ge=1)  # appendix B.3, like the rate below
    household_discount_rate: float = Field(0.125, ge=0, le=1)


class Demand(Section):
    estimator: Literal["counts", "shares"] = "counts"  # the paper's is `shares`
    characteristics: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    standard_instruments: bool = True
    income_interactions: tuple[str, ...] = ()
    income_draws: int = Field(200, ge=1, le=10_000)
    suitable_share: float = Field(1.0, gt=0, le=1)
    installer_effects: bool = True
    time_effects: Literal["year", "quarter", "none"] = "year"


class Supply(Section):
    annual_discount_factor: float = Field(0.875, ge=0, lt=1)
    spillovers: SpilloverModel = "industry"
    fixed_spillovers: tuple[Annotated[float, Field(gt=0, le=1)], ...] | None = None
    forgetting: bool = False
    scale_state: bool = False
    markdown: Literal["derivative", "omega"] = "derivative"
    moments: Literal["levels", "innovations", "instruments"] = "levels"  # the paper's is `innovations`
    trend: bool = True  # with `levels`. The curve is fitted both ways, and this says which the results use
    serial_correlation: bool = True
    instruments: tuple[str, ...] = ()
    simulated_states: int = Field(50_000, ge=0, le=2_000_000)
    folds: int = Field(10, ge=2, le=100)
    potential_entrants: EntrantRule | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        count = 1 if self.spillovers == "industry" else 2
        if self.fixed_spillovers is not None and len(self.fixed_spillovers) != count:
            raise refusal(f"spillovers by {self.spillovers} take a list of {count}.", "fixed_spillovers")
        if (self.moments == "instruments") != bool(self.instruments):
            raise refusal("instruments go with `moments: instruments`, which needs some.", "instruments")
        if self.moments == "instruments" and not self.trend:
            raise refusal("`moments: instruments` always has a trend.", "trend")
        return self

    @property
    def discount(self) -> float:
        return float(self.annual_discount_factor**0.25)


class Simulation(Section):
    paths: int = Field(60, ge=2, le=100_000)
    max_failure_share: float = Field(0.1, ge=0, le=1)
    income_nodes: int = Field(8, ge=1, le=64)
    parameter_draws: int = Field(50, ge=0)
    paths_per_draw: int = Field(4, ge=2)
    discount_rate: float = Field(0.03, ge=0, le=1)  # the real rate of the paper's Figure A1
    benefit_usd_per_w: float = Field(0.6, ge=0)  # about what its Table 5 implies
    tonnes_per_w: float = Field(0.61 / 30, ge=0)  # its footnote 35
    tail_years: int = Field(20, ge=0, le=200)  # an assumption: how long sales go on after the sample


class Calibration(Section):
    """An industry to simulate over 2008 to 2013, in place of estimates. Defaults are the paper's where it has them."""

    price: float = Field(lt=0)
    nesting: float = Field(ge=0, le=0.99)
    base_cost: float = Field(gt=0)
    learning_exponent: float = Field(ge=-3, le=0)
    spillover: float = Field(gt=0, le=1)
    scrap_value_usd: float = Field(gt=0)
    entry_cost_usd: float = Field(gt=0)
    serial_correlation: float = Field(0.838, ge=0, lt=1)  # Table 3
    cost_shock_sd: float = Field(0.14, gt=0)  # an assumption
    counties: int = Field(44, ge=2, le=500)
    installers: int = Field(744, ge=20)  # at the start. Table 1's rows for each quarter
    potential_entrants: int = Field(311, ge=1)  # each quarter. Table 4
    installations_per_quarter: float = Field(1927.0, gt=0)  # Table 1
    experience_mw: float = Field(95.0, gt=0)  # at the start. An assumption near Table 1's least, which omits a county
    median_income_usd: float = Field(100_000.0, ge=1000)  # an assumption: the paper prints none

    @model_validator(mode="after")
    def _fills_its_counties(self) -> Self:
        if self.installers < self.counties:
            raise refusal(f"there must be at least as many as counties ({self.counties}).", "installers")
        return self


class RebateStep(Section):
    from_mw: float = Field(ge=0)
    usd_per_w: Rebate


class Policy(Section):
    name: str = Field("whatif", min_length=1)
    rebate: Literal["observed", "none", "flat", "rising"] = "observed"
    rebate_usd_per_w: Rebate | tuple[Rebate, ...] | None = None
    rebate_steps: tuple[RebateStep, ...] = ()
    entry_subsidy_usd: float = Field(0.0, ge=0)
    entry_subsidy_share: float = Field(0.0, ge=0, le=10)
    tax_credit_rate: float | None = Field(None, ge=0, lt=1)
    carbon_tax_usd_per_tonne: float = Field(0.0, ge=0)
    spillover_scale: float = Field(1.0, gt=0)
    compare_to: str = BASELINE

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.rebate != "observed") + (self.rebate_usd_per_w is not None) + bool(self.rebate_steps) > 1:
            raise refusal("give one of rebate, rebate_usd_per_w and rebate_steps.")
        if self.entry_subsidy_usd and self.entry_subsidy_share:
            raise refusal("give entry_subsidy_usd or entry_subsidy_share, not both.")
        starts = [step.from_mw for step in self.rebate_steps]
        if starts and (starts[0] != 0 or starts != sorted(set(starts))):
            raise refusal("from_mw must start at 0 and rise.", "rebate_steps")
        return self


PAPER_POLICIES = (
    Policy(name="no_rebate", rebate="none"),
    Policy(name="flat_rebate", rebate="flat"),
    Policy(name="rising_rebate", rebate="rising"),
    *(Policy(name=f"entry_subsidy_{part}", rebate="none", entry_subsidy_share=part / 100) for part in (25, 50, 75)),
    Policy(name="carbon_tax_30", rebate="none", carbon_tax_usd_per_tonne=30),
    *(Policy(name=f"tax_credit_{rate}", tax_credit_rate=rate / 100) for rate in (0, 10, 26)),
)


class Policies(Section):
    policies: tuple[Policy, ...] = PAPER_POLICIES

    @model_validator(mode="after")
    def _know_each_other(self) -> Self:
        names = [policy.name for policy in self.policies]
        check_names(names, "policies", BASELINE)
        for index, policy in enumerate(self.policies):
            if policy.compare_to not in (BASELINE, *names):
                raise refusal(f"there is no policy named '{policy.compare_to}'.", "policies", index, "compare_to")
        return self


class InstallersSettings(Policies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("installations", "panel", "history", "markets", "incomes")
    former_defaults: ClassVar[dict[str, Any]] = {"supply.moments": "innovations"}

    stop_after: Literal["demand", "supply"] | None = None
    sample: Sample = Sample()
    incentives: Incentives = Incentives()
    demand: Demand = Demand()
    supply: Supply = Supply()
    simulation: Simulation = Simulation()
    calibration: Calibration | None = None

    @model_validator(mode="after")
    def _calibration_stands_alone(self) -> Self:
        estimating = {
            "stop_after": self.stop_after is not None,
            "sample": self.sample != Sample(),
            "demand": self.demand != Demand(),
            "supply": self.supply.model_dump(exclude=_SIMULATED) != Supply().model_dump(exclude=_SIMULATED),
        }
        for name in (name for name, is_set in estimating.items() if is_set and self.calibration is not None):
            raise refusal("`calibration` skips estimation, so this would have no effect.", name)
        return self

    def check_inputs(self, given: set[str]) -> str | None:
        if self.calibration is not None:
            return "`calibration` skips estimation, so it takes no inputs." if given else None
        if len(given & {"installations", "panel"}) != 1:
            return "give either `installations`, with a row for each system, or a ready `panel`, or a `calibration`."
        if "panel" in given and "markets" not in given:
            return "the table 'markets' is missing."
        if {"installations", "history"} <= given:
            return "`history` goes with `panel`. Put earlier systems in `installations`, and set sample.first_quarter."
        if self.demand.income_interactions and "incomes" not in given:
            return "demand.income_interactions need the table 'incomes'."
        return None

    @property
    def named_columns(self) -> tuple[str, ...]:
        demand = self.demand
        names = (*demand.characteristics, *demand.instruments, *demand.income_interactions, *self.supply.instruments)
        return tuple(dict.fromkeys(names))
