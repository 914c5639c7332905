"""Optimal subsidies for residential solar, by state and by tract (Colas and Saulnier 2023)."""
