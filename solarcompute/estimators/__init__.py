"""General estimators for any data. They know nothing of jobs, Ray or storage."""

from solarcompute.estimators.tobit import TobitFit, tobit

__all__ = ["TobitFit", "tobit"]
