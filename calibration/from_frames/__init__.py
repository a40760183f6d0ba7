"""Calibrates from frames and SLM images that were recorded elsewhere."""
