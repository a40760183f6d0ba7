"""Any monochrome camera that Micro-Manager has an adapter for."""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from instrument.devices import CameraState, Setting
from instrument.drivers.camera_guards import RepeatWatch, set_nearest_exposure
from instrument.drivers.micro_manager.core import CoreLink, CoreOptions
from instrument.errors import DeviceError

# Adapters agree on few names.
MODEL_PROPERTIES = ("CameraName", "ChipName", "Model")
SERIAL_PROPERTIES = ("CameraID", "Serial Number", "SerialNumber")
UNBINNED = ("1", "1x1")
# Most adapters write an exposure with two decimals, so a shorter one would become 0.
STEPS_PER_MS = 100
SHORTEST_MS = 1 / STEPS_PER_MS


class MicroManagerCamera:
    class Options(CoreOptions):
        device: str | None = None
        properties: dict[str, Setting] = Field(default_factory=dict)
        bit_depth: int | None = Field(None, ge=8, le=16)
        retries: int = Field(3, ge=0, le=100)

    def __init__(self, options: Options) -> None:
        self._options, self._retried = options, 0
        self._repeats = RepeatWatch()
        self._core = core = CoreLink(options)
        with core.closed_on_failure():
            self._label = core.choose("Camera", "device", options.device, core.getCameraDevice())
            core.setCameraDevice(self._label)
            # The core would pass every frame through it: a median filter, say, or a flip.
            core.setImageProcessorDevice("")
            for name, value in (self._unbinned() | options.properties).items():
                core.set_property(self._label, name, value)
            core.clearROI()
            planes = core.getNumberOfComponents() * core.getNumberOfCameraChannels()
            if planes != 1 or core.getBytesPerPixel() > 2:
                raise DeviceError(
                    f'"{self._label}" gives colour, several channels or more than 16 bits. Use a '
                    "monochrome camera, with its PixelType set under `properties`."
                )

    def state(self) -> CameraState:
        core = self._core
        left, top, _, _ = core.getROI()
        return CameraState(
            model=self._property(*MODEL_PROPERTIES) or core.getDeviceName(self._label),
            serial=self._property(*SERIAL_PROPERTIES),
            shape=(core.getImageHeight(), core.getImageWidth()),
            bit_depth=self._bit_depth(),
            pixel_format=self._property("PixelType"),
            origin=(top, left),
            exposure_ms=core.getExposure(),
            exposure_range_ms=self._exposure_range_ms(),
            retried_frames=self._retried,
        )

    def read_settings(self) -> dict[str, Setting]:
        return self._core.properties_of(self._label)

    def set_exposure(self, exposure_ms: float) -> float:
        if math.isnan(exposure_ms):
            raise DeviceError("The exposure is not a number. Give it in milliseconds.")
        return set_nearest_exposure(self._ask_for_exposure, exposure_ms)

    def grab(self) -> NDArray[np.uint16]:
        frame, depth = self._snap().astype(np.uint16), self._bit_depth()
        if (brightest := int(frame.max())) >= 2**depth:
            raise DeviceError(
                f'"{self._label}" gave a count of {brightest}, which is beyond its {depth} bits. '
                "Set `bit_depth` as its manual gives it."
            )
        return frame

    def close(self) -> None:
        self._core.close()

    def _ask_for_exposure(self, exposure_ms: float) -> float:
        shortest, longest = self._exposure_range_ms() or (SHORTEST_MS, math.inf)
        self._core.setExposure(min(max(exposure_ms, shortest), longest))
        self._core.waitForDevice(self._label)
        return self._core.getExposure()

    def _snap(self) -> np.ndarray:
        """After a snap that failed, Spinnaker's and Basler's adapters give the frame before."""
        tries_left = self._options.retries
        while True:
            try:
                self._core.snapImage()
                if self._repeats.is_repeat(frame := self._core.getImage()):
                    raise DeviceError(
                        f'"{self._label}" gives its last frame again in place of a new one. Check '
                        "its cable and its trigger mode, and that the exposure is within the "
                        "adapter's timeout, which is 5 s for Basler's."
                    )
                return frame
            except DeviceError:
                if not tries_left:
                    raise
            tries_left -= 1
            self._retried += 1

    def _bit_depth(self) -> int:
        return self._options.bit_depth or self._core.getImageBitDepth()

    def _unbinned(self) -> dict[str, Setting]:
        if not self._core.hasProperty(self._label, "Binning"):
            return {}
        offered = self._core.getAllowedPropertyValues(self._label, "Binning")
        return next(({"Binning": value} for value in UNBINNED if value in offered), {})

    def _property(self, *names: str) -> str:
        present = (name for name in names if self._core.hasProperty(self._label, name))
        return next((self._core.getProperty(self._label, name) for name in present), "")

    def _exposure_range_ms(self) -> tuple[float, float] | None:
        core, exposure = self._core, (self._label, "Exposure")
        if not (core.hasProperty(*exposure) and core.hasPropertyLimits(*exposure)):
            return None
        limits = core.getPropertyLowerLimit(*exposure), core.getPropertyUpperLimit(*exposure)
        # Inwards, since a limit that the adapter rounds outwards is refused without a word.
        low, high = (round(limit * STEPS_PER_MS, 6) for limit in limits)
        return max(math.ceil(low), 1) / STEPS_PER_MS, math.floor(high) / STEPS_PER_MS
