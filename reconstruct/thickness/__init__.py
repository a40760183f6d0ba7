"""Unwrapped optical path and thickness, from all bands together."""

from reconstruct.thickness.relief import Relief, optical_path, thickness

__all__ = ["Relief", "optical_path", "thickness"]
