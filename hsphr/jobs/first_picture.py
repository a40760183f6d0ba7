"""A look at the field after two passes, so that nobody waits minutes for the wrong sample."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np

from instrument.formats import atomic
from reconstruct.numerics.stacks import Array

# Given a field (bands, y, x), its wavelengths in nm, and its corner (y, x) in the frames.
OnFirstPicture = Callable[[Array, Array, tuple[int, int]], None]

FILE_NAME = "first-picture.png"
WORTHWHILE_SECONDS = 15  # a shorter job is over before anyone has opened the file
LONGEST_SIDE = 1024


def write_first_picture(field: Array, path: Path) -> None:
    atomic.write_bytes(path, first_picture_png(field))


def first_picture_png(field: Array) -> bytes:
    """The middle band's amplitude, beside its phase over the whole circle."""
    from PIL import Image

    step = -(-max(field.shape[1:]) // LONGEST_SIDE)
    band = np.nan_to_num(field[len(field) // 2, ::step, ::step])
    amplitude = np.abs(band) / (np.percentile(np.abs(band), 99.8) or 1.0)
    phase = np.angle(band * band.sum().conj()) / (2 * np.pi) + 0.5
    grey = np.rint(255 * np.hstack([amplitude, phase]).clip(0, 1)).astype(np.uint8)
    buffer = io.BytesIO()
    Image.fromarray(grey).save(buffer, "png", compress_level=1)
    return buffer.getvalue()
