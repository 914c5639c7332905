"""Public layouts to input tables."""
