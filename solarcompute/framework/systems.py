"""What the job kinds share about installed systems: their columns, and their lives."""

from typing import Literal

import numpy as np

from solarcompute.tables.schema import Column

# `unpriced` counts a system with a battery and ignores its price, `drop` leaves it out, and `keep` treats it as usual.
BatteryRule = Literal["unpriced", "drop", "keep"]
SYSTEM_SIZE = Column("capacity_kw", blanks=True, at_least=0, typical=(0.3, 1000), unit_hint="Is it in watts or MW?")
SYSTEM_PRICE = Column(
    "price_usd", blanks=True, at_least=0, typical=(500, 500_000), unit_hint="Give the whole system's price, in dollars."
)


def lifetime_factor(years: int, yearly_loss: float, discount_rate: float) -> float:
    """The present value of a panel's output, in first years' outputs. The first year is not discounted."""
    return float(np.sum(((1 - yearly_loss) / (1 + discount_rate)) ** np.arange(years)))
