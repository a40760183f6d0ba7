"""Two promises of `Camera` that vendors' libraries break without a word, and how they are kept."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from instrument.acquisition.camera_frames import thinned
from instrument.devices import Camera, CameraState, Setting, settings_of
from instrument.errors import DeviceError

# Where to ask next, in units of the first miss. A camera that rounds up missed by one whole step,
# so half of that is safely within the step below; one that adds a fixed time needs all of it.
CORRECTIONS = (0.5, 1.0)
SAME_MS = 1e-9
# Noise of half a count leaves so many pixels all unchanged less than once in 1e15 frames.
LEAST_NOISY_PIXELS = 64
OWN_DRIVER_RETRIES = 3


def set_nearest_exposure(ask: Callable[[float], float], wanted_ms: float) -> float:
    """`ask` sets an exposure and returns it as read back.

    Some cameras take the next step above what is asked, even when asked for a value that they
    gave themselves. Each time point and each resumed run would then be exposed a step longer.
    """
    asked_ms = wanted_ms = float(wanted_ms)
    found = {asked_ms: ask(asked_ms)}
    miss_ms = (found[asked_ms] or wanted_ms) - wanted_ms
    for share in CORRECTIONS:
        if abs(miss_ms) < SAME_MS or abs(share * miss_ms) >= wanted_ms:
            break
        asked_ms = wanted_ms - share * miss_ms
        with suppress(DeviceError):  # it may lie just beyond the camera's range
            found[asked_ms] = ask(asked_ms)
            if abs(found[asked_ms] - wanted_ms) < SAME_MS:
                break
    best_ms = min(found, key=lambda request: abs((found[request] or 0) - wanted_ms))
    return found[best_ms] if found.get(asked_ms) == found[best_ms] else ask(best_ms)


class RepeatWatch:
    """Knows a frame that was delivered before: no two exposures have the same noise."""

    def __init__(self) -> None:
        self._last = np.empty(0)

    def is_repeat(self, frame: np.ndarray) -> bool:
        last, seen = self._last, thinned(frame)
        self._last = seen
        if not np.array_equal(seen, last):
            return False
        # Clipped pixels, black or saturated, have no noise.
        unclipped = np.count_nonzero((seen > seen.min()) & (seen < seen.max()))
        return bool(unclipped >= LEAST_NOISY_PIXELS)


class GuardedCamera:
    """A user's own camera, which may lie over such a library."""

    def __init__(self, camera: Camera) -> None:
        self._camera, self._retried = camera, 0
        self._watch: RepeatWatch | None = RepeatWatch()

    def state(self) -> CameraState:
        state = self._camera.state()
        return replace(state, retried_frames=state.retried_frames + self._retried)

    def read_settings(self) -> dict[str, Setting]:
        return settings_of(self._camera)

    def set_exposure(self, exposure_ms: float) -> float:
        return set_nearest_exposure(self._camera.set_exposure, exposure_ms)

    def grab(self) -> NDArray[np.uint16]:
        for retries in range(OWN_DRIVER_RETRIES + 1):
            frame = self._camera.grab()
            # Whoever asked says what is wrong with a frame that is no image.
            if self._watch is None or np.ndim(frame) != 2 or not self._watch.is_repeat(frame):
                self._retried += retries
                return frame
        self._watch = None  # a simulation without noise, or a frozen camera, which stops the run
        return frame

    def close(self) -> None:
        self._camera.close()
