"""The rule for systems with a battery, in every kind that reads prices from installation records.

Such a system's price may include the battery, so it is not the price of solar. It is still an installation.
"""

import numpy as np
import pandas as pd

from solarcompute.arrays import BoolArray
from solarcompute.caveats import note
from solarcompute.framework.systems import BatteryRule
from solarcompute.tables.reader import Inputs
from solarcompute.tables.schema import Column, Table

_COLUMN = "storage"
_YES, _NO = ("true", "yes", "y", "t"), ("false", "no", "n", "f", "none")


def battery_columns(rule: BatteryRule) -> tuple[Column, ...]:
    """To add to the schema of `installations`. It is text, because files hold a flag or the battery's size."""
    return () if rule == "keep" else (Column(_COLUMN, "text", optional=True, blanks=True, newly_read=True),)


def with_battery(table: Table, rule: BatteryRule) -> BoolArray:
    """The records to which the rule applies."""
    if rule == "keep" or _COLUMN not in table:
        return np.zeros(len(table), dtype=bool)
    cells = table.frame[_COLUMN].astype("str").str.strip().str.lower()
    sizes = pd.to_numeric(cells.str.replace(",", "."), errors="coerce")
    table.refuse(
        (cells.notna() & sizes.isna() & ~cells.isin(_YES + _NO)).to_numpy(),
        lambda row: (
            f"{_COLUMN} ('{table.cell(_COLUMN, row)}') should say whether the system has a battery: yes, no or its "
            "size. If the column means something else, set `batteries: keep`."
        ),
    )
    return np.asarray((sizes > 0) | cells.isin(_YES))


def warn_of_batteries(table: Table, marked: BoolArray, rule: BatteryRule, inputs: Inputs) -> None:
    if marked.any():
        fate = "They are left out" if rule == "drop" else "Their prices, which may include it, are not used"
        text = f"{table.label}: {marked.sum():,} of {len(table):,} systems have a battery. {fate}."
        inputs.warn(note("batteries", text))
