"""Compilation, special functions, splines and small solvers. They know nothing of statistics or economics."""
