"""Arrays as text that a page can carry, each within a budget of bytes."""

import base64
import io
import math
from typing import Any

import numpy as np
from PIL import Image

from reconstruct.numerics.binning import binned
from reconstruct.numerics.stacks import Array

LONGEST_SIDE = 1280
TAIL_LEVELS = 16  # of a picture's 256, for what lies beyond each end of its colour scale
Record = dict[str, Any]


def bin_for_points(shape: tuple[int, ...], most_points: int) -> int:
    factor = 1
    while math.ceil(shape[0] / factor) * math.ceil(shape[1] / factor) > max(most_points, 1):
        factor += 1
    return factor


def bin_for_screen(shape: tuple[int, ...]) -> int:
    return math.ceil(max(shape) / LONGEST_SIDE)


def percentile(values: Array, percent: float) -> float:
    """Of the finite values, from a sample of them; 0 if there are none."""
    sample = values.ravel()[:: values.size // 100_000 | 1]
    sample = sample[np.isfinite(sample)]
    return float(np.percentile(sample, percent)) if sample.size else 0.0


def phase_reach(phase_rad: Array, amplitude: Array, top: float) -> float:
    """A weak phase gets a narrower scale than the whole circle. That of dark parts is noise."""
    lit = phase_rad[amplitude > 0.2 * top]
    return float(np.clip(1.5 * percentile(np.abs(lit), 99.9), 0.01, np.pi))


def levels(values: Array, low: float, high: float, dtype: type[np.unsignedinteger]) -> Array:
    share = np.nan_to_num((values - low) / ((high - low) or 1.0))
    return np.rint(share.clip(0, 1) * np.iinfo(dtype).max).astype(dtype)


def knots_of(values: Array, low: float, high: float) -> list[tuple[int, float]]:
    """(level, value), joined by straight lines. The tails are kept, so a page can show them."""
    high = high if high > low else low + 1
    known = np.isfinite(values)
    least = float(values.min(initial=low, where=known))
    most = float(values.max(initial=high, where=known))
    # Less than half a level beyond the scale is only rounding.
    below, above = (beyond > (high - low) / 510 for beyond in (low - least, most - high))
    scale = [(TAIL_LEVELS * below, low), (255 - TAIL_LEVELS * above, high)]
    return [(0, least)] * below + scale + [(255, most)] * above


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode("ascii")


def picture(values: Array, low: float, high: float, factor: int, budget: int) -> Record | None:
    """An 8-bit image of values binned by `factor`: exact if that fits, else JPEG, else None."""
    knots = knots_of(values, low, high)
    steps, heights = zip(*knots, strict=True)
    stored = np.interp(np.nan_to_num(values, nan=low), heights, steps)
    image = Image.fromarray(np.rint(stored).astype(np.uint8))
    attempts: list[tuple[str, Record]] = [("jpeg", {"quality": 92}), ("jpeg", {"quality": 75})]
    if values.size < 3 * budget:
        attempts.insert(0, ("png", {}))
    for kind, options in attempts:
        buffer = io.BytesIO()
        image.save(buffer, kind, **options)
        if buffer.tell() <= budget or max(image.size) <= 8:
            url = f"data:image/{kind};base64,{as_text(buffer.getvalue())}"
            scale = {"low": low, "high": high, "knots": knots}
            return {"url": url, **scale, "bin": factor, "exact": kind == "png"}
    return None


def fitted_picture(
    plane: Array, low: float, high: float, factor: int, budget: int, *, angle: bool = False
) -> Record:
    """`picture`, binned further until it fits. With `angle`, of a complex plane's phase."""
    while not (found := picture(np.angle(plane) if angle else plane, low, high, factor, budget)):
        if plane.ndim == 3:
            plane = np.dstack([binned(channel, 2) for channel in plane.transpose(2, 0, 1)])
        else:
            plane = binned(plane, 2)
        factor *= 2
    return found


def grid(values: Array, factor: int) -> Record:
    """Numbers to 16 bits, for reading off. The top level stands for NaN."""
    known = np.isfinite(values)
    low, high = (float(values[known].min()), float(values[known].max())) if known.any() else (0, 0)
    step = (high - low) / 65534 or 1.0
    stored = np.where(known, levels(values, low, low + 65535 * step, np.uint16), 65535)
    return {
        "data": as_text(stored.astype("<u2").tobytes()),
        "low": low,
        "step": step,
        "bin": factor,
        "width": values.shape[1],
    }


def colour_table(name: str) -> str:
    from matplotlib import colormaps

    return as_text(colormaps[name](np.linspace(0, 1, 256), bytes=True)[:, :3].tobytes())
