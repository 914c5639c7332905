"""AP3's marginal damages by county, and the prices that they give to plants' emissions."""

import re

import numpy as np
import pandas as pd

from solarcompute.errors import InputError, some_of
from solarcompute.sources.intake import Intake, Role, plain, published
from solarcompute.sources.plants import KG_PER_LB
from solarcompute.sources.regions import postal_codes
from solarcompute.tables.schema import Column, Schema

_COUNTIES = (
    published("fips"),
    published("state", kind="text"),
    published("county", kind="text"),
    published("latitude", "lat"),
    published("longitude", "lon", "long"),
)
_POLLUTANTS = ("nh3", "nox", "pm25", "so2", "voc")
_PRICES = [f"{name}_usd_per_tonne" for name in ("so2", "nox", "pm25")]
_SHORT_TONS_PER_TONNE = 1000 / (2000 * KG_PER_LB)
_RENUMBERED = {12025: 12086}  # Dade became Miami-Dade


def convert(intake: Intake) -> None:
    batches = intake.read(_COUNTIES, [Role("counties", ("fips", "state"))], reads_the_rest=True)
    counties = pd.concat([plain(batch, _COUNTIES) for _, batch in batches], ignore_index=True)
    if len(intake.unread) != 1:
        raise InputError(
            "Give fips_apeep.csv and, as a file of its own, the damages for one stack height, such as "
            f"md_Medium_2014.csv. Beside the counties there is: {some_of(f.name for f in intake.unread) or 'nothing'}."
        )
    (file,) = intake.unread
    schema = Schema("damages", tuple(Column(name) for name in _POLLUTANTS))
    damages = pd.concat([batch.frame for batch in intake.batches(file, schema, header=_POLLUTANTS)], ignore_index=True)
    if len(damages) != len(counties) or counties["fips"].isna().any():
        raise InputError(
            f"{file.name}: it has {len(damages):,} rows for {counties['fips'].count():,} counties. Its rows must "
            "follow the list of counties, so the files for tall stacks, which are by plant, do not fit."
        )
    counties = counties.assign(
        fips=counties["fips"].replace(_RENUMBERED).map("{:05.0f}".format),
        state=postal_codes(counties["state"]),
        longitude=-counties["longitude"].abs(),
    ).join((damages * _SHORT_TONS_PER_TONNE * intake.options.price_factor).add_suffix("_usd_per_tonne"))
    intake.output.append("county_damages", counties)
    intake.note(
        f"AP3's damages are dollars a short ton. They are converted to tonnes, and multiplied by "
        f"{intake.options.price_factor:g} (--price-factor). The factor must suit {file.name}, which does not state its "
        "year's dollars: md_M_2014.csv is md_Medium_2014_VSL2006.csv times 1.24138, so no factor serves both."
    )
    if not intake.output.file("plants").is_file():
        intake.note("To price plants' emissions, import cems or oge into this folder first.")
        return
    with intake.output.file("plants").on_disk() as path:
        plants = pd.read_parquet(path)
    if plants.columns.isin(_PRICES).any() or "state" not in plants:
        intake.output.refuse_to_replace(["plants"])
    intake.output.extend("plants", plants.assign(**_plant_prices(plants, counties, intake)))


def _name(county: object) -> str:
    return re.sub(r" (county|parish)$|\W", "", str(county).lower())


def _plant_prices(plants: pd.DataFrame, counties: pd.DataFrame, intake: Intake) -> pd.DataFrame:
    """By the county's code or name; or else the nearest county's centre; or else the state's median."""
    places = plants.reindex(columns=["state", "county", "latitude", "longitude"])
    known = {(state, _name(name)): row for row, (state, name) in enumerate(counties[["state", "county"]].to_numpy())}
    coded = {code: row for row, code in enumerate(counties["fips"])}
    rows, nearest = [], 0
    for state, county, latitude, longitude in places.itertuples(index=False):
        row = coded.get(str(county).zfill(5), known.get((state, _name(county))))
        if row is None and pd.notna(latitude) and pd.notna(longitude) and counties["latitude"].notna().any():
            east = (counties["longitude"] + abs(longitude)) * np.cos(np.radians(latitude))
            row, nearest = int(np.hypot(east, counties["latitude"] - latitude).idxmin()), nearest + 1
        rows.append(-1 if row is None else row)
    prices = counties[_PRICES].reindex(rows).set_axis(plants.index)
    medians = counties.groupby("state")[_PRICES].median().reindex(places["state"]).set_axis(plants.index)
    intake.note(
        f"Plants take the damages of their own county ({len(rows) - nearest - rows.count(-1):,}), of the nearest "
        f"({nearest:,}), or their state's median for want of a location ({rows.count(-1):,})."
    )
    prices = prices.fillna(medians)
    if "region" in plants and (stateless := int(prices.isna().any(axis=1).sum())):
        intake.note(
            f"{stateless:,} of the last have no known state either, and take the median of their region's plants."
        )
        prices = prices.fillna(prices.groupby(plants["region"]).transform("median"))
    if len(unpriced := plants["plant_id"][prices.isna().any(axis=1)]):
        intake.needed["plants"] = [f"damages for {some_of(unpriced)}"]
    return prices
