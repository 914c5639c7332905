"""The hurdle job's tables, answer and figures."""
