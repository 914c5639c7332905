"""The Census Bureau's regions and divisions, by state code."""

import numpy as np

from solarcompute.arrays import TextArray

_DIVISIONS = {
    ("Northeast", "New England"): "CT ME MA NH RI VT",
    ("Northeast", "Middle Atlantic"): "NJ NY PA",
    ("Midwest", "East North Central"): "IL IN MI OH WI",
    ("Midwest", "West North Central"): "IA KS MN MO NE ND SD",
    ("South", "South Atlantic"): "DE DC FL GA MD NC SC VA WV",
    ("South", "East South Central"): "AL KY MS TN",
    ("South", "West South Central"): "AR LA OK TX",
    ("West", "Mountain"): "AZ CO ID MT NV NM UT WY",
    ("West", "Pacific"): "AK CA HI OR WA",
}
_BY_STATE = {state: names for names, states in _DIVISIONS.items() for state in states.split()}
LEVELS = ("census_region", "census_division")
OTHER = "Other"


def census_groups(states: TextArray, level: str = "census_region") -> TextArray:
    """A state with no US postal code is in the group `Other`."""
    return np.array([_BY_STATE.get(state.upper(), (OTHER, OTHER))[LEVELS.index(level)] for state in states])
