"""Data sets: the addresses of public files, and the steps that turn them into a job's tables."""
