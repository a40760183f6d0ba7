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


def arrays_file_axes(
    frames: tuple[int, ...], masks: tuple[int, ...], distances: int, matlab: bool
) -> Axes | None:
    """An arrays file is (T, H, W) unless its shapes say otherwise. None: they are ambiguous."""

    def fits(axes: Axes) -> bool:
        seen, shown = as_stack(frames, axes), as_stack(masks, axes)
        return shown[0] == seen[0] and distances in (1, seen[0]) and covers(shown, seen)

    first, middle, last = frames
    if first < min(middle, last):
        return "tyx"
    square = first == middle > last
    if matlab and (square or plain_axes(frames)):
        return "yxt"
    if plain_axes(frames) and (square or 4 * last <= min(first, middle)):
        return "yxt"
    if fits("yxt") and not fits("tyx") and (matlab or last < min(first, middle)):
        return "yxt"
    return None if matlab and fits("yxt") else "tyx"


def covers(masks: tuple[int, ...], frames: tuple[int, ...]) -> bool:
    return masks[1] >= frames[1] and masks[2] >= frames[2]


def reading(shape: tuple[int, ...], axes: Axes) -> str:
    count, height, width = as_stack(shape, axes)
    return f"{count} image{'s' * (count != 1)} of {width} x {height} pixels"
