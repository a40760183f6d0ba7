"""Stacks of images that may be too large to hold, and views that read them on demand."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from reconstruct.numerics.box import Box

Array = NDArray[Any]


class Stack(Protocol):
    """Images (n, y, x): a NumPy or Zarr array, or anything else that three unit slices index."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Any: ...


def read_plane(stack: Stack, index: int) -> Array:
    return np.asarray(stack[index : index + 1, :, :])[0]


def read_all(stack: Stack) -> Array:
    return np.asarray(stack[:, :, :])


@dataclass(frozen=True, eq=False)
class Planes:
    """As a stack: images that can only be read whole, by one index, such as scratch space."""

    source: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        parts = [self.source[plane][index[1:]] for plane in range(self.shape[0])[index[0]]]
        return parts[0][None] if len(parts) == 1 else np.stack(parts)


@dataclass(frozen=True)
class Cropped:
    """A box of another stack, which must contain it."""

    source: Stack
    box: Box

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.source.shape[0], *self.box.shape)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Any:
        return self.source[index[0], *self.box.part(*index[1:]).slices]
