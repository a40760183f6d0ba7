"""What the page shows of a frame."""

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from instrument.acquisition.saturation import does_harm
from reconstruct.numerics.stacks import Array

LONGEST_SIDE = 900
DETAIL_SIDE = 512
HISTOGRAM_BINS = 128
LEAST_DEVIATIONS = 5  # by which a sharpness must stand out from what noise alone gives
SATURATED = 255  # the palette's red; the other entries are greys
PALETTE = [round(level * 255 / 254) for level in range(255) for _ in range(3)] + [255, 40, 40]


def describe(
    frame: Array, bit_depth: int, *, detail: bool, stretch: bool, allow_saturation: bool = True
) -> dict[str, Any]:
    """Figures are of the whole frame, but for sharpness, which is of its middle."""
    top = 2**bit_depth - 1
    counts = np.bincount(np.minimum(frame, top).ravel(), minlength=top + 1)
    present = np.flatnonzero(counts)
    bins = np.arange(top + 1) * min(HISTOGRAM_BINS, top + 1) // (top + 1)
    low, high = (0, top)
    if stretch:
        low, high = np.searchsorted(counts.cumsum(), np.array([0.001, 0.999]) * frame.size)
    return {
        "image": _png(_middle(frame) if detail else frame, int(low), int(high), top),
        "histogram": np.bincount(bins, counts).tolist(),
        "full_scale": top,
        "saturated_percent": 100 * int(counts[top]) / frame.size,
        "is_overexposed": bool(counts[top]) and does_harm([frame], top, allow_saturation),
        "mean": float(counts @ np.arange(top + 1)) / frame.size,
        "peak": int(present[-1]),
        "sharpness": sharpness(_middle(frame)),
    }


def sharpness(frame: Array) -> float:
    """The rms gradient, in percent of the mean level for each pixel.

    Each difference is multiplied by its neighbour's, not by itself, so noise averages to nothing.
    It is 0 where the frame shows no detail beyond that noise, as in the dark.
    """
    if min(frame.shape) < 2:
        return 0.0
    image = frame.astype(np.float32)
    across, down = np.diff(image, axis=1), np.diff(image, axis=0)
    products = across[1:] * across[:-1] + down[:, 1:] * down[:, :-1]
    power = float(products.mean())
    if power <= LEAST_DEVIATIONS * products.std() / np.sqrt(products.size):
        return 0.0
    return float(100 * np.sqrt(power) / max(image.mean(), 1))


def _middle(frame: Array) -> Array:
    top, left = (max(size - DETAIL_SIDE, 0) // 2 for size in frame.shape)
    return frame[top : top + DETAIL_SIDE, left : left + DETAIL_SIDE]


def _png(frame: Array, low: int, high: int, top: int) -> str:
    factor = -(-max(frame.shape) // LONGEST_SIDE)
    small = np.asarray(Image.fromarray(frame.astype(np.float32)).reduce(factor))
    levels = np.rint((small - low) * (254 / max(high - low, 1))).clip(0, 254).astype(np.uint8)
    rows, columns = np.nonzero(frame >= top)  # one saturated pixel marks its whole bin
    levels[rows // factor, columns // factor] = SATURATED
    image = Image.fromarray(levels)
    image.putpalette(PALETTE)
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=1)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
