"""Takes frames, and tells whether two of them show the same scene."""

import math
from dataclasses import dataclass

import numpy as np

from instrument.devices import Camera, CameraState
from instrument.errors import DeviceError
from instrument.stopping import stop_if_asked

SATURATED_SHARE = 1e-3  # of the pixels; fewer may be hot pixels, and do no harm
MOST_COMPARED_PIXELS = 500_000
MOST_GLANCED_PIXELS = 16_000  # about a millisecond, between an exposure and the next mask
# A difference counts beyond this many standard errors of the noise's own variance. A variance
# has the error sqrt(2 / n); two are compared, and speckle makes the noise uneven.
SIGNIFICANCE = 3.0
VARIANCE_ERROR = 3.0
# Clipping shows as a pile of equal pixels, within this share below a power of two.
CLIP_MARGIN = 0.02
LEAST_CLIPPED_PIXELS = 8
LOWEST_CEILING = 250


def full_scale(state: CameraState) -> int:
    return 2**state.bit_depth - 1


def take_frame(camera: Camera, state: CameraState, average: int = 1) -> np.ndarray:
    """One exposure, or the float32 mean of several, where a pixel saturated in any stays so."""
    frame = _grab(camera, state)
    if average == 1:
        return frame
    total, brightest = frame.astype(np.uint32), frame.copy()
    for _ in range(average - 1):
        frame = _grab(camera, state)
        total += frame
        np.maximum(brightest, frame, out=brightest)
    mean = np.divide(total, average, dtype=np.float32)
    top = ceiling(brightest, state)
    mean[brightest >= top] = top
    return mean


def _grab(camera: Camera, state: CameraState) -> np.ndarray:
    stop_if_asked()
    frame = np.asarray(camera.grab())
    if frame.shape != tuple(state.shape) or frame.dtype not in (np.uint8, np.uint16):
        raise DeviceError(
            f"The camera gave a {frame.dtype} frame of shape {frame.shape}, but should give uint16 "
            f"of shape {state.shape}. Check its driver, and that no other program is using it."
        )
    return frame


def ceiling(frame: np.ndarray, state: CameraState) -> int:
    """Full scale, or the lower value at which this frame is clipped.

    Some cameras stop a few counts short, and some fill only the low bits of Mono16.
    """
    top = int(frame.max())
    round_top = 2 ** top.bit_length() - 1
    if max(LOWEST_CEILING, (1 - CLIP_MARGIN) * round_top) <= top < full_scale(state):
        near = frame[frame >= (1 - CLIP_MARGIN) * top]
        piled = np.count_nonzero(near == top)
        if piled >= LEAST_CLIPPED_PIXELS and 2 * piled > near.size:
            return top
    return full_scale(state)


def wrong_depth(top: int, state: CameraState) -> str | None:
    """The cause and the cure, if frames that are clipped at `top` have fewer bits than stated."""
    if top.bit_length() >= state.bit_depth:
        return None
    return (
        f"The camera clips at {top}, though {state.bit_depth} bits reach {full_scale(state)}. Set "
        f"bit_depth = {top.bit_length()} under [camera], or correct it in a driver of your own."
    )


def saturated_share(frame: np.ndarray, top: int) -> float:
    return np.count_nonzero(frame >= top) / frame.size


def thinned(frame: np.ndarray, most_pixels: int = MOST_GLANCED_PIXELS) -> np.ndarray:
    """A copy of evenly spread pixels. The step is odd, to take in all of a sensor's channels."""
    step = math.ceil(math.sqrt(frame.size / most_pixels)) | 1
    return frame[::step, ::step].copy()


def sample(frame: np.ndarray) -> np.ndarray:
    """Enough pixels for statistics."""
    return thinned(frame, MOST_COMPARED_PIXELS).astype(np.float64).ravel()


@dataclass(frozen=True)
class Change:
    power: float  # 0.1: a tenth brighter
    pattern: float  # rms change beyond the noise, over the pattern's contrast; 1.4: unrelated


def compare(
    earlier: np.ndarray, later: np.ndarray, repeat: np.ndarray, dark: np.ndarray | None
) -> Change:
    """How `later` differs from `earlier`. `repeat`, a second `later`, shows the noise."""
    return change_beyond(earlier, later, noise_between(later, repeat, dark), dark)


def noise_between(frame: np.ndarray, repeat: np.ndarray, dark: np.ndarray | None) -> float:
    """The variance of the difference between two frames of one scene."""
    level = 0.0 if dark is None else sample(dark)
    return _unexplained(sample(repeat) - level, sample(frame) - level)


def least_visible_change(noise: float, pixels: int) -> float:
    """The rms change, in counts, that so many pixels can tell from `noise_between` them."""
    return math.sqrt(noise * SIGNIFICANCE * VARIANCE_ERROR / math.sqrt(pixels))


def change_beyond(
    earlier: np.ndarray, later: np.ndarray, noise: float, dark: np.ndarray | None
) -> Change:
    level = 0.0 if dark is None else sample(dark)
    before, after = sample(earlier) - level, sample(later) - level
    explained = noise + least_visible_change(noise, before.size) ** 2
    excess = max(_unexplained(before, after) - explained, 0.0)
    # The floors keep an even or a black image from turning a trifle into a large ratio.
    contrast = max(before.std(), after.std(), 0.05 * after.mean(), 1.0)
    return Change(
        power=float((after.mean() - before.mean()) / max(before.mean(), 1.0)),
        pattern=float(math.sqrt(excess) / contrast),
    )


def _unexplained(frame: np.ndarray, other: np.ndarray) -> float:
    """The variance of their difference, once `frame` is as bright as `other`."""
    gain = other.mean() / frame.mean() if min(frame.mean(), other.mean()) > 1 else 1.0
    return float(np.var(frame * gain - other))


def is_lit(frame: np.ndarray, dark: np.ndarray, state: CameraState) -> bool:
    """Whether the light adds anything to the dark frame, if only on a small part of the sensor."""
    signal = sample(frame) - sample(dark)
    low, high = np.quantile(signal, [0.001, 0.999])
    return bool(high + min(low, 0.0) > 0.01 * full_scale(state))
