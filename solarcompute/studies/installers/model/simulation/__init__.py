"""The industry's equilibrium, quarter by quarter, under a policy."""
