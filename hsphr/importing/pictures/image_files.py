"""The images in a TIFF, PNG, FITS or like file."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.axes import Axes, plain_axes, reading
from hsphr.files.limits import check_stack_size
from hsphr.importing.pictures.member import Picture
from instrument.formats.images import ImageFile, open_images
from reconstruct.numerics.stacks import Array


def file_pictures(path: Path, axes: Axes | None, notes: list[str]) -> list[Picture]:
    images = open_images(path)
    notes += [note for note in images.notes if note not in notes]
    shape = (len(images.decoders), *images.image_shape)
    check_stack_size(shape, str(path))
    readers: list[Callable[[], Array]] = [partial(images.read, page) for page in range(shape[0])]
    if len(readers) == 1:
        return [Picture(path, str(path), path.stem, readers[0])]
    if _counts_last(images, shape, axes, notes):
        whole = cache(lambda: np.stack([images.read(page) for page in range(shape[0])]))
        readers = [partial(_along_last_axis, whole, index) for index in range(shape[2])]
    return [
        Picture(path, f"image {number} of {path}", None, read)
        for number, read in enumerate(readers, start=1)
    ]


def _counts_last(
    images: ImageFile, shape: tuple[int, ...], axes: Axes | None, notes: list[str]
) -> bool:
    """An (H, W, T) array that was saved as it was has H pages of T x W pixels."""
    # --axes may well be meant for another file, such as masks from MATLAB.
    if axes == "tyx" or not images.from_array or shape[2] >= min(shape[:2]):
        return False
    as_pages, as_array = reading(shape, "tyx"), reading(shape, "yxt")
    if axes == "yxt":
        notes.append(f"{images.path} was read as {as_array}, as --axes says.")
    elif 4 * shape[2] <= min(shape[:2]):
        raise HsphrError(
            f"{images.path} has shape {shape}, which is ambiguous. Give hsphr import --axes tyx "
            f"for {as_pages}, or --axes yxt for {as_array}."
        )
    elif plain_axes(shape) == "yxt":
        notes.append(f"{images.path} was read as {as_pages}; --axes overrides that.")
    return axes == "yxt"


def _along_last_axis(whole: Callable[[], Array], index: int) -> Array:
    return np.ascontiguousarray(whole()[:, :, index])
