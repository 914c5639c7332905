"""The economics: adopters under a kinked tariff, and the cheapest schedule."""
