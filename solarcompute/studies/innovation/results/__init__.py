"""The innovation job's tables, answer and figures."""
