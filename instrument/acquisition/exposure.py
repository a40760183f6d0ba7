"""Chooses one exposure for all masks: the best for the result, or one that saturates nothing."""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Literal

import numpy as np

from instrument.acquisition.camera_frames import (
    ceiling,
    full_scale,
    noise_between,
    sample,
    take_frame,
    wrong_depth,
)
from instrument.acquisition.saturation import ENOUGH_NOISE, MOST_LOST_LIGHT, best_exposure_ms
from instrument.devices import CameraState, Devices
from instrument.errors import InstrumentError
from instrument.safety import tell

TARGET = 0.8  # of full scale, for the brightest good pixel; the rest is room for drift
TOLERANCE = 0.05
TRIED_MASKS = 3
# A frame tells how its light is spread if its peak reaches this share of full scale, and at most
# that share of its light is on saturated pixels.
TELLING_PEAK, TELLING_LOSS = 0.3, 0.02
LONGEST_MS = 2000.0
SHORTEST_MS = 0.001
HOT_PIXEL_EXPOSURE_MS = 100.0
HOT_PIXEL_SIGMAS = 8.0
MOST_STEPS = 16
LARGEST_STEP = 10.0
DARK_LEVEL = 0.02  # of full scale: the brightest pixel of an image that is too dark
HOPELESS_SHARE = 0.01  # of the pixels: saturated even at the shortest exposure
# A stated exposure may be rounded to the camera's steps, which are a row or two.
ROUNDING_SHARE, ROUNDING_MS = 0.02, 0.02

DARK_CURE = "Check that the source shines, that nothing blocks the beam, and that the cap is off."


class ExposureError(InstrumentError):
    """No exposure suits the light. `frame` is the last one tried."""

    def __init__(self, message: str, frame: np.ndarray) -> None:
        super().__init__(message)
        self.frame = frame


def choose_exposure(
    devices: Devices,
    masks: Iterable[np.ndarray],
    *,
    settle_ms: float,
    exposure_ms: float | Literal["auto"] = "auto",
    allow_saturation: bool = False,
    average: int = 1,
    brightening: float = 1.0,
    lost_light: float = MOST_LOST_LIGHT,
) -> float | None:
    """Set the exposure, and return it as read back. The light is left on.

    With "auto", a camera that has no exposure control is left as it is, and gives None.
    With `allow_saturation` it tries a few masks, for frames that each `average` that many
    exposures, of a sample that may get `brightening` times as bright; at most the share
    `lost_light` then falls on saturated pixels. Without, it tries them all.
    """
    if exposure_ms != "auto":
        devices.camera.set_exposure(exposure_ms)
        if miss := missed_exposure(exposure_ms, devices.camera.state()):
            tell(f"Warning: {miss}")
    elif devices.camera.state().exposure_ms is not None:
        search = _Search(devices)
        devices.light.switch(True)
        for number, mask in enumerate(islice(masks, TRIED_MASKS if allow_saturation else None)):
            devices.slm.show(mask, settle_ms)
            if allow_saturation:
                search.survey()
            else:
                search.fit(may_lengthen=number == 0)
        if allow_saturation:
            search.settle_on_best(average, brightening, lost_light)
    devices.light.switch(True)
    return devices.camera.state().exposure_ms


def missed_exposure(stated_ms: float | Literal["auto"], camera: CameraState) -> str | None:
    """What to say if the camera does not have the exposure that the bench file states."""
    found_ms = camera.exposure_ms
    if stated_ms == "auto" or found_ms is None:
        return None
    if math.isclose(found_ms, stated_ms, rel_tol=ROUNDING_SHARE, abs_tol=ROUNDING_MS):
        return None
    offered = camera.exposure_range_ms
    return (
        f"exposure_ms is {stated_ms:g}, but the camera exposes for {found_ms:g} ms"
        + (f": it offers {offered[0]:g} to {offered[1]:g} ms. " if offered else ". ")
        + "Change exposure_ms, and make up the difference with the source, the gain or `average`."
    )


def shorten_exposure(devices: Devices) -> float | None:
    """Shorten the exposure if what the SLM now shows would saturate. The light is left on."""
    if devices.camera.state().exposure_ms is not None:
        search = _Search(devices)
        devices.light.switch(True)
        search.fit(may_lengthen=False)
    devices.light.switch(True)
    return devices.camera.state().exposure_ms


class _Search:
    """Starts in the dark, to learn the camera's offset and which of its pixels are hot."""

    def __init__(self, devices: Devices) -> None:
        self._camera = devices.camera
        self._state = state = devices.camera.state()
        self._shortest, longest = state.exposure_range_ms or (SHORTEST_MS, LONGEST_MS)
        self._shortest = max(self._shortest, SHORTEST_MS)
        self._longest = max(min(longest, LONGEST_MS), self._shortest)
        devices.light.switch(False)
        self._expose(HOT_PIXEL_EXPOSURE_MS)
        self._good = ~_hot_pixels(take_frame(self._camera, state))
        self._expose(self._shortest)
        darkest = float(np.mean(take_frame(self._camera, state), where=self._good))
        # More than this is no offset: the light has not gone out.
        self._offset = min(darkest, 0.25 * full_scale(state))
        self._expose(state.exposure_ms or self._shortest)
        self._rates: list[np.ndarray] = []
        self._noise_variance_ms = math.inf

    def survey(self) -> None:
        """Note how the mask now shown spreads the light, and from the first, the noise."""
        is_first = not self._rates
        frame = self.fit(may_lengthen=is_first, roughly=True)
        signal = self._signal(frame)
        if is_first and (mean := float(signal.mean())) > 0:
            variance = noise_between(frame, take_frame(self._camera, self._state), None) / 2
            # Shot noise: the relative variance falls as 1 / exposure.
            self._noise_variance_ms = variance / mean**2 * self._exposure_ms
        signal /= (ceiling(frame, self._state) - self._offset) * self._exposure_ms
        self._rates.append(signal)

    def settle_on_best(self, average: int, brightening: float, lost_light: float) -> None:
        # More light is free as long as nothing saturates, however little noise there is.
        free_ms = TARGET / max(float(rate.max()) for rate in self._rates)
        quiet_ms = max(self._noise_variance_ms / average / ENOUGH_NOISE**2, free_ms)
        self._expose_at_most(best_exposure_ms(self._rates, quiet_ms, brightening, lost_light))

    def fit(self, *, may_lengthen: bool, roughly: bool = False) -> np.ndarray:
        """Bring the brightest good pixel to the target, and return the last frame."""
        for _ in range(MOST_STEPS):
            frame = take_frame(self._camera, self._state)
            top = ceiling(frame, self._state)
            if fault := wrong_depth(top, self._state):
                raise InstrumentError(fault)
            peak = int(frame.max(where=self._good, initial=0))
            saturated = np.count_nonzero((frame >= top) & self._good) / frame.size
            if roughly and peak >= TELLING_PEAK * top:
                lost = saturated * (top - self._offset)
                if lost <= TELLING_LOSS * self._signal(frame).mean():
                    return frame
            factor = (TARGET * top - self._offset) / max(peak - self._offset, 1.0)
            if saturated:
                factor = 1 / LARGEST_STEP if saturated > 0.5 else 0.5 if saturated > 1e-3 else 0.75
            if factor > 1 - TOLERANCE and (factor < 1 + TOLERANCE or not may_lengthen):
                return frame
            before = self._exposure_ms
            self._expose(before * min(factor, LARGEST_STEP))
            # A camera with coarse steps rounds a small cut back up: take its next step down.
            while factor < 1 and self._exposure_ms == before and before * factor > self._shortest:
                factor, may_lengthen = factor * (1 - TOLERANCE), False
                self._expose(before * factor)
            if self._exposure_ms == before:
                break
        if saturated > HOPELESS_SHARE:
            raise ExposureError(
                f"The image is saturated ({saturated:.0%} of the pixels) even at "
                f"{self._exposure_ms:g} ms. Dim the source, add a neutral filter or lower the "
                "gain.",
                frame,
            )
        if peak - self._offset < DARK_LEVEL * top:
            raise ExposureError(
                f"The image is dark even at {self._exposure_ms:g} ms (the brightest pixel reads "
                f"{peak} of {top}). {DARK_CURE} For a longer exposure, set exposure_ms.",
                frame,
            )
        return frame

    def _signal(self, frame: np.ndarray) -> np.ndarray:
        return np.subtract(frame, self._offset, dtype=np.float32) * self._good

    def _expose_at_most(self, exposure_ms: float) -> None:
        """A camera with coarse steps may round up by much: take its next step down."""
        asked = exposure_ms
        while self._expose(asked) > (1 + TOLERANCE) * exposure_ms and asked > self._shortest:
            asked *= 1 - TOLERANCE

    def _expose(self, exposure_ms: float) -> float:
        wanted = min(max(exposure_ms, self._shortest), self._longest)
        self._exposure_ms = self._camera.set_exposure(wanted)
        return self._exposure_ms


def _hot_pixels(dark: np.ndarray) -> np.ndarray:
    """Pixels that stand out from a neighbour, which stray light does not make them do."""
    dark = dark.astype(np.int32)
    excess = dark - np.minimum(np.roll(dark, 1, axis=1), np.roll(dark, -1, axis=1))
    noise = max(1.5 * float(np.median(np.abs(sample(excess)))), 1.0)
    return excess > HOT_PIXEL_SIGMAS * noise
