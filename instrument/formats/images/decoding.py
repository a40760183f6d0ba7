"""What the reader of each image format returns, and how its failures are told."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from instrument.errors import InstrumentError
from instrument.formats.images.grey import to_grey

MAX_IMAGE_PIXELS = 2**28
MAX_IMAGES = 20_000

Decoder = Callable[[], NDArray[Any]]  # gives (rows, columns) or (rows, columns, colours)

# These log what they find wrong with a file, which would come on top of our one message.
for _library in ("tifffile", "imagecodecs"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@dataclass(frozen=True)
class ImageFile:
    path: Path
    image_shape: tuple[int, ...]  # of the first image
    decoders: Sequence[Decoder]
    notes: Sequence[str] = ()  # where a viewer would show other values
    from_array: bool = False  # a 3-D array saved as it was, whose last axis may count the images

    def read(self, index: int, colour_to_grey: bool = False) -> NDArray[Any]:
        with decoding(self.path):
            return to_grey(self.decoders[index](), self.path, colour_to_grey)


@contextmanager
def decoding(path: Path) -> Iterator[None]:
    """Decoders fail on a damaged file with errors of every type; give one message for all."""
    try:
        yield
    except (InstrumentError, MemoryError, PermissionError):
        raise
    except (NotImplementedError, ImportError) as error:
        raise InstrumentError(
            f"{path} is of a kind that hsphr does not read ({error}). Open it in Fiji, or in the "
            "program that made it, and save it as an uncompressed TIFF."
        ) from error
    except Exception as error:
        raise InstrumentError(
            f"{path} is damaged or cut short ({error}). Save or copy it again."
        ) from error


def check_image_size(path: Path, rows: int, columns: int) -> None:
    if rows * columns > MAX_IMAGE_PIXELS:
        raise InstrumentError(
            f"{path} is {columns} x {rows} pixels, past the limit of "
            f"{MAX_IMAGE_PIXELS // 10**6} megapixels. Crop it."
        )
    if not rows * columns:
        raise ValueError(f"an image is {columns} x {rows} pixels")


def read_packed(path: Path, offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Values that lie one after another."""
    return np.fromfile(path, dtype, int(np.prod(shape)), offset=offset).reshape(shape)
