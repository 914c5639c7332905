"""The Tobit model, for an outcome that is seen only between two limits."""
