"""Grey images with their values as stored: no display table, scaling or turning is applied."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError
from instrument.formats import file_formats
from instrument.formats.images.decoding import MAX_IMAGE_PIXELS, MAX_IMAGES, ImageFile, decoding
from instrument.formats.images.fits import open_fits
from instrument.formats.images.grey import to_grey
from instrument.formats.images.netpbm import open_netpbm
from instrument.formats.images.png_bmp_gif import open_bmp_or_gif, open_png
from instrument.formats.images.tiff import open_tiff

__all__ = ["MAX_IMAGES", "MAX_IMAGE_PIXELS", "ImageFile", "open_images", "read_image", "to_grey"]

_READERS = {
    file_formats.TIFF: open_tiff,
    file_formats.PNG: open_png,
    file_formats.BMP: open_bmp_or_gif,
    file_formats.GIF: open_bmp_or_gif,
    file_formats.NETPBM: open_netpbm,
    file_formats.FITS: open_fits,
}


def open_images(path: Path) -> ImageFile:
    """Every image of a file, unread."""
    found = file_formats.file_format(path)
    if found not in _READERS:
        raise found.refusal(path, "an image")
    with decoding(path):
        return _READERS[found](path)


def read_image(path: str | Path, *, colour_to_grey: bool = False) -> NDArray[Any]:
    """The one image in a file, as (rows, columns).

    `colour_to_grey` is for a picture that is no measurement: it may be in colour, or a JPEG.
    """
    path = Path(path)
    if colour_to_grey and file_formats.file_format(path) not in _READERS:
        from PIL import Image

        with decoding(path), Image.open(path) as picture:
            return to_grey(np.asarray(picture.convert("RGB")), path, colour_to_grey)
    images = open_images(path)
    if len(images.decoders) != 1:
        raise InstrumentError(f"{path} holds {len(images.decoders)} images. Save one on its own.")
    return images.read(0, colour_to_grey)
