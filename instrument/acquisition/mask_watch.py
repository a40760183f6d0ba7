"""Tells from the frames whether the SLM took each mask, since some drop one without a word.

A frame is its mask's if it differs from the frame before, and only that mask was sent in between.
"""

from statistics import median
from typing import Protocol

import numpy as np

from instrument.acquisition.camera_frames import (
    change_beyond,
    is_lit,
    least_visible_change,
    noise_between,
    thinned,
)
from instrument.acquisition.review import SLM_CURE
from instrument.devices import CameraState
from instrument.errors import DeviceError

SHOWINGS = 3  # of one mask, before the run stops
# A pattern counts as unchanged below this share of its contrast, which settling may leave behind,
LEAST_CHANGE = 0.03
# or below this share of what the masks so far have changed it by.
SHARE_OF_USUAL = 0.25
REMEMBERED_CHANGES = 25
# The noise was measured on another frame, so a change is plain only well beyond it.
NOISE_MARGIN = 2.0
# If noise would hide this share of the light, nothing can be told. Masks modulate it by a tenth or
# more, and by about half once one has been seen to stand out plainly.
WEAKEST_MODULATION, PLAIN_MODULATION = 0.1, 0.5
# Without a dark frame, only a pattern that repeats to this share of its variance shows light.
REPEATABLE_SHARE = 0.25


class UnchangedImageError(DeviceError):
    """However often a mask was sent, the camera saw the one before."""


class Exposing(Protocol):
    def show(self, grey: np.ndarray) -> None: ...

    def take(self) -> np.ndarray: ...

    def dark(self) -> np.ndarray | None: ...

    def require_light(self, on: bool) -> None: ...


class MaskWatch:
    """`other` is a mask unlike those to come."""

    def __init__(self, bench: Exposing, camera: CameraState, other: np.ndarray) -> None:
        self._bench, self._camera, self._other = bench, camera, other
        self.shown_again = 0
        self.forget()

    def forget(self) -> None:
        """For another scene, which masks may change by more or less."""
        self._changes: list[float] = []
        self._has_seen_plainly = self._is_blind = False

    def start(self) -> None:
        """Show the other mask, and see what the camera then gives."""
        self._bench.show(self._other)
        self._measure_noise(thinned(self._bench.take()))

    def frame_of(self, mask: np.ndarray) -> np.ndarray:
        self.start()
        self._bench.show(mask)
        return self.take(mask)

    def take(self, mask: np.ndarray) -> np.ndarray:
        """A frame of the mask that has just been sent, which is sent again if need be."""
        for showing in range(SHOWINGS):
            if showing:
                # From the other mask, or one that is there already could never be confirmed.
                self.start()
                self._bench.show(mask)
            frame = self._bench.take()
            seen = thinned(frame)
            if self._is_blind or self._has_changed(seen):
                self.shown_again += showing
                return frame
            self._bench.require_light(True)
        self._is_blind = self._cannot_tell(seen)
        if self._is_blind:
            return frame
        raise UnchangedImageError(
            f"The SLM does not change the image: a mask was sent {SHOWINGS} times, and each time "
            f"the camera still saw the one before. {SLM_CURE}"
        )

    def _measure_noise(self, seen: np.ndarray) -> None:
        self._before = thinned(self._bench.take())
        self._noise = noise_between(seen, self._before, None)

    def _has_changed(self, seen: np.ndarray) -> bool:
        least = max(LEAST_CHANGE, SHARE_OF_USUAL * median(self._changes or [0]))
        before, self._before = self._before, seen
        if change_beyond(before, seen, NOISE_MARGIN * self._noise, None).pattern >= least:
            self._has_seen_plainly = True
        else:
            self._measure_noise(seen)
        change = change_beyond(before, seen, self._noise, None).pattern
        if change < least:
            return False
        self._changes = [*self._changes[-REMEMBERED_CHANGES:], change]
        return True

    def _cannot_tell(self, seen: np.ndarray) -> bool:
        """The review of the capture warns of frames that are this dark."""
        dark = self._bench.dark()
        if dark is None and self._noise > REPEATABLE_SHARE * seen.var():
            return True
        dark = np.full(seen.shape, np.quantile(seen, 0.01)) if dark is None else thinned(dark)
        share = PLAIN_MODULATION if self._has_seen_plainly else WEAKEST_MODULATION
        modulation = share * float(np.mean(seen) - np.mean(dark))
        hidden = modulation < least_visible_change(self._noise, seen.size)
        return hidden or not is_lit(seen, dark, self._camera)
