"""The default method: a regularised fit that learns its noise and its prior from the frames."""

from reconstruct.auto.cost import device_bytes, expected_seconds, memory_bytes
from reconstruct.auto.solver import solve

__all__ = ["device_bytes", "expected_seconds", "memory_bytes", "solve"]
