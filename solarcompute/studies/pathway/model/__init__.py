"""The economics: households who can wait, costs that fall with experience, and the planner."""
