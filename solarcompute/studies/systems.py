"""The columns that every table of installed systems has."""

from solarcompute.tables.schema import Column

SYSTEM_SIZE = Column("capacity_kw", blanks=True, at_least=0, typical=(0.3, 1000), unit_hint="Is it in watts or MW?")
SYSTEM_PRICE = Column(
    "price_usd", blanks=True, at_least=0, typical=(500, 500_000), unit_hint="Give the whole system's price, in dollars."
)
