"""The economics. Supply builds on demand, `fitted.py` on both, and the simulation on that. The rest is shared."""
