"""Hours that balancing authorities reported to the EIA under the wrong time.

The periods are those of `manual_930_adjust` in Open Grid Emissions' `eia930.py`, as of December 2025.
"""

import numpy as np
import pandas as pd

from solarcompute.arrays import IntArray
from solarcompute.sources.regions import hour_of

_ALWAYS, _STILL = "1970-01-01", "2200-01-01"
# From and until the EIA's own time (UTC, at the end of the hour), and the hours to add.
_ERRORS = {
    "PJM": [(_ALWAYS, _STILL, 1)],
    "TEPC": [(_ALWAYS, "2021-11-01", 1)],
    "CISO": [
        (_ALWAYS, "2022-06-14 07:00", 1),
        ("2022-06-15 07:00", "2022-06-16 07:00", 1),
        ("2023-11-01", "2024-12-01", -1),
    ],
    "AVA": [("2024-03-11 07:00", "2024-11-03", 1)],
    "BANC": [("2024-03-10 13:00", "2024-04-01 08:00", 1)],
}
_SANTEE_COOPER_UNTIL = "2020-12-31"


def corrections(authority: str, ends: IntArray) -> IntArray:
    """The hours to add to each of the EIA's times, which are in hours since 1970."""
    shifts = np.zeros(len(ends), dtype=np.int64)
    for first, until, hours in _ERRORS.get(authority, ()):
        shifts[(ends >= hour_of(first)) & (ends < hour_of(until))] = hours
    if authority == "SC":  # late by the Eastern zone's distance from UTC
        times = pd.to_datetime(ends, unit="h")
        behind = times.tz_localize("UTC").tz_convert("America/New_York").tz_localize(None) - times
        shifts = np.where(ends < hour_of(_SANTEE_COOPER_UNTIL), behind // pd.Timedelta(hours=1), 0)
    return shifts
