"""Frames at one exposure, with their dark level removed and their bad pixels known."""

import numpy as np

from calibration.camera_noise import hot_pixels, read_noise
from calibration.errors import CalibrationError
from calibration.evidence import Attempt
from calibration.fitting.prediction import View
from calibration.from_devices.confirming import ConfirmedShowing
from instrument.acquisition.camera_frames import ceiling, take_frame
from instrument.devices import Devices
from instrument.masks import Grey
from instrument.planning import Steps
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

DARKS = 8
AVERAGE = 4
LEAST_VALID = 0.5
LAST_FRAME = "The last frame taken"


class Recorder:
    """Takes its darks when made, and leaves the light on. `attempt` gets each latest frame."""

    def __init__(self, devices: Devices, settle_ms: float, attempt: Attempt | None = None) -> None:
        self._devices, self._settle_ms, self._attempt = devices, settle_ms, attempt
        self.camera, self.slm = devices.camera.state(), devices.slm.state()
        devices.light.switch(False)
        first, second = self._frame(1), self._frame(1)
        self.dark = (first + second + (DARKS - 2) * self._frame(DARKS - 2)) / DARKS
        devices.light.switch(True)
        self.bad = hot_pixels(self.dark)
        self.read_noise_counts = read_noise(first, second, ~self.bad)
        self._showing = ConfirmedShowing(devices, settle_ms, self.dark)

    def raw(self, grey: Grey | None, average: int = 1, settle_ms: float | None = None) -> Array:
        """With None, of what the SLM already shows. A pattern that it drops is sent again."""
        if grey is None:
            return self._frame(average)
        first = self._showing.frame_of(grey, self._settle_ms if settle_ms is None else settle_ms)
        return self._kept(first) if average == 1 else self._frame(average)

    def counts(self, grey: Grey, average: int = 1) -> Array:
        return self.raw(grey, average) - self.dark

    def valid(self, raw: Array) -> Array:
        return (raw < ceiling(raw, self.camera)) & ~self.bad

    def noise(self, counts_per_electron: float, average: int) -> Noise:
        read_variance = self.read_noise_counts**2 * (1 / average + 1 / DARKS)
        return Noise(read_variance, counts_per_electron / average)

    def view(self, grey: Grey, light: Steps, window: Box, average: int = AVERAGE) -> View:
        """One frame, of which only the window is kept."""
        raw = self.raw(grey, average)
        counts, valid = (
            (raw - self.dark)[window.slices].copy(),
            self.valid(raw)[window.slices].copy(),
        )
        if valid.mean() < LEAST_VALID or counts[valid].mean() <= 0:
            raise CalibrationError(
                "Part of the frame is dark or saturated. Check that the beam is steady and "
                "fills the frame, and that the exposure suits it."
            )
        return View(grey, self.slm.levels, light, window, counts, valid)

    def _frame(self, average: int) -> Array:
        return self._kept(take_frame(self._devices.camera, self.camera, average))

    def _kept(self, counts: Array) -> Array:
        frame = counts.astype(np.float32)
        if self._attempt:
            self._attempt.frames[LAST_FRAME] = frame
        return frame
