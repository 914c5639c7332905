"""The installers job's settings."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from solarcompute.framework.policies import BasePolicy
from solarcompute.framework.settings import BASELINE, JobSettings, Quarter, check_names
from solarcompute.framework.systems import BatteryRule
from solarcompute.sections import REQUIRED, Section, refusal, setting

SpilloverModel = Literal["industry", "county", "manufacturer"]
EntrantRule = Literal["twice_median", "twice_mean", "maximum", "twice_maximum", "given"]
_MOST_REBATE_USD_PER_W = 50
Rebate = Annotated[float, Field(ge=0, le=_MOST_REBATE_USD_PER_W)]
_SIMULATED = {"annual_discount_factor", "markdown", "simulated_states"}  # what a calibration reads of `supply`


class Sample(Section):
    """Appendix B.2. Installations outside the quarters still count as experience."""

    first_quarter: Quarter | None = setting(
        None, "The first quarter to estimate on, such as 2008Q1. By default the data's first.", essential=True
    )
    last_quarter: Quarter | None = setting(None, "The last quarter to estimate on. By default the data's last.")
    max_capacity_kw: float = setting(20.0, "Larger systems are dropped from the records.", "kW", gt=0)
    price_trim: float = setting(
        0.01, "The records dropped at each end, by price over the quarter's median.", "share", ge=0, lt=0.5
    )
    batteries: BatteryRule = setting("unpriced", "What to do with systems that have a battery.")


class Incentives(Section):
    tax_credit_rate: float = setting(0.3, "The federal credit, on the price after rebates.", "share", ge=0, lt=1)
    tax_credit_cap_usd: float = setting(
        2000.0, "The most credit for one system, while it is capped (Bradt 2024, section 2.2.1).", "$", ge=0
    )
    last_capped_quarter: Quarter = setting("2008Q4", "The last quarter in which the credit is capped.")
    export_share: float = setting(
        0.3, "The output that net metering pays for. The default is an assumption.", "share", ge=0, le=1
    )
    system_years: int = setting(25, "How long net metering pays a system (Bradt 2024, appendix B.3).", "years", ge=1)
    household_discount_rate: float = setting(
        0.125, "The rate at which owners discount net metering (Bradt 2024, appendix B.3).", "share a year", ge=0, le=1
    )


class Demand(Section):
    estimator: Literal["counts", "shares"] = setting(
        "counts", "Whether to fit counts of whole systems, or to take shares as exact as the paper does."
    )
    characteristics: tuple[str, ...] = setting((), "Columns that shift utility.")
    instruments: tuple[str, ...] = setting((), "Columns that shift costs, as further instruments.", essential=True)
    standard_instruments: bool = setting(True, "Whether to use the standard instruments, such as the rebate.")
    income_interactions: tuple[str, ...] = setting((), "Columns that a check model multiplies by log income.")
    income_draws: int = setting(200, "A larger sample of incomes is thinned to this.", "count", ge=1, le=10_000)
    suitable_share: float = setting(
        1.0, "The households with a suitable roof, where the table markets does not say.", "share", gt=0, le=1
    )
    installer_effects: bool = setting(True, "Whether each installer has a fixed effect.")
    time_effects: Literal["year", "quarter", "none"] = setting("year", "The periods that have a fixed effect.")


class Supply(Section):
    annual_discount_factor: float = setting(0.875, "Firms' weight on next year's profit.", "factor", ge=0, lt=1)
    spillovers: SpilloverModel = setting(
        "industry", "Whether firms learn from all rivals alike, or differently by county or by manufacturer."
    )
    fixed_spillovers: tuple[Annotated[float, Field(gt=0, le=1)], ...] | None = setting(
        None, "What a rival's watt teaches, against a firm's own, for each source. Estimated by default.", "share"
    )
    forgetting: bool = setting(False, "Whether to estimate the share of experience that is kept each quarter.")
    scale_state: bool = setting(False, "Whether a firm's sales are among its states.")
    markdown: Literal["derivative", "omega"] = setting(
        "derivative", "How a sale's experience is valued: by the value function's derivative, or as in the paper."
    )
    moments: Literal["levels", "innovations", "instruments"] = setting(
        "levels", "The moments that fit the learning curve. The paper's are innovations."
    )
    trend: bool = setting(True, "Whether the results use the curve with a trend. In levels, it is fitted both ways.")
    serial_correlation: bool = setting(True, "Whether cost shocks persist, where the moments are innovations.")
    instruments: tuple[str, ...] = setting((), "Columns that multiply the cost shock, for `moments: instruments`.")
    simulated_states: int = setting(50_000, "States added to fit the value function.", "count", ge=0, le=2_000_000)
    folds: int = setting(10, "Folds of the lasso that picks the exit policy's terms.", "count", ge=2, le=100)
    potential_entrants: EntrantRule | None = setting(
        None, "The rule for how many firms could enter. By default given, if markets has them, or else twice_median."
    )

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
    paths: int = setting(60, "Simulated paths for each policy.", "count", ge=2, le=100_000)
    max_failure_share: float = setting(0.1, "The run stops if more paths than this fail.", "share", ge=0, le=1)
    income_nodes: int = setting(8, "Gauss nodes that stand for a county's incomes.", "count", ge=1, le=64)
    parameter_draws: int = setting(50, "The most replications to simulate, for policies' intervals.", "count", ge=0)
    paths_per_draw: int = setting(4, "Paths for each policy in each of those replications.", "count", ge=2)
    discount_rate: float = setting(
        0.03, "The real rate for present values (Bradt 2024, Figure A1).", "share a year", ge=0, le=1
    )
    benefit_usd_per_w: float = setting(
        0.6,
        "Lifetime damages avoided, where the table markets does not say. About what Bradt's Table 5 implies.",
        "$ a watt",
        ge=0,
    )
    tonnes_per_w: float = setting(0.61 / 30, "Lifetime CO2 avoided (Bradt 2024, footnote 35).", "tonnes a watt", ge=0)
    tail_years: int = setting(
        20, "How long sales go on after the sample, for the external benefit. An assumption.", "years", ge=0, le=200
    )


class Calibration(Section):
    """An industry to simulate over 2008 to 2013, in place of estimates. Defaults are the paper's where it has them."""

    price: float = setting(
        REQUIRED, "The coefficient on the net price over income in $10,000.", "utility for $1 a watt", lt=0
    )
    nesting: float = setting(REQUIRED, "How closely installers substitute for each other.", "factor", ge=0, le=0.99)
    base_cost: float = setting(
        REQUIRED, "The cost of installing with the whole industry's first experience.", "$ a watt", gt=0
    )
    learning_exponent: float = setting(REQUIRED, "How that cost responds to experience.", "elasticity", ge=-3, le=0)
    spillover: float = setting(REQUIRED, "What a rival's watt teaches, against a firm's own.", "share", gt=0, le=1)
    scrap_value_usd: float = setting(REQUIRED, "The mean of the payoffs that firms draw for leaving.", "$", gt=0)
    entry_cost_usd: float = setting(REQUIRED, "The mean of the costs that firms draw for entering.", "$", gt=0)
    serial_correlation: float = setting(
        0.838, "The quarterly persistence of cost shocks (Bradt 2024, Table 3).", "factor", ge=0, lt=1
    )
    cost_shock_sd: float = setting(0.14, "The standard deviation of cost shocks. An assumption.", "$ a watt", gt=0)
    counties: int = setting(44, "The number of markets.", "count", ge=2, le=500)
    installers: int = setting(744, "Installers at the start (Bradt 2024, Table 1, rows a quarter).", "count", ge=20)
    potential_entrants: int = setting(311, "Firms that could enter each quarter (Bradt 2024, Table 4).", "count", ge=1)
    installations_per_quarter: float = setting(
        1927.0, "The baseline's mean sales (Bradt 2024, Table 1).", "systems a quarter", gt=0
    )
    experience_mw: float = setting(
        95.0,
        "Capacity at the start. An assumption near the least in Bradt's Table 1, which omits a county.",
        "MW",
        gt=0,
    )
    median_income_usd: float = setting(100_000.0, "Households' median income. An assumption.", "$ a year", ge=1000)

    @model_validator(mode="after")
    def _fills_its_counties(self) -> Self:
        if self.installers < self.counties:
            raise refusal(f"there must be at least as many as counties ({self.counties}).", "installers")
        return self


class RebateStep(Section):
    from_mw: float = setting(REQUIRED, "The region's capacity from which this rebate is paid.", "MW", ge=0)
    usd_per_w: float = setting(REQUIRED, "The rebate.", "$ a watt", ge=0, le=_MOST_REBATE_USD_PER_W)


class InstallerPolicy(BasePolicy):
    rebate: Literal["observed", "none", "flat", "rising"] = setting(
        "observed", "The observed rebates, none, their mean throughout, or the observed ones in reverse order."
    )
    rebate_usd_per_w: Rebate | tuple[Rebate, ...] | None = setting(
        None, "Replaces the rebate: one number, or one for each quarter.", "$ a watt"
    )
    rebate_steps: tuple[RebateStep, ...] = setting((), "Replaces the rebate with one that follows installed capacity.")
    entry_subsidy_usd: float = setting(0.0, "Paid to each entrant.", "$", ge=0)
    entry_subsidy_share: float = setting(
        0.0, "Paid to each entrant, against the mean entry cost.", "share", ge=0, le=10
    )
    tax_credit_rate: float | None = setting(None, "Replaces the credit's rate. Its cap stays.", "share", ge=0, lt=1)
    carbon_tax_usd_per_tonne: float = setting(
        0.0, "Raises what a watt saves its owner, by simulation.tonnes_per_w times this.", "$ a tonne", ge=0
    )
    spillover_scale: float = setting(1.0, "Multiplies spillovers, in the whole industry.", "factor", gt=0)
    compare_to: str = setting(BASELINE, "The policy from which the tables welfare and paths count changes.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.rebate != "observed") + (self.rebate_usd_per_w is not None) + bool(self.rebate_steps) > 1:
            raise refusal("give one of rebate, rebate_usd_per_w and rebate_steps.")
        if self.entry_subsidy_usd and self.entry_subsidy_share:
            raise refusal("give entry_subsidy_usd or entry_subsidy_share, not both.")
        starts = [step.from_mw for step in self.rebate_steps]
        if starts and (starts[0] != 0 or starts != sorted(set(starts))):
            raise refusal("from_mw must start at 0 and rise.", "rebate_steps")
        if self.spillover_scale != 1 and self.names_areas:
            raise refusal("spillovers cross counties, so this cannot be limited to areas.", "spillover_scale")
        return self


BASELINE_POLICY = InstallerPolicy(name=BASELINE)
PAPER_POLICIES = (
    InstallerPolicy(name="no_rebate", rebate="none"),
    InstallerPolicy(name="flat_rebate", rebate="flat"),
    InstallerPolicy(name="rising_rebate", rebate="rising"),
    *(
        InstallerPolicy(name=f"entry_subsidy_{part}", rebate="none", entry_subsidy_share=part / 100)
        for part in (25, 50, 75)
    ),
    InstallerPolicy(name="carbon_tax_30", rebate="none", carbon_tax_usd_per_tonne=30),
    *(InstallerPolicy(name=f"tax_credit_{rate}", tax_credit_rate=rate / 100) for rate in (0, 10, 26)),
)


class InstallerPolicies(Section):
    policies: tuple[InstallerPolicy, ...] = setting(
        PAPER_POLICIES, "The policies to simulate. By default the ten of Bradt (2024), Table 5.", essential=True
    )

    @model_validator(mode="after")
    def _know_each_other(self) -> Self:
        names = [policy.name for policy in self.policies]
        check_names(names, "policies", BASELINE)
        for index, policy in enumerate(self.policies):
            if policy.compare_to not in (BASELINE, *names):
                raise refusal(f"there is no policy named '{policy.compare_to}'.", "policies", index, "compare_to")
        return self


class InstallersSettings(InstallerPolicies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("installations", "panel", "history", "markets", "incomes")
    former_defaults: ClassVar[dict[str, Any]] = {"supply.moments": "innovations"}

    stop_after: Literal["demand", "supply"] | None = setting(
        None, "Ends the job after this estimate, with no policies."
    )
    sample: Sample = setting(Sample(), "The quarters and systems to estimate on.")
    incentives: Incentives = setting(Incentives(), "Today's tax credit and net metering.")
    demand: Demand = setting(Demand(), "How demand is estimated.")
    supply: Supply = setting(Supply(), "How costs, learning, exit and entry are estimated.")
    simulation: Simulation = setting(Simulation(), "How policies are simulated and valued.")
    calibration: Calibration | None = setting(None, "Parameters of a synthetic industry, in place of data.")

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
