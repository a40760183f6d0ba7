"""Calibrates a bench through its devices."""
