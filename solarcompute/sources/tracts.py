"""The tables `tracts` and `roofs`, from Stanford's DeepSolar and Google's Project Sunroof."""

import json

import numpy as np
import pandas as pd

from solarcompute.errors import InputError
from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.regions import OUTSIDE, postal_codes, regions_by_state
from solarcompute.tables.schema import Table

# Sunroof's panel, which is the subsidy job's too.
_PANEL_KW, _PANEL_M2 = 0.25, 1.650 * 0.992
_YIELD = 0.84  # Sunroof's output for each kWh/m² of DeepSolar's radiation and each kW, in Virginia
_BUCKET_KW, _LARGEST_HOME_KW = 5, 45
_DEGREES = ("bachelor", "master", "professional_school", "doctoral")
_DEEPSOLAR = (
    published("tract", "fips", kind="text"),
    published("state", kind="text"),
    published("households", "household_count"),
    published("installations", "solar_system_count_residential"),
    published("panel_area_m2", "total_panel_area_residential"),
    published("radiation", "daily_solar_radiation"),
    published("democrat", "voting_2016_dem_percentage"),
    published("median_income_usd", "median_household_income"),
    published("cents_per_kwh", "electricity_price_residential"),
    *(published(degree, f"education_{degree}_rate") for degree in _DEGREES),
)
_SUNROOF = (
    published("name", "region_name", kind="text"),
    published("state", "state_name", kind="text"),
    published("buckets", "install_size_kw_buckets_json", "install_size_kw_buckets", kind="text"),
    published("panels", "number_of_panels_total"),
    published("kwh", "yearly_sunlight_kwh_total"),
    published("installations", "existing_installs_count"),
    published("percent_covered"),
)
_STATES = "a table states, with prices and subsidies"


def _with_regions(rows: pd.DataFrame, intake: Intake) -> pd.DataFrame:
    states = postal_codes(rows["state"])
    rows = rows.assign(state=states, region=regions_by_state(states, "areas", "Correct any that you know.", intake))
    return intake.drop(rows, OUTSIDE, rows["region"].isna())


def _write_tracts(rows: pd.DataFrame, extra: list[str], intake: Intake) -> pd.DataFrame:
    rows = intake.drop(rows, "more systems than households", rows["installations"] > rows["households"])
    columns = ["tract", "state", "region", "households", "installations", "kwh_per_panel", *extra]
    intake.output.append("tracts", rows[list(dict.fromkeys([*columns, *intake.options.keep]))])
    wanted = ["installations", "panels_per_installation", "college", "democrat"]
    intake.needed |= {"tracts": intake.output.lacks("tracts", wanted), "the job": [_STATES]}
    return rows


def _with_full_codes(batch: Table) -> pd.DataFrame:
    rows = plain(batch, _DEEPSOLAR)
    codes = rows["tract"].str.removesuffix(".0")
    batch.refuse(
        ~codes.str.fullmatch(r"\d{10,11}").to_numpy(dtype=bool),
        lambda row: f"'{codes.iloc[row]}' is not a tract's FIPS code.",
    )
    return rows.assign(tract=codes.str.zfill(11))


def deepsolar(intake: Intake) -> None:
    batches = intake.read(_DEEPSOLAR, [Role("tracts", ("tract", "state", "households", "installations", "radiation"))])
    rows = _with_regions(pd.concat([_with_full_codes(batch) for _, batch in batches], ignore_index=True), intake)
    rows = intake.drop(rows, "a tract that came before", rows["tract"].duplicated())
    rows = intake.drop(rows, "no households", ~(rows["households"] > 0))
    rows["county"], rows["college"] = rows["tract"].str[:5], rows[list(_DEGREES)].sum(axis=1, skipna=False)
    radiation = rows["radiation"].where(rows["radiation"] > 0)
    if unknown := int(radiation.isna().sum()):
        intake.note(f"{unknown:,} tracts have no radiation, and take their county's mean, or else their state's.")
    means = [radiation.groupby(rows[area]).transform("mean") for area in ("county", "state")]
    rows["kwh_per_panel"] = radiation.fillna(means[0]).fillna(means[1]) * 365 * _PANEL_KW * _YIELD
    panels = rows["panel_area_m2"] / rows["installations"].where(rows["installations"] > 0) / _PANEL_M2
    rows = rows.assign(
        panels_per_installation=panels.where(panels >= 1), electricity_usd_per_kwh=rows["cents_per_kwh"] / 100
    )
    for name in ("kwh_per_panel", "installations", "college", "democrat"):
        rows = intake.drop(rows, f"no value for {name}", rows[name].isna() & rows[name].notna().any())
    extra = ["panels_per_installation", "college", "democrat", "county", "median_income_usd", "electricity_usd_per_kwh"]
    _write_tracts(rows, extra, intake)
    intake.note("DeepSolar has no roof sizes, so every household counts, with no limit on its panels.")


def _roof_counts(batch: Table) -> list[dict[int, float]]:
    """For each row, roofs by the panels at the middle of each bucket."""
    counts = []
    for row, text in enumerate(batch.plain()["buckets"].fillna("[]")):
        try:
            buckets = [(float(kw), float(count)) for kw, count in json.loads(text)]
            homes = {
                round((kw + _BUCKET_KW / 2) / _PANEL_KW): n for kw, n in buckets if kw < _LARGEST_HOME_KW and n > 0
            }
        except (ValueError, TypeError, OverflowError, RecursionError):
            raise InputError(f"{batch.place(row)}: the size buckets are not a list of [kW, roofs] pairs.") from None
        counts.append(homes)
    return counts


def sunroof(intake: Intake) -> None:
    batches = intake.read(_SUNROOF, [Role("areas", ("name", "state", "buckets", "panels", "kwh"))])
    rows = pd.concat(
        [plain(batch, _SUNROOF).assign(roofs=_roof_counts(batch)) for _, batch in batches], ignore_index=True
    )
    rows = _with_regions(intake.drop(rows, "no name", rows["name"].isna()), intake)
    rows["households"] = np.array([sum(each.values()) for each in rows["roofs"]], dtype=float)
    rows["kwh_per_panel"] = rows["kwh"] / rows["panels"].where(rows["panels"] > 0)
    rows = intake.drop(rows, "no suitable roof", ~((rows["households"] > 0) & (rows["kwh_per_panel"] > 0)))
    names = rows["name"].str.removesuffix(".0")
    rows["tract"] = names.str.zfill(11).where(names.str.fullmatch(r"\d{10,11}"), names + ", " + rows["state"])
    smaller = rows.sort_values("households", ascending=False, kind="stable")["tract"].duplicated().reindex(rows.index)
    rows = _write_tracts(
        intake.drop(rows, "the smaller of two areas with one name", smaller), ["percent_covered"], intake
    )
    roofs = [
        (tract, *each) for tract, sizes in zip(rows["tract"], rows["roofs"], strict=True) for each in sizes.items()
    ]
    intake.output.append("roofs", pd.DataFrame(roofs, columns=["tract", "max_panels", "households"]))
    intake.note(f"Households are the suitable roofs under {_LARGEST_HOME_KW} kW, in the part that Sunroof has imaged.")
