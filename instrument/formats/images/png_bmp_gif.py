"""The formats of picture editors, in which a palette gives the greys and not just their display."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.formats.images.decoding import ImageFile, check_image_size

_PALETTE_NOTE = "An image has a palette of its own; the greys that it shows were taken."


def open_png(path: Path) -> ImageFile:
    """Pillow would keep only the high byte of 16-bit colour, so libpng decodes."""
    import imagecodecs

    shape, count, notes = _header(path)
    if count == 1:
        return ImageFile(path, shape, [lambda: imagecodecs.png_decode(path.read_bytes())], notes)

    @cache
    def frames() -> NDArray[Any]:
        return imagecodecs.apng_decode(path.read_bytes()).reshape(count, *shape, -1)

    def frame(index: int) -> NDArray[Any]:
        return frames()[index]

    return ImageFile(path, shape, [partial(frame, index) for index in range(count)], notes)


def open_bmp_or_gif(path: Path) -> ImageFile:
    def frame(index: int) -> NDArray[Any]:
        with _open(path) as image:
            image.seek(index)
            return np.asarray(image if image.mode in ("1", "L") else image.convert("RGB"))

    shape, count, notes = _header(path)
    return ImageFile(path, shape, [partial(frame, index) for index in range(count)], notes)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
            yield image
    except Image.DecompressionBombError as error:
        raise NotImplementedError("too many pixels for this format") from error
    except OSError as error:
        if str(error).startswith("Unsupported BMP"):
            raise NotImplementedError(error) from error
        raise


def _header(path: Path) -> tuple[tuple[int, int], int, list[str]]:
    """The shape, the number of frames, and notes."""
    with _open(path) as image:
        check_image_size(path, image.height, image.width)
        notes = []
        if image.mode == "P" and image.format != "GIF":
            greys = (image.getpalette("RGB") or [])[1::3]
            notes = [_PALETTE_NOTE] * (greys != list(range(len(greys))))
        # An animation may have a cover, for viewers that cannot play it.
        count = getattr(image, "n_frames", 1) - bool(image.info.get("default_image"))
        return (image.height, image.width), count, notes
