"""Installers who learn by doing, enter and exit: Bradt (2024)."""
