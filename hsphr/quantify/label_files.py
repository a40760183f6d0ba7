"""Label images, as ImageJ, napari, Cellpose, ilastik, picture editors and NumPy save them."""

import logging
import re
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.containers import open_arrays
from hsphr.files.containers.lazy_arrays import Unreadable
from hsphr.quantify.shades import WHITE, is_picture, without_soft_edges
from instrument.formats import file_formats
from instrument.formats.images import open_images
from instrument.formats.images.decoding import decoding
from instrument.formats.images.tiff import open_tiff
from reconstruct.numerics.stacks import Array

SAVE_LABELS = "Save the labels themselves, as a TIFF or PNG with one whole number for each region."
MOST_CHANNELS = 4  # red, green, blue and opacity

log = logging.getLogger("hsphr")


def read_labels(path: Path) -> Array:
    """(plane, y, x)."""
    kind = file_formats.file_format(path)
    if kind.kind == "arrays":
        return checked_labels(_stored_array(path), path)
    if kind.kind not in ("images", "damaged"):
        raise HsphrError(f"{path} is {kind.name}, not a label image or outlines. {SAVE_LABELS}")
    with decoding(path):
        is_tiff = kind is file_formats.TIFF
        images = open_tiff(path, palette_indices=True) if is_tiff else open_images(path)
        planes = _palette_indices(path, kind) or [decode() for decode in images.decoders]
    for note in images.notes:
        if "turned" in note:  # how labels are coloured does not matter; where they lie does
            log.warning("Note: %s: %s", path, note)
    if len({plane.shape for plane in planes}) > 1:
        raise HsphrError(f"{path} holds images of different sizes. Save the labels on their own.")
    return checked_labels(np.array([_without_colours(plane, path) for plane in planes]), path)


def _stored_array(path: Path) -> Array:
    arrays = open_arrays(path)
    if all(isinstance(array, Unreadable) for array in arrays.values()) and path.suffix == ".npy":
        raise HsphrError(
            f"{path} holds pickled objects, as Cellpose's _seg.npy does, and opening those can "
            "run any code. In Cellpose, save the masks as PNG or TIFF."
        )
    images = [
        name
        for name, array in arrays.items()
        if array.dtype.kind in "biuf" and sum(side > 1 for side in array.shape) > 1
    ]
    named = [name for name in images if re.search("label|mask|seg", name, re.IGNORECASE)]
    if len(chosen := named or images) != 1:
        held = f"the images {', '.join(chosen[:8])}" if chosen else "no image"
        raise HsphrError(f"{path} holds {held}. {SAVE_LABELS}")
    array = arrays[chosen[0]]
    return np.asarray(array[(slice(None),) * len(array.shape)])


def _palette_indices(path: Path, kind: file_formats.FileFormat) -> list[Array]:
    """A colour table only shows labels; unless it is the few greys that an editor has used."""
    from PIL import Image, UnidentifiedImageError

    if kind in (file_formats.FITS, file_formats.NETPBM, file_formats.TIFF):
        return []
    try:
        with Image.open(path) as image:
            if image.mode != "P":
                return []
            indices, shown = np.asarray(image), np.asarray(image.convert("RGBA"))
    except (UnidentifiedImageError, Image.DecompressionBombError):
        return []
    is_hidden = shown[..., 3] == 0
    if is_hidden.any() and len(np.unique(indices[~is_hidden])) == 1:
        return [shown]
    is_inverted = np.array_equal(shown[..., 0], WHITE - indices)
    if np.ptp(shown[..., :3], axis=-1).any() or is_inverted:
        if is_hidden.any() and shown[(indices == 0) & ~is_hidden, :3].any():
            indices = indices.astype(np.uint16) + 1  # the first colour is a region too
        return [np.where(is_hidden, 0, indices)]
    return [shown] if np.ptp(shown[..., 3]) else []


def _without_colours(pixels: Array, name: object) -> Array:
    """What is transparent is no region, whatever colour it hides."""
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[-1] in (2, 4):
        pixels, opacity = pixels[..., :-1], pixels[..., -1]
        is_shown = opacity > opacity.max() / 2
        if is_shown.any() and not is_shown.all():
            if (pixels[is_shown] == pixels[is_shown][0]).all():
                return is_shown * np.uint8(WHITE)
            pixels = pixels * is_shown[..., None]
    if (pixels == pixels[..., :1]).all():
        return pixels[..., 0]
    # A mask may have any two colours, as from matplotlib's imsave. The darker stands for black.
    is_other = (pixels != pixels[0, 0]).any(-1)
    others = pixels[is_other]
    if not len(others) or (others != others[0]).any():
        raise HsphrError(f"{name} is a picture in colour. {SAVE_LABELS}")
    return (is_other if others[0].sum() >= pixels[0, 0].sum() else ~is_other) * np.uint8(WHITE)


def _without_channels(pixels: Array, name: object) -> Array:
    """An array's last axis holds colours, or a mask for each class."""
    if np.count_nonzero(pixels, axis=-1).max() == 1 < pixels.any((0, 1)).sum():
        return ((pixels != 0).argmax(-1) + 1) * pixels.any(-1)
    return _without_colours(pixels, name)


def checked_labels(values: Array, name: object) -> Array:
    """(plane, y, x) of whole numbers. True becomes white."""
    values = np.asarray(values)
    if values.ndim < 2 or values.dtype.kind not in "biuf" or not values.size:
        raise HsphrError(f"{name} is no image, but {values.dtype} {values.shape}. {SAVE_LABELS}")
    if values.dtype == bool:
        values = values * np.uint8(WHITE)
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)  # ImageJ's background
        if not np.array_equal(values, values.round()):
            raise HsphrError(f"{name} has fractions in it, so it is no labels. {SAVE_LABELS}")
    if values.ndim > 2 and values.shape[-1] <= MOST_CHANNELS < min(values.shape[-3:-1]):
        pictures = values.reshape(-1, *values.shape[-3:])
        values = np.array([_without_channels(picture, name) for picture in pictures])
    planes = values.reshape(-1, *values.shape[-2:])
    if planes.min() < 0 or planes.max() >= 2**53:
        raise HsphrError(
            f"{name} runs from {planes.min():g} to {planes.max():g}. Number the regions from 1, "
            "with 0 for the background."
        )
    if (mask := without_soft_edges(planes)) is not None:
        log.warning("Note: %s is a mask with soft edges, and is cut at half of white.", name)
        planes = mask
    elif is_picture(planes[len(planes) // 2]):
        log.warning(
            "Note: %s looks like a picture, not like labels: each of its shades is measured as a "
            "region. If you drew on it, save the outlines or the labels on their own.", name,
        )  # fmt: skip
    return planes.astype(np.min_scalar_type(int(planes.max())), copy=False)


def as_one_plane(planes: Array, name: object) -> Array:
    """napari gives labels the shape of the image that they were painted on, bands and all."""
    merged = planes.max(0)
    is_tiled = merged.min() == merged.max() > 0 and np.count_nonzero(planes) == merged.size
    if is_tiled and planes.any((1, 2)).sum() > 1:
        return planes.argmax(0) + 1  # a classifier's masks, one for each class and the background
    if np.any((planes != 0) & (planes != merged)):
        raise HsphrError(
            f"{name} has {len(planes)} planes whose labels differ. Save one plane; or, for a "
            "series, one for each time point that has a result."
        )
    return merged
