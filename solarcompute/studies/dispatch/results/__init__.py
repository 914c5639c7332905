"""The dispatch job's tables, answer and figures."""
