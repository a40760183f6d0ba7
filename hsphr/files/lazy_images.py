"""Images that are indexed like a NumPy array, and read only as far as the index asks."""

from collections.abc import Callable, Iterator
from functools import partial
from math import prod
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hsphr.errors import user_errors
from reconstruct.numerics.stacks import Array, Stack

# An image's place on the leading axes, and unit slices of its rows and columns.
ReadImage = Callable[[tuple[int, ...], slice, slice], Array]


class LazyImages:
    """Read-only images (..., y, x). Indexing gives a NumPy array; `numpy.asarray` reads all."""

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike, read: ReadImage) -> None:
        self.shape = tuple(int(size) for size in shape)
        self.dtype = np.dtype(dtype)
        self.ndim = len(self.shape)
        self.size = prod(self.shape)
        self._read = read

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[...], dtype)

    def __repr__(self) -> str:
        return f"<images of shape {self.shape}, {self.dtype}, read when indexed>"

    @user_errors()
    def __getitem__(self, key: Any) -> Array:
        *leading, rows, columns = self._one_for_each_axis(key)
        counts = self.shape[:-2]
        chosen = np.asarray(np.arange(prod(counts)).reshape(counts)[tuple(leading)])
        (ys, within_y), (xs, within_x) = map(_span, (rows, columns), self.shape[-2:])
        region = np.broadcast_to(0, (ys.stop - ys.start, xs.stop - xs.start))
        out = np.empty(chosen.shape + region[within_y, within_x].shape, self.dtype)
        for place, number in np.ndenumerate(chosen) if out.size else ():
            image = tuple(int(index) for index in np.unravel_index(number, counts))
            out[place] = self._read(image, ys, xs)[within_y, within_x]
        return out[()]

    def _one_for_each_axis(self, key: Any) -> list[Any]:
        parts = list(key) if isinstance(key, tuple) else [key]
        gap = next((axis for axis, part in enumerate(parts) if part is Ellipsis), len(parts))
        del parts[gap : gap + 1]
        if len(parts) > self.ndim:
            raise IndexError(f"{len(parts)} indices were given for {self.ndim} axes.")
        parts[gap:gap] = [slice(None)] * (self.ndim - len(parts))
        lists_allowed = self.ndim > 2 and np.ndim(parts[0]) == 1
        if not all(isinstance(part, Integral | slice) for part in parts[lists_allowed:]):
            raise IndexError(
                "Images on disk take whole numbers and slices, and a list on the first axis. For "
                "any other index, read them first with [:]."
            )
        return parts


def lazy_stack(stack: Stack, dtype: DTypeLike, count: int | None = None) -> LazyImages:
    """The stack, or its first `count` images."""
    shape = (stack.shape[0] if count is None else count, *stack.shape[1:])
    return LazyImages(shape, dtype, partial(_image_of, stack))  # picklable, for other processes


def _image_of(stack: Stack, place: tuple[int, ...], rows: slice, columns: slice) -> Array:
    return stack[place[0] : place[0] + 1, rows, columns][0]


def _span(index: int | slice, size: int) -> tuple[slice, int | slice]:
    """The unit slice that covers an index, and the index within that."""
    if not isinstance(index, slice):
        if not -size <= index < size:
            raise IndexError(f"Index {index} is outside an axis of {size} pixels.")
        return slice(int(index) % size, int(index) % size + 1), 0
    chosen = range(size)[index]
    if not chosen:
        return slice(0, 0), slice(None)
    first, last = sorted((chosen[0], chosen[-1]))
    return slice(first, last + 1), slice(None, None, chosen.step)
