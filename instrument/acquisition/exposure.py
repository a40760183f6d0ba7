"""Chooses one exposure under which none of the masks saturates the camera."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from instrument.acquisition.camera_frames import (
    ceiling,
    full_scale,
    sample,
    take_frame,
    wrong_depth,
)
from instrument.devices import CameraState, Devices
from instrument.errors import InstrumentError
from instrument.safety import tell

TARGET = 0.8  # of full scale, for the brightest good pixel; the rest is room for drift
TOLERANCE = 0.05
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
) -> float | None:
    """Set the exposure, and return it as read back. The light is left on.

    With "auto", a camera that has no exposure control is left as it is, and gives None.
    """
    if exposure_ms != "auto":
        devices.camera.set_exposure(exposure_ms)
        if miss := missed_exposure(exposure_ms, devices.camera.state()):
            tell(f"Warning: {miss}")
    elif devices.camera.state().exposure_ms is not None:
        search = _Search(devices)
        devices.light.switch(True)
        for number, mask in enumerate(masks):
            devices.slm.show(mask, settle_ms)
            search.fit(may_lengthen=number == 0)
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
        darkest = float(np.median(sample(take_frame(self._camera, state))))
        # More than this is no offset: the light has not gone out.
        self._offset = min(darkest, 0.25 * full_scale(state))
        self._expose(state.exposure_ms or self._shortest)

    def fit(self, *, may_lengthen: bool) -> None:
        for _ in range(MOST_STEPS):
            frame = take_frame(self._camera, self._state)
            top = ceiling(frame, self._state)
            if fault := wrong_depth(top, self._state):
                raise InstrumentError(fault)
            peak = int(frame.max(where=self._good, initial=0))
            saturated = np.count_nonzero((frame >= top) & self._good) / frame.size
            factor = (TARGET * top - self._offset) / max(peak - self._offset, 1.0)
            if saturated:
                factor = 1 / LARGEST_STEP if saturated > 0.5 else 0.5 if saturated > 1e-3 else 0.75
            if factor > 1 - TOLERANCE and (factor < 1 + TOLERANCE or not may_lengthen):
                return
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
