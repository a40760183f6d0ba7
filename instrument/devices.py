"""What acquisition and calibration ask of a camera, an SLM and a light source.

A device is open once constructed. Any method may raise `DeviceError`; none hangs for good.
`close` may be called twice. States are read back from the device, never echoed from a request.
A device may also have `read_settings()`, which gives all that it can tell of itself, by name.
"""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Setting = bool | int | float | str


@dataclass(frozen=True)
class CameraState:
    """What a camera says of itself.

    Attributes:
        model: The maker's name for it.
        serial: Its serial number.
        shape: Rows and columns of a frame.
        bit_depth: Frames saturate at 2**bit_depth - 1 counts.
        pixel_format: The camera's own name for it, such as "Mono12".
        origin: Row and column of the frame's first pixel on the sensor.
        exposure_ms: None if the camera has no such control.
        exposure_range_ms: The shortest and the longest exposure that it offers.
        gain_db: None if the camera has no such control.
        retried_frames: How many were lost or incomplete, since the camera was opened.
    """

    model: str
    serial: str
    shape: tuple[int, int]
    bit_depth: int
    pixel_format: str = ""
    origin: tuple[int, int] = (0, 0)
    exposure_ms: float | None = None
    exposure_range_ms: tuple[float, float] | None = None
    gain_db: float | None = None
    retried_frames: int = 0


@dataclass(frozen=True)
class SlmState:
    """What an SLM says of itself.

    Attributes:
        model: The maker's name for it.
        shape: Rows and columns of the panel.
        levels: How many grey levels it shows, from 0.
    """

    model: str
    shape: tuple[int, int]
    levels: int = 256


@dataclass(frozen=True)
class Passband:
    """A part of the spectrum that a source can isolate.

    Attributes:
        centre_nm: Its middle wavelength.
        width_nm: Its full width.
    """

    centre_nm: float
    width_nm: float


@dataclass(frozen=True)
class LightState:
    """What a light source says of itself.

    Attributes:
        model: The maker's name for it.
        on: None if the source cannot tell.
        passbands: What `select` can isolate.
        selected: None for the whole spectrum.
        level_percent: Its power setting, if it has one.
    """

    model: str
    on: bool | None
    passbands: tuple[Passband, ...] = ()
    selected: Passband | None = None
    level_percent: float | None = None


class Camera(Protocol):
    """A monochrome camera whose counts are proportional to the light."""

    def state(self) -> CameraState:
        """As it is now, read back from the device."""

    def set_exposure(self, exposure_ms: float) -> float:
        """Set the nearest exposure that the camera offers.

        Args:
            exposure_ms: The exposure that is wanted.

        Returns:
            The exposure in ms, as read back.
        """

    def grab(self) -> NDArray[np.uint16]:
        """Take a complete frame, whose exposure began after this call did.

        Returns:
            Counts, of `state().shape`. The array is the caller's to keep.
        """

    def close(self) -> None:
        """Release the device. A second call does nothing."""


class Slm(Protocol):
    """A spatial light modulator, which turns grey levels into phase."""

    def state(self) -> SlmState:
        """As it is now, read back from the device."""

    def show(self, grey: NDArray[np.uint8] | NDArray[np.uint16], settle_ms: float) -> None:
        """Show a mask, and return once the liquid crystal has settled.

        Args:
            grey: Grey levels below `state().levels`, of exactly the panel's shape.
            settle_ms: How long to wait after they appear.
        """

    def close(self) -> None:
        """Release the device. A second call does nothing."""


class LightSource(Protocol):
    """A source or a shutter, with or without a filter."""

    def state(self) -> LightState:
        """As it is now, read back from the device."""

    def switch(self, on: bool) -> None:
        """Switch the light, and return once the new state is confirmed.

        Args:
            on: Whether light is to reach the bench.

        Raises:
            DeviceError: If the new state cannot be confirmed.
        """

    def select(self, passband: Passband | None) -> None:
        """Choose the light's colour.

        Args:
            passband: One of `state().passbands`, or None for the whole spectrum.
        """

    def close(self) -> None:
        """Release the device. A second call does nothing."""


@dataclass(frozen=True)
class Devices:
    """The three open devices of a bench."""

    camera: Camera
    slm: Slm
    light: LightSource


def settings_of(device: object) -> dict[str, Setting]:
    """What the device's `read_settings` gives, if it has one, as values that JSON can hold."""
    read = getattr(device, "read_settings", dict)
    return {str(name): _as_setting(value) for name, value in read().items()}


def _as_setting(value: object) -> Setting:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value).encode(errors="replace").decode()  # a device's text may be in any code page
