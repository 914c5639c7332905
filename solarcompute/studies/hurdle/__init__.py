"""Demand from counts with excess zeros, fixed effects and an endogenous price (Gillingham and Tsvetanov 2019)."""
