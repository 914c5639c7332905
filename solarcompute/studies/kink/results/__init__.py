"""The kink job's tables, answer and figures."""
