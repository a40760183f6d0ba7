"""Sees that the SLM has taken each pattern, as acquisition does for each mask."""

import numpy as np

from calibration.errors import CalibrationError
from instrument.acquisition.camera_frames import take_frame
from instrument.acquisition.mask_watch import SHOWINGS, MaskWatch, UnchangedImageError
from instrument.devices import Devices
from instrument.masks import Grey, to_grey
from reconstruct.numerics.stacks import Array

BLOCK_PX = 8  # of the SLM: fine enough to scatter, and coarse enough to outlast its crosstalk


class ConfirmedShowing:
    """Judges by single exposures, so that the noise is the same whatever is averaged later."""

    def __init__(self, devices: Devices, settle_ms: float, dark: Array) -> None:
        self._devices, self._settle_ms, self._dark = devices, settle_ms, dark
        self._camera, slm = devices.camera.state(), devices.slm.state()
        rows, columns = (np.arange(side) // BLOCK_PX for side in slm.shape)
        blocks = np.random.default_rng(0).random((rows[-1] + 1, columns[-1] + 1), np.float32)
        unlike_any = to_grey(blocks[np.ix_(rows, columns)], slm)
        self._watch: MaskWatch | None = MaskWatch(self, self._camera, unlike_any)
        self._confirmed: Grey | None = None

    def frame_of(self, grey: Grey, settle_ms: float) -> Array:
        """One exposure of the pattern, which stays on the SLM."""
        self._settle_ms = settle_ms
        if self._watch and self._confirmed is None:
            self._watch.start()
        self.show(grey)
        if self._watch is None or grey is self._confirmed:
            return self.take()
        try:
            frame = self._watch.take(grey)
        except UnchangedImageError as error:
            if self._confirmed is not None:
                raise CalibrationError(
                    f"The SLM has stopped changing the image: a pattern was sent {SHOWINGS} "
                    "times, and each time the camera still saw the one before. Check its cable, "
                    "and that settle_ms is long enough."
                ) from error
            self._watch = None  # it has never changed, and later tests tell better why
            return self.take()
        self._confirmed = grey
        return frame

    def show(self, grey: np.ndarray) -> None:
        self._devices.slm.show(grey, self._settle_ms)

    def take(self) -> np.ndarray:
        return take_frame(self._devices.camera, self._camera)

    def dark(self) -> np.ndarray:
        return self._dark

    def require_light(self, on: bool) -> None:
        """Not asked: a frame that is dark is refused where it is used."""
