"""The seven regions of Colas and Saulnier's appendix A.7, and the clocks of the contiguous states."""

import numpy as np
import pandas as pd

from solarcompute.errors import some_of
from solarcompute.sources.intake import Intake
from solarcompute.tables.places import state_code


def _inverted(groups: dict[str, str]) -> dict[str, str]:
    return {member: name for name, members in groups.items() for member in members.split()}


OUTSIDE = "outside the three grids of the contiguous United States"
REGION_OF_AUTHORITY = _inverted(
    {
        "CAL": "BANC CISO IID LDWP TIDC",
        "MRO": "MISO SPA SWPP GLHB SIKE WAUE",
        "NPCC": "ISNE NYIS NBSO",
        "RFC": "PJM OVEC",
        "SERC": "AEC AECI CPLE CPLW DUK EEI FMPP FPC FPL GVL HST JEA LGEE NSB SC SCEG SEC SEPA SOCO TAL TEC TVA YAD",
        "TRE": "ERCO",
        "WECC": "AVA AVRN AZPS BPAT CHPD DEAA DOPD EPE GCPD GRID GRIF GRMA GWA HGMA IPCO NEVP NWMT PACE PACW PGE PNM "
        "PSCO PSEI SCL SRP TEPC TPWR WACM WALC WAUW WWA BHBA SWPW",
    }
)
NO_DEMAND = frozenset(
    ["AVRN", "DEAA", "EEI", "GLHB", "GRID", "GRIF", "GRMA", "GWA", "HGMA", "NBSO", "SEPA", "SIKE", "WWA", "YAD"]
)
# Authorities with demand that opened or retired after the EIA's series began.
_OPENED = {"BHBA": "2026-04-01", "SWPW": "2026-04-01"}
_RETIRED = {
    "AEC": "2021-09-01",
    "NSB": "2020-01-08",
    "OVEC": "2018-12-01",
    "WACM": "2026-04-01",
    "WAUE": "2015-10-01",
    "WAUW": "2026-04-01",
}
# Where most of a state's homes are.
_REGION_OF_STATE = _inverted(
    {
        "CAL": "CA",
        "MRO": "AR IA IN KS LA MI MN MO ND NE OK SD WI",
        "NPCC": "CT MA ME NH NY RI VT",
        "RFC": "DC DE IL MD NJ OH PA VA WV",
        "SERC": "AL FL GA KY MS NC SC TN",
        "TRE": "TX",
        "WECC": "AZ CO ID MT NM NV OR UT WA WY",
    }
)
_SPLIT_REGIONS = "CA IL IN KY MI MO MS MT NC NM SD TN TX VA"
HOURS_BEHIND = _inverted(
    {
        "5": "CT DC DE FL GA IN KY MA MD ME MI NC NH NJ NY OH PA RI SC VA VT WV",
        "6": "AL AR IA IL KS LA MN MO MS ND NE OK SD TN TX WI",
        "7": "AZ CO ID MT NM UT WY",
        "8": "CA NV OR WA",
    }
)
# A state's smaller zone, as rough boxes: state, west, east, south, north, hours behind UTC.
_OTHER_ZONES = (
    ("FL", -180, -85.0, 0, 90, 6),
    ("ID", -180, 0, 45.5, 90, 8),
    ("IN", -180, -86.5, 40.9, 90, 6),
    ("IN", -180, -86.5, 0, 38.45, 6),
    ("KS", -180, -101.55, 37.75, 39.55, 7),
    ("KY", -180, -86.1, 0, 90, 6),
    ("MI", -180, -87.4, 0, 46.3, 6),
    ("ND", -180, -102.0, 0, 47.3, 7),
    ("NE", -180, -101.3, 0, 90, 7),
    ("OR", -118.2, 0, 0, 44.5, 7),
    ("SD", -180, -100.6, 0, 90, 7),
    ("TN", -85.1, 0, 0, 90, 5),
    ("TX", -180, -104.9, 0, 90, 7),
)


def hour_of(time: str) -> int:
    """Hours since 1970, from a time in UTC."""
    return int(np.datetime64(time, "h").astype(np.int64))


def lifetime(authority: str) -> tuple[int, int]:
    """Its first and last hour, to within a day."""
    return hour_of(_OPENED.get(authority, "1970")), hour_of(_RETIRED.get(authority, "2200")) - 1


def postal_codes(states: pd.Series) -> pd.Series:
    return states.map({name: state_code(name) for name in states.dropna().unique()}).astype("str")


def regions_by_state(states: pd.Series, what: str, remedy: str, intake: Intake) -> pd.Series:
    if len(split := states[states.isin(_SPLIT_REGIONS.split())]):
        intake.note(
            f"{len(split):,} {what} are in states that span regions ({some_of(sorted(set(split)), 14)}), and take "
            f"their state's main one. {remedy}"
        )
    return states.map(_REGION_OF_STATE).astype("str")


def hours_behind_utc(plants: pd.DataFrame, intake: Intake) -> pd.Series:
    """In standard time. A plant's own `utc_offset` comes first, then its coordinates, then its state."""
    hours, west = plants["state"].map(HOURS_BEHIND).astype(float), -plants["longitude"].abs()
    for state, left, right, south, north, behind in _OTHER_ZONES:
        inside = (plants["state"] == state) & west.between(left, right) & plants["latitude"].between(south, north)
        hours[inside] = behind
    placed = plants["utc_offset"].notna() | plants[["latitude", "longitude"]].notna().all(axis=1)
    if len(unsure := plants["state"][plants["state"].isin([zone[0] for zone in _OTHER_ZONES]) & ~placed]):
        intake.note(
            f"{len(unsure):,} plants are in states with two time zones ({some_of(sorted(set(unsure)), 12)}), and take "
            "their state's main one. Add a file of plants with latitude and longitude, or with utc_offset."
        )
    return np.abs(plants["utc_offset"]).fillna(hours)
