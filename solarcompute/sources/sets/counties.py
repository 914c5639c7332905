"""The counties of 2017, as the tables `tracts` and `roofs`: Sunroof's roofs, joined to other sources by FIPS code."""

import re
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import rdata

from solarcompute.errors import some_of
from solarcompute.sources.regions import REGION_OF_AUTHORITY, postal_codes
from solarcompute.sources.sets.prices import STATES
from solarcompute.sources.sets.workshop import Workshop

_PANEL_M2 = 1.650 * 0.992  # Sunroof's panel
_FEWEST_SYSTEMS = 20  # for a median size
_FEWEST_ROOFS = 200  # fewer are a sliver at the edge of a neighbour's images
_NEAREST_PLANTS = 5
_COLUMNS = "tract state region households installations panels_per_installation kwh_per_panel college democrat name"


def write_counties(shop: Workshop, plants: pd.DataFrame) -> None:
    """`plants` are eGRID's, with a state, an authority and coordinates."""
    # The importer's notes are left out, because they say that regions follow states.
    found = shop.run_importer("sunroof", [shop.file("sunroof_counties")], quiet=True, keep=["lat_avg", "lng_avg"])
    counties, census = found["tracts"].rename(columns={"tract": "name"}), _census(shop.file("acs"))
    counties = counties.join(census, on=counties["name"].map(name_key))
    votes = pd.read_csv(shop.file("vote")).set_index("combined_fips")
    sizes = pd.read_csv(shop.file("deepsolar_counties")).set_index("county_FIPS")
    areas_m2 = sizes["Median PV area (m^2)"].where(sizes["Total PV system count"] >= _FEWEST_SYSTEMS)
    counties["democrat"] = counties["fips"].map(votes["per_dem"]).round(4)
    counties["panels_per_installation"] = counties["fips"].map(areas_m2 / _PANEL_M2).round(2)
    for cause, failing in {
        f"Sunroof has imaged fewer than {_FEWEST_ROOFS} of their suitable roofs": counties["households"]
        < _FEWEST_ROOFS,
        "the paper gives no prices there": ~counties["state"].isin(STATES),
        "the census or the vote has no such county": counties[["college", "democrat"]].isna().any(axis=1),
    }.items():
        if (out := failing[counties.index]).any():
            shop.notes.append(f"These areas are left out because {cause}: {some_of(counties['name'][out])}.")
            counties = counties[~out]
    counties = counties.assign(tract=counties["fips"].map("{:05.0f}".format), region=nearest_regions(counties, plants))
    shop.write("tracts.csv", counties.sort_values("tract")[_COLUMNS.split()], ["panels_per_installation"])
    roofs = found["roofs"].assign(tract=lambda rows: rows["tract"].map(counties.set_index("name")["tract"]))
    shop.write("roofs.csv", roofs.dropna(subset="tract").sort_values(["tract", "max_panels"]))


def name_key(name: str) -> str:
    """The same for "Saint Mary's County, MD" and "St. Marys County, MD". A city differs from its county."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower()
    return re.sub(r"\W", "", re.sub(r"^saint ", "st ", plain))


def _census(path: Path) -> pd.DataFrame:
    """Indexed by `name_key`. Sunroof may leave "city" off an independent city's name, so those appear both ways."""
    table = rdata.read_rda(path)["county_complete"]
    names = table["name"].astype("str") + ", " + postal_codes(table["state"].astype("str"))
    rows = pd.DataFrame({"fips": table["fips"], "college": table["bachelors_2016"] / 100})
    both = pd.concat([rows.set_axis(each.map(name_key)) for each in (names, names.str.replace(" city,", ","))])
    return both[~both.index.duplicated()]


def nearest_regions(counties: pd.DataFrame, plants: pd.DataFrame) -> list[str]:
    """The commonest region among a county's nearest plants in its own state. The nearer plant breaks a tie."""
    plants = plants.assign(region=plants["ba_code"].map(REGION_OF_AUTHORITY))
    by_state = dict(iter(plants.dropna(subset=["region", "latitude", "longitude"]).groupby("state")))
    regions = []
    for state, latitude, longitude in counties[["state", "lat_avg", "lng_avg"]].itertuples(index=False):
        own, north, east = by_state[state], float(latitude), float(longitude)
        degrees = np.hypot(own["latitude"] - north, (own["longitude"] - east) * np.cos(np.radians(north)))
        nearest = own["region"][degrees.nsmallest(_NEAREST_PLANTS).index].tolist()
        regions.append(max(nearest, key=nearest.count))
    return regions
