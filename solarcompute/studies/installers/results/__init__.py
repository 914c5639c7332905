"""The installers job's tables, answer and figures."""
