"""Households' demand for each installer."""
