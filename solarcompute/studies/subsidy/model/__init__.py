"""The economics: households, the damages that they offset, and the planner."""
