"""FITS, through Astropy. The first row stored is row 0; astronomers' viewers draw it lowest."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError
from instrument.formats.file_formats import RECORD_AGAIN
from instrument.formats.images.decoding import Decoder, ImageFile, check_image_size

# Extensions that describe the image beside them.
_NOT_FRAMES = {"ERR", "ERROR", "DQ", "MASK", "UNCERT", "VAR", "VARIANCE", "WEIGHT", "WHT"}


def open_fits(path: Path) -> ImageFile:
    _refuse_lossy(path)
    decoders: list[Decoder] = []
    shapes: list[tuple[int, ...]] = []
    notes = []
    with _open(path) as units:
        for number, unit in enumerate(units):
            if not unit.is_image or len(unit.shape) < 2:
                continue
            if shapes and unit.name in _NOT_FRAMES:
                notes.append(f"The FITS extension {unit.name} was left out.")
                continue
            check_image_size(path, *unit.shape[-2:])
            if sum(size > 1 for size in unit.shape[:-2]) > 1:
                raise InstrumentError(
                    f"{path} has shape {unit.shape}, so the order of its images is ambiguous. "
                    "Save the one series that you want as a cube."
                )
            place = unit.fileinfo()
            if type(unit).__name__ != "CompImageHDU" and (
                place["datLoc"] + unit.size > path.stat().st_size
            ):
                raise ValueError("it ends inside an image")
            shapes.append(unit.shape)
            decoders += [partial(_read, path, number, at) for at in np.ndindex(unit.shape[:-2])]
    if not decoders:
        raise InstrumentError(f"{path} is a FITS file with no image. Export a table as CSV.")
    return ImageFile(path, shapes[0][-2:], decoders, notes, from_array=len(shapes[0]) == 3)


@contextmanager
def _open(path: Path, **options: Any) -> Iterator[Any]:
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cameras' headers often stray from the standard
        with fits.open(path, memmap=False, ignore_missing_end=True, **options) as units:
            yield units


def _refuse_lossy(path: Path) -> None:
    """fpack rounds floats to steps of ZSCALE, and its Hcompress may drop detail."""
    with _open(path, disable_image_compression=True) as units:
        for header in (unit.header for unit in units if unit.header.get("ZIMAGE")):
            options = {header.get(f"ZNAME{n}"): header.get(f"ZVAL{n}") for n in range(1, 5)}
            if options.get("SCALE") or "ZSCALE" in [*header, *header["TTYPE*"].values()]:
                raise InstrumentError(
                    f"{path} is a FITS file whose lossy compression alters values. {RECORD_AGAIN}"
                )


def _read(path: Path, number: int, plane: tuple[int, ...]) -> NDArray[Any]:
    with _open(path) as units:  # Astropy applies BZERO and BSCALE
        return np.asarray(units[number].section[(*plane, slice(None), slice(None))])
