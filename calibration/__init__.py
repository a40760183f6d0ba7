"""Measures a bench and turns captures into problems. Internal; the public API is `hsphr`."""
