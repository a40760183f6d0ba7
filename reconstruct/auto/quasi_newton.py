"""Limited-memory BFGS, whose first guess at the inverse curvature may change between steps."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit

from reconstruct.monitor import State
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out

CHUNK = 4096  # summed in float32, which vectorises; the chunks are summed in float64
_kernel: Callable[..., Any] = njit(nogil=True, cache=True, fastmath=True)


@_kernel
def _dot(a: Array, b: Array) -> float:
    result = 0.0
    for start in range(0, len(a), CHUNK):
        left, right, part = a[start : start + CHUNK], b[start : start + CHUNK], np.float32(0)
        for i in range(len(left)):
            part += left[i] * right[i]
        result += float(part)
    return result


@_kernel
def _add_scaled(target: Array, factor: float, other: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * other[i]


def _flat(array: Array) -> Array:
    return array.reshape(-1).view(np.float32)


def dot(a: Array, b: Array) -> float:
    """The real inner product of two contiguous arrays."""
    return float(_dot(_flat(a), _flat(b)))


def add_scaled(target: Array, factor: float, other: Array, threads: int = 1) -> None:
    """target += factor x other, for two contiguous cubes."""

    ours, theirs = (np.array_split(_flat(cube), threads) for cube in (target, other))

    def add(part: int) -> None:
        _add_scaled(ours[part], np.float32(factor), theirs[part])

    shared_out(add, threads, len(ours[0]), threads)


class Curvature:
    """What the last few steps, and the changes of gradient over them, say of the cost.

    Those are twice `depth` cubes, and `scratch` may keep them on disk.
    """

    def __init__(
        self, depth: int, scratch: Callable[[tuple[int, ...], Any], Any] = np.zeros
    ) -> None:
        self.depth, self._scratch = depth, scratch
        self.pairs: list[tuple[Any, float]] = []  # (step, change), and their inner product

    def learn(self, step: Array, change: Array) -> None:
        bend = dot(step, change)
        if bend > 0:
            self.pairs = self.pairs[1 - self.depth :]
            pair = self._scratch((2, *step.shape), step.dtype)
            pair[0], pair[1] = step, change
            self.pairs.append((pair, bend))

    def state(self) -> State:
        pairs = {f"pair_{index}": pair for index, (pair, _) in enumerate(self.pairs)}
        return {"bends": [bend for _, bend in self.pairs], **pairs}

    def restore(self, state: State) -> None:
        for index, bend in enumerate(state["bends"]):
            # Checkpoints of earlier releases hold the two apart.
            if (pair := state.get(f"pair_{index}")) is None:
                pair = np.array([state[f"step_{index}"], state[f"change_{index}"]])
            self.pairs.append((pair, bend))

    def direction(self, gradient: Array, guess: Callable[[Array], Array]) -> Array:
        result, weights = -gradient, []
        for pair, bend in reversed(self.pairs):
            weights.append(dot(pair[0], result) / bend)
            add_scaled(result, -weights[-1], pair[1])
        result = guess(result)
        for (pair, bend), weight in zip(self.pairs, reversed(weights), strict=True):
            add_scaled(result, weight - dot(pair[1], result) / bend, pair[0])
        return result
