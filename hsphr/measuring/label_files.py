"""Label images, as ImageJ, napari, Cellpose and NumPy save them."""

import logging
from pathlib import Path

import numpy as np
from scipy import ndimage

from hsphr.errors import HsphrError
from hsphr.files.containers.lazy_arrays import Unreadable
from hsphr.files.containers.numpy_files import open_npy
from instrument import file_formats
from instrument.images import open_images
from instrument.images.decoding import decoding
from reconstruct.numerics.stacks import Array

_SAVE_LABELS = "Save the labels themselves, as a TIFF or PNG with one whole number for each region."
MASK_VALUES = (255, 65535)  # white, in a mask that has no numbers

log = logging.getLogger("hsphr")


def read_labels(path: Path) -> Array:
    """(plane, y, x): 0 for no region."""
    if not path.is_file():
        what = "is a folder" if path.is_dir() else "does not exist"
        raise HsphrError(f"{path} {what}. Give --labels a label image.")
    kind = file_formats.file_format(path)
    if path.suffix.lower() in (".roi", ".zip"):
        raise HsphrError(
            f"{path} holds ImageJ's outlines, not an image. Fill each with its number on a black "
            "16-bit image of the result's size, and save that as a TIFF."
        )
    if kind is file_formats.NPY:
        stored = open_npy(path)
        if isinstance(stored, Unreadable):
            raise HsphrError(
                f"{path} holds pickled objects, as Cellpose's _seg.npy does, and opening those can "
                "run any code. In Cellpose, save the masks as PNG or TIFF."
            )
        return checked_labels(stored[(slice(None),) * len(stored.shape)], path)
    if kind.cure == file_formats.RECORD_AGAIN:
        raise HsphrError(f"{path} is {kind.name}. {_SAVE_LABELS}")
    images = open_images(path)
    with decoding(path):
        planes = _palette_indices(path, kind) or [decode() for decode in images.decoders]
    return checked_labels(np.array([_without_colours(plane, path) for plane in planes]), path)


def _palette_indices(path: Path, kind: file_formats.FileFormat) -> list[Array]:
    """A colour table only shows labels; unless it is all grey, which editors write for greys."""
    from PIL import Image, ImageSequence, UnidentifiedImageError

    if kind in (file_formats.FITS, file_formats.NETPBM):
        return []
    try:
        with Image.open(path) as image:
            if image.mode != "P":
                return []
            indices = np.asarray(image)
            colours = np.reshape(image.getpalette("RGB") or [], (-1, 3))[np.unique(indices)]
            if kind is not file_formats.TIFF:
                return [indices] if np.ptp(colours, axis=1).any() else []
            return [np.asarray(page) for page in ImageSequence.Iterator(image)]
    except (UnidentifiedImageError, Image.DecompressionBombError):
        return []


def _without_colours(pixels: Array, path: Path) -> Array:
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[-1] >= 3 and np.ptp(pixels[..., :3], axis=-1).any():
        raise HsphrError(f"{path} is a picture in colour. {_SAVE_LABELS}")
    return pixels[..., 0]


def checked_labels(values: Array, name: object) -> Array:
    """A black-and-white mask has a region for each of its connected parts."""
    values = np.asarray(values)
    if values.ndim < 2 or values.dtype.kind not in "biuf" or not values.size:
        raise HsphrError(f"{name} is no image, but {values.dtype} {values.shape}. {_SAVE_LABELS}")
    planes = values.reshape(-1, *values.shape[-2:])
    if values.dtype.kind == "f":
        planes = np.where(np.isnan(planes), 0, planes)  # ImageJ's background
        if np.any(planes % 1 != 0):
            raise HsphrError(f"{name} has fractions in it, so it is no labels. {_SAVE_LABELS}")
    if planes.min() < 0 or planes.max() >= 2**53:
        raise HsphrError(
            f"{name} runs from {planes.min():g} to {planes.max():g}. Number the regions from 1, "
            "with 0 for the background."
        )
    top = int(planes.max())
    if not top:
        raise HsphrError(f"{name} is 0 everywhere, so it labels no region. {_SAVE_LABELS}")
    if np.all((planes == 0) | (planes == top)):
        parts = np.array([ndimage.label(plane, np.ones((3, 3)))[0] for plane in planes])
        if values.dtype == bool or top in MASK_VALUES:
            planes, top = parts, int(parts.max())
        elif parts.max() > 1:
            log.warning(
                "Note: %s has one label, %d, whose %d parts are measured as one region. In a mask "
                "of 0 and 255, each part is a region.", name, top, parts.max(),
            )  # fmt: skip
    return planes.astype(np.min_scalar_type(top), copy=False)


def as_one_plane(planes: Array, name: object) -> Array:
    """napari gives labels the shape of the image that they were painted on, bands and all."""
    merged = planes.max(0)
    if np.any((planes != 0) & (planes != merged)):
        raise HsphrError(
            f"{name} has {len(planes)} planes whose labels differ. Save one plane; or, for a "
            "series, one for each time point that has a result."
        )
    return merged
