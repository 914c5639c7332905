"""How power plants answer load, and the damage that one more MWh does (Colas and Saulnier 2023)."""
