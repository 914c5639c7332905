"""First stages of dynamic models: how states move, and how agents were seen to choose."""
