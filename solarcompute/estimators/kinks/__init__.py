"""Elasticities from bunching at a kink or a notch."""
