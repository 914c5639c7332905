"""The subsidy job's tables, answer and figures."""
