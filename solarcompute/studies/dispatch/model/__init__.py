"""The economics: how power plants answer load."""
