"""Installers' costs, learning, values, exit and entry, as estimated."""
