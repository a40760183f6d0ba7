"""Fits the model to frames of known grey levels, taken with no object."""
