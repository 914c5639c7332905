"""The hurdle job's settings."""

from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from solarcompute.estimators.panels.fitting import CONTROL_TERMS, ControlFunction
from solarcompute.estimators.panels.panel import CONSTANT, Roles
from solarcompute.framework.settings import BASELINE, JobSettings, check_names
from solarcompute.framework.systems import BatteryRule
from solarcompute.sections import Section, refusal

# The columns of a panel that is built from records.
COUNT, PRICE, CAPACITY, REBATE, PERIOD = "installations", "price_usd_per_w", "capacity_kw", "rebate_usd_per_w", "period"


class Records(Section):
    """The columns of `installations`, and how a panel is built from it."""

    date: str = "date"
    capacity_kw: str = "capacity_kw"
    price_usd: str = "price_usd"
    rebate_usd: str = "rebate_usd"
    max_capacity_kw: float | None = Field(None, gt=0)
    period: Literal["year", "quarter", "month", "week"] = "year"
    wider_areas: tuple[str, ...] = ()
    fill: Literal["auto", "two_sample", "mean", "highest", "hedonic"] = "auto"  # two_sample with instruments, else mean
    batteries: BatteryRule = "unpriced"
    max_price_ratio: float | None = Field(3.0, gt=1)  # of a price per watt to its year's median, or the reverse
    pass_through_controls: tuple[str, ...] = ()


class Market(Section):
    """The starting point for policies. What is not given comes from the data and the estimates."""

    method: Literal["fitted", "paper"] = "fitted"  # a given elasticity is always applied as in the paper
    period: str | None = None
    installations: float | None = Field(None, gt=0)
    capacity_kw: float | None = Field(None, gt=0)
    price_usd_per_w: float | None = Field(None, gt=0)
    rebate_usd_per_w: float | None = Field(None, ge=0)
    elasticity: float | None = None
    pass_through: float | None = Field(None, ge=0)
    tax_credit_usd_per_w: float = Field(0.0, ge=0)
    kwh_per_w: float = Field(32.26, gt=0)  # over a system's life in Connecticut (section 7.3)
    tonnes_per_kwh: float = Field(0.000258, gt=0)  # the Northeast's CO2 rate, from the same section


class Policy(Section):
    name: str = Field("whatif", min_length=1)
    rebate_usd_per_w: float | None = Field(None, ge=0)
    rebate_share: float | None = Field(None, ge=0)
    fee_change_usd_per_w: float = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.name == BASELINE:
            raise refusal(f"'{BASELINE}' is the name of the current policy.", "name")
        if self.rebate_usd_per_w is not None and self.rebate_share is not None:
            raise refusal("give rebate_usd_per_w or rebate_share, not both.", "rebate_share")
        return self


class Policies(Section):
    policies: tuple[Policy, ...] = ()

    @model_validator(mode="after")
    def _distinct(self) -> Self:
        check_names([policy.name for policy in self.policies], "policies")
        return self


class MonteCarlo(Section):
    replications: int = Field(5000, ge=2, le=10_000_000)
    areas: int = Field(1000, ge=20)
    periods: int = Field(7, ge=2)
    logit_price: float = -0.3
    count_price: float = -0.3
    endogeneity: float = 0.4  # the effect on both indices of the price's own shock
    instrument_strength: float = Field(0.6, gt=0)


class HurdleSettings(Policies, JobSettings):
    input_names: ClassVar[tuple[str, ...]] = ("panel", "installations", "areas")
    former_defaults: ClassVar[dict[str, Any]] = {"records.fill": "mean"}

    outcome: str = COUNT
    price: str = PRICE
    regressors: tuple[str, ...] = ()
    instruments: tuple[str, ...] = ()
    group: str | None = None
    period: str | None = None
    cluster: str | None = None
    offset: str | None = None
    control_function: ControlFunction = "linear"
    standard_errors: Literal["auto", "cluster", "cluster_raw", "hessian"] = "auto"
    records: Records = Records()
    market: Market = Market()
    monte_carlo: MonteCarlo | None = None

    @model_validator(mode="before")
    @classmethod
    def _simulations_are_synthetic(cls, values: Any) -> Any:
        return (
            {**values, "synthetic": True}
            if isinstance(values, dict) and values.get("monte_carlo") is not None
            else values
        )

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
