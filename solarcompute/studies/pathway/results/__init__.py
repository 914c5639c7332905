"""The pathway job's tables, answer and figures."""
