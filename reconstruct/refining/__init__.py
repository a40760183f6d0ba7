"""Corrections to the stated optics, found from the frames of the object itself."""
