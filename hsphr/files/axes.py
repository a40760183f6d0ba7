"""Which axis of a 3-D array counts the images: NumPy puts it first, and MATLAB last."""

from typing import Literal

Axes = Literal["tyx", "yxt"]
ORDERS: tuple[Axes, Axes] = ("tyx", "yxt")


def as_stack(shape: tuple[int, ...], axes: Axes) -> tuple[int, ...]:
    """(count, height, width) of a 2-D or 3-D array, read in that order."""
    if len(shape) == 2:
        return (1, *shape)
    return shape if axes == "tyx" else (shape[2], shape[0], shape[1])


def plain_axes(shape: tuple[int, ...]) -> Axes | None:
    """The order, where the shape leaves no real doubt: far fewer images than rows or columns."""
    for axes in ORDERS:
        count, height, width = as_stack(shape, axes)
        if 2 * count <= min(height, width):
            return axes
    return None


def reading(shape: tuple[int, ...], axes: Axes) -> str:
    count, height, width = as_stack(shape, axes)
    return f"{count} image{'s' * (count != 1)} of {width} x {height} pixels"
