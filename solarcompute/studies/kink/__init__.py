"""Both response margins from a kinked tariff, and the cheapest schedule (Pollinger 2023)."""
