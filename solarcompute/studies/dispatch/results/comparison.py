"""The plant model beside a regression of hourly totals, and the warnings that the comparison gives."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from solarcompute.caveats import Caveat, caution, note
from solarcompute.errors import some_of
from solarcompute.estimators.inference.resampling import student_reach
from solarcompute.studies.dispatch.model.fitted import DispatchModel
from solarcompute.studies.dispatch.model.fleet import Observations
from solarcompute.studies.dispatch.model.regression import hourly_totals, regress
from solarcompute.studies.dispatch.settings import DispatchSettings

# A straight line and the mean slope of a curve differ a little even where the plant model is right.
_LARGE_GAP = 0.15  # of the regression's damage
_WIDE_REACH = 0.5  # of the regression's damage, to either end of its interval
_RESPONSE_MWH = (0.75, 1.25)


def regression_table(settings: DispatchSettings, model: DispatchModel, observations: Observations) -> pd.DataFrame:
    fleet = model.fleet
    parts = []
    blocks = fleet.days // settings.bootstrap.block_days
    month_hours = fleet.month_hours
    t_95 = student_reach(int(blocks[-1]))  # one degree of freedom fewer than there are blocks
    for grid in fleet.grids:
        totals = hourly_totals(model, observations, grid, settings.carbon_usd_per_tonne)
        for controls, cells in (("none", np.zeros_like(month_hours)), ("month_hour", month_hours)):
            slopes = regress(totals, grid.excess_load_mwh, cells, blocks)
            (usd, mwh), (usd_error, mwh_error) = slopes.estimates.T, slopes.std_errors.T
            columns = {
                "region": grid.regions,
                "controls": controls,
                "usd_per_mwh": usd,
                "std_error": usd_error,
                "mwh": mwh,
                "mwh_std_error": mwh_error,
                "ci_low": usd - t_95 * usd_error,
                "ci_high": usd + t_95 * usd_error,
            }
            parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def compared(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """By region: the regression with effects, the plant model's means, and what is amiss between them."""
    plants = tables["marginal_damages"].groupby("region", sort=False)[["usd_per_mwh", "mwh"]].mean()
    regression = tables["regression"].set_index(["controls", "region"]).loc["month_hour"]
    both = plants.add_prefix("plant_").join(regression)
    size = both["usd_per_mwh"].abs()
    reach = both["ci_high"] - both["usd_per_mwh"]
    gap = (both["plant_usd_per_mwh"] - both["usd_per_mwh"]).abs()
    return both.assign(
        unchecked=reach.isna(),
        disagrees=(gap > reach) & (gap > _LARGE_GAP * size),
        ill_determined=reach > _WIDE_REACH * size,
    )


def dollars(value: float) -> str:
    whole = round(value)
    return f"-${-whole:,}" if whole < 0 else f"${whole:,}"


def _setting_to_try(settings: DispatchSettings) -> str | None:
    """Month and hour are the likelier cause. With them in, the constraints are: they overstate small regions."""
    if settings.controls == "none":
        return "controls: month_hour"
    return "monotone: false" if settings.monotone else None


def warnings(settings: DispatchSettings, tables: Mapping[str, pd.DataFrame]) -> Iterator[Caveat]:
    """At most three: a damage that is not to be relied on, a disagreement, and output that does not add up."""
    both = compared(tables)
    yield from _unreliable(both)
    change = _setting_to_try(settings)
    if len(apart := both[both["disagrees"]]):
        pairs = (
            f"{r.Index} ({dollars(r.plant_usd_per_mwh)} against {dollars(r.usd_per_mwh)})" for r in apart.itertuples()
        )
        remedy = f"Try `{change}`, and report both." if change else "Report both: see the table regression."
        text = (
            "The plant model's damage a MWh disagrees with a regression with month-by-hour effects "
            f"in {some_of(pairs)}. {remedy}"
        )
        yield caution("regression_disagrees", text)
    elif both["unchecked"].any():
        text = (
            f"Damages in {some_of(both.index[both['unchecked']])} could not be checked against a regression with "
            "month-by-hour effects: the sample has too few days, or days too much alike. Add days."
        )
        yield note("not_checked", text)
    response = both["plant_mwh"]
    if len(odd := response[~response.between(*_RESPONSE_MWH)]):
        check = f"Try `{change}`, and check" if change else "Check"
        text = (
            "Plants answer one more MWh of load with far from one MWh: "
            f"{some_of(f'{mwh:,.2f} in {region}' for region, mwh in odd.items())}. Damages are off in proportion, "
            f"unless clean plants make up the difference. {check} for missing plants and the units of load."
        )
        yield caution("output_misses_load", text)


def _unreliable(both: pd.DataFrame) -> Iterator[Caveat]:
    causes = []
    if len(negative := both.loc[both["plant_usd_per_mwh"] < 0, "plant_usd_per_mwh"]):
        causes.append(f"negative in {some_of(f'{region} ({dollars(usd)})' for region, usd in negative.items())}")
    if len(loose := both[both["ill_determined"]]):
        ranges = (
            f"{r.Index} (a regression allows {dollars(r.ci_low)} to {dollars(r.ci_high)})" for r in loose.itertuples()
        )
        causes.append(f"ill determined in {some_of(ranges)}")
    if causes:
        text = (
            f"The damage of a MWh is {', and '.join(causes)}. Do not rely on such a region's own figure: add years of "
            "data, or merge it with a neighbour."
        )
        yield caution("imprecise", text)
