"""The economics: demand, costs and manufacturers' investment."""
