"""HSPhR as published: ADMM, the Spectral Proximity Operators and the Complex Cube Filter."""

from reconstruct.published.admm import DEFAULT_ITERATIONS, solve
from reconstruct.published.cost import expected_seconds, memory_bytes

__all__ = ["DEFAULT_ITERATIONS", "expected_seconds", "memory_bytes", "solve"]
