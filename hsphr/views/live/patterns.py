"""Test patterns for the SLM."""

from collections.abc import Callable

import numpy as np

from instrument.devices import SlmState
from instrument.masks import Grey, to_grey
from reconstruct.numerics.stacks import Array

# Each gives shares of the chosen grey level, from coordinates about the panel's centre in units of
# the chosen size.
Drawing = Callable[[Array, Array], Array]


def _letter_f(y: Array, x: Array) -> Array:
    """No flip or quarter turn maps an F onto itself."""
    stem = (np.abs(x + 1) < 0.5) & (np.abs(y) < 2.5)
    top = (np.abs(x) < 1.5) & (np.abs(y + 2) < 0.5)
    middle = (np.abs(x + 0.5) < 1) & (np.abs(y) < 0.5)
    return stem | top | middle


DRAWINGS: dict[str, Drawing] = {
    "flat": lambda y, x: np.ones(1),
    "cross": lambda y, x: (np.abs(y) < 0.5) | (np.abs(x) < 0.5),
    "letter F": _letter_f,
    "checkerboard": lambda y, x: (np.floor(y) + np.floor(x)) % 2,
    "vertical stripes": lambda y, x: np.floor(x) % 2,
    "horizontal stripes": lambda y, x: np.floor(y) % 2,
    "rings": lambda y, x: np.floor(np.hypot(y, x)) % 2,
}


def draw(name: str, grey: int, size_px: int, slm: SlmState) -> Grey:
    y, x = ((np.arange(n, dtype=np.float32) + 0.5 - n // 2) / size_px for n in slm.shape)
    shares = DRAWINGS[name](y[:, None], x[None, :]) * (grey / (slm.levels - 1))
    return to_grey(np.broadcast_to(shares, slm.shape), slm)
