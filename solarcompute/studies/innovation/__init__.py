"""Manufacturers who invest in efficiency when subsidies raise demand: Gerarden (2018)."""
