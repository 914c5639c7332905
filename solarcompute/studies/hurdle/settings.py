"""The hurdle job's settings."""

from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from solarcompute.estimators.panels.fitting import CONTROL_TERMS, ControlFunction
from solarcompute.estimators.panels.panel import CONSTANT, Roles
from solarcompute.framework.policies import BasePolicy
from solarcompute.framework.settings import BASELINE, JobSettings, check_names
from solarcompute.framework.systems import BatteryRule
from solarcompute.sections import Section, refusal, setting

# The columns of a panel that is built from records.
COUNT = "installations"
PRICE = "price_usd_per_w"
CAPACITY = "capacity_kw"
REBATE = "rebate_usd_per_w"
PERIOD = "period"


class Records(Section):
    """The columns of `installations`, and how a panel is built from it."""

    date: str = setting("date", "The column of each system's date.")
    capacity_kw: str = setting("capacity_kw", "The column of each system's size, in kW.")
    price_usd: str = setting("price_usd", "The column of each system's whole price, before any rebate.")
    rebate_usd: str = setting("rebate_usd", "The column of the rebate that each system was paid.")
    max_capacity_kw: float | None = setting(None, "Larger systems are left out.", "kW", gt=0)
    period: Literal["year", "quarter", "month", "week"] = setting("year", "The length of the built panel's periods.")
    wider_areas: tuple[str, ...] = setting(
        (), "Columns of wider areas, smallest first, from which empty cells are filled."
    )
    fill: Literal["auto", "two_sample", "mean", "highest", "hedonic"] = setting(
        "auto", "How a cell without a price gets one. `auto` is `two_sample` where instruments allow, else `mean`."
    )
    batteries: BatteryRule = setting("unpriced", "Whether a system with a battery is left unpriced, dropped or kept.")
    max_price_ratio: float | None = setting(
        3.0, "A price per watt is not used if it is this many times above or below its year's median.", "factor", gt=1
    )
    pass_through_controls: tuple[str, ...] = setting((), "Columns that are further regressors for pass-through.")


class Market(Section):
    """The starting point for policies. What is not given comes from the data and the estimates."""

    method: Literal["fitted", "paper"] = setting(
        "fitted", "`fitted` sums the fitted model over areas. `paper` extends the elasticity at the means in a line."
    )
    period: str | None = setting(None, "The period that policies start from. By default the last with installations.")
    installations: float | None = setting(None, "Today's total. By default the period's.", "systems", gt=0)
    capacity_kw: float | None = setting(None, "The size of a system. By default the period's mean.", "kW", gt=0)
    price_usd_per_w: float | None = setting(
        None, "Today's price after the rebate. By default the period's mean.", "$ a watt", gt=0
    )
    rebate_usd_per_w: float | None = setting(None, "Today's rebate. By default the period's mean.", "$ a watt", ge=0)
    elasticity: float | None = setting(
        None, "A price elasticity that replaces the fitted model, and is extended in a straight line.", "elasticity"
    )
    pass_through: float | None = setting(
        None, "The part of a subsidy that reaches the buyer. By default the estimate, or else 1.", "share", ge=0
    )
    tax_credit_usd_per_w: float = setting(0.0, "Today's federal tax credit.", "$ a watt", ge=0)
    kwh_per_w: float = setting(
        32.26, "Output over a system's life. The default is Connecticut's (paper, section 7.3).", "kWh a watt", gt=0
    )
    tonnes_per_kwh: float = setting(
        0.000258, "The CO2 avoided. The default is the Northeast's (paper, section 7.3).", "tonnes a kWh", gt=0
    )


class RebatePolicy(BasePolicy):
    rebate_usd_per_w: float | None = setting(None, "The rebate, in place of today's.", "$ a watt", ge=0)
    rebate_share: float | None = setting(None, "The rebate, as a multiple of today's.", "factor", ge=0)
    fee_change_usd_per_w: float = setting(0.0, "A change in fees. A waived fee is negative.", "$ a watt")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name == BASELINE:
            raise refusal(f"'{BASELINE}' is the name of the current policy.", "name")
        if self.rebate_usd_per_w is not None and self.rebate_share is not None:
            raise refusal("give rebate_usd_per_w or rebate_share, not both.", "rebate_share")
        return self


class RebatePolicies(Section):
    policies: tuple[RebatePolicy, ...] = setting((), "Your own rebates, fees and tax credits.", essential=True)

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies")
        return self


class MonteCarlo(Section):
    replications: int = setting(5000, "The panels to simulate.", "count", ge=2, le=10_000_000)
    areas: int = setting(1000, "The areas in each panel.", "count", ge=20)
    periods: int = setting(7, "The periods in each panel.", "count", ge=2)
    logit_price: float = setting(-0.3, "The logit's true price coefficient.", "index per $ a watt")
    count_price: float = setting(-0.3, "The count part's true price coefficient.", "index per $ a watt")
    endogeneity: float = setting(0.4, "The effect of the price's own shock on both parts.", "index per $ a watt")
    instrument_strength: float = setting(
        0.6, "The effect on the price of one standard deviation of the first instrument.", "$ a watt", gt=0
    )


class HurdleSettings(RebatePolicies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("panel", "installations", "areas")
    former_defaults: ClassVar[dict[str, Any]] = {"records.fill": "mean"}

    outcome: str = setting(COUNT, "The column of counts.", essential=True)
    price: str = setting(PRICE, "The column of prices: levels, and in $ a watt for policies.", essential=True)
    regressors: tuple[str, ...] = setting((), "Other columns that shift demand.")
    instruments: tuple[str, ...] = setting((), "Columns that are excluded instruments for the price.", essential=True)
    group: str | None = setting(None, "The column of areas, each of which gets a fixed effect.", essential=True)
    period: str | None = setting(None, "The column of periods, each of which gets a fixed effect.", essential=True)
    cluster: str | None = setting(
        None, "The column by which errors are clustered and the bootstrap draws. By default `group`."
    )
    offset: str | None = setting(None, "A column added to the index of the Poisson and of the count part.")
    control_function: ControlFunction = setting(
        "linear", "`quadratic` also gives the logit the square of the first stage's residual."
    )
    standard_errors: Literal["auto", "cluster", "cluster_raw", "hessian"] = setting(
        "auto", "The kind of analytic errors. `cluster_raw` has no small-sample factor."
    )
    records: Records = setting(Records(), "How a panel is built from the table `installations`.")
    market: Market = setting(Market(), "The starting point of every policy.")
    monte_carlo: MonteCarlo | None = setting(None, "Studies the estimators on simulated panels, in place of data.")

    @model_validator(mode="before")
    @classmethod
    def _simulations_are_synthetic(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("monte_carlo") is not None:
            return {**values, "synthetic": True}
        return values

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        seen = {self.outcome, self.group, self.period, self.cluster}
        columns = [(self.price, ("price",))] + [(name, ("regressors",)) for name in self.terms[1:]]
        for name, path in columns + [(name, ("instruments",)) for name in self.instruments]:
            if name in seen or name in (CONSTANT, "elasticity", *CONTROL_TERMS):
                raise refusal(f"'{name}' already has another role. An intercept is added by itself.", *path)
            seen.add(name)
        if self.standard_errors == "hessian" and self.instruments:
            raise refusal("with instruments, only the clustered errors allow for the first stage.", "standard_errors")
        if self.records.fill == "two_sample" and not self.instruments:
            raise refusal("two-sample IV needs `instruments`.", "records", "fill")
        return self

    @property
    def fill(self) -> str:
        if self.records.fill == "auto":
            return "two_sample" if self.instruments else "mean"
        return self.records.fill

    @property
    def terms(self) -> tuple[str, ...]:
        return (self.price, *(name for name in self.regressors if name != self.price))

    def roles(self, period: str | None) -> Roles:
        endogenous = self.price if self.instruments else None
        return Roles(
            endogenous=endogenous,
            instruments=self.instruments,
            group=self.group,
            period=period,
            cluster=self.cluster,
            offset=self.offset,
        )

    def check_inputs(self, given: set[str]) -> str | None:
        if self.monte_carlo is not None:
            return "a Monte Carlo study makes its own data, so it takes no inputs." if given else None
        if not given & {"panel", "installations"}:
            return "the table 'panel' is missing. Records in `installations` can stand in for it."
        if {"panel", "areas"} <= given:
            return "`areas` serves only to build a panel, and `panel` is given."
        if "installations" in given and self.group is None:
            return "set `group` to the column of `installations` that names each one's area."
        return None

    def identity(self) -> dict[str, Any]:
        identity = super().identity()
        (identity["monte_carlo"] or {}).pop("replications", None)
        return identity

    def replication_counts(self) -> dict[str, int]:
        study = {"monte_carlo.replications": self.monte_carlo.replications} if self.monte_carlo else {}
        return super().replication_counts() | study
