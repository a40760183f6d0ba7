"""Sizes far above real use. A file past them is refused from its header alone."""

from math import prod

from hsphr.errors import HsphrError
from instrument.formats.images import MAX_IMAGE_PIXELS, MAX_IMAGES

MAX_BANDS = 10_000
MAX_VALUES = 2**36


def check_array_size(shape: tuple[int, ...], name: str) -> None:
    if prod(shape) > MAX_VALUES:
        raise HsphrError(
            f"{name} has shape {shape}, past the limit of {MAX_VALUES:,} values in one array. "
            "Crop it or split it."
        )


def check_stack_size(shape: tuple[int, ...], name: str) -> None:
    count, height, width = shape
    if height * width > MAX_IMAGE_PIXELS:
        raise HsphrError(
            f"{name} has images of {width} x {height} pixels, past the limit of "
            f"{MAX_IMAGE_PIXELS // 10**6} megapixels. Crop them."
        )
    if count > MAX_IMAGES:
        raise HsphrError(
            f"{name} has {count:,} images, past the limit of {MAX_IMAGES:,}. Check the order of "
            "its axes, or use fewer."
        )
    check_array_size(shape, name)
