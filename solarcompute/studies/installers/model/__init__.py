"""The economics: demand, learning by doing, exit and entry."""
