"""A whole bench behind the device protocols, with the flaws of a real one hidden inside."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instrument.devices import Devices
from instrument.optics import Optics
from simulators.virtual import flaws as simulation
from simulators.virtual.devices import Clock, SimulatedCamera, SimulatedLight, SimulatedSlm
from simulators.virtual.light_path import LightPath
from simulators.virtual.objects import Plane, make_object
from simulators.virtual.sensor import Sensor
from simulators.virtual.tracing import Arrangement
from simulators.virtual.truth import Truth

DEMO_OPTICS = Optics(
    distance_mm=2.5,
    pixel_pitch_um=3.45,
    slm_pitch_um=8.0,
    phase_wavelength_nm=633.0,
    wavelengths_nm=(450.0, 520.0, 580.0, 640.0),
    power=(1.0, 1.0, 1.0, 1.0),
)


class SimulatedBench:
    """`optics` is what the user believes; `options` says how the bench differs from it."""

    Options = simulation.Options

    def __init__(
        self,
        optics: Optics = DEMO_OPTICS,
        options: simulation.Options | None = None,
        *,
        folder: Path = Path(),
    ) -> None:
        options = options or simulation.Options()
        self.truth = Truth(optics, options)
        self.object_in = True
        self.sensor = Sensor(options)
        self._object = self._first_object = make_object(options, optics.pixel_pitch_um, folder)
        self._path = LightPath(self.truth, self._object)
        self._clock = Clock()
        self._cycle_rng = np.random.default_rng([options.seed, 7])
        self._measuring_since_ms: float | None = 0.0
        self.camera = SimulatedCamera(options.camera_shape, self._clock, self._expose)
        self.slm = SimulatedSlm(self.truth, self._clock)
        self.light = SimulatedLight(self.truth.passbands())
        self.devices = Devices(self.camera, self.slm, self.light)

    @property
    def clock_ms(self) -> float:
        return self._clock.now_ms

    def begin_calibration(self) -> None:
        """Take the object out, unless it is to be left in, and hold the camera where it belongs."""
        self.object_in = self.truth.options.object_left_in
        self._measuring_since_ms = None

    def begin_measuring(self) -> None:
        """As a new bench is: the object is in, and the camera has moved and starts to drift."""
        self.object_in = True
        self._measuring_since_ms = self.clock_ms

    def grow_until(self, time_s: float) -> None:
        """Make the object what it is that long into a series. It stands still in between."""
        if (growth := self.truth.options.growth_per_min) and self._first_object:
            self._object = self._first_object.thickened(max(1 + growth * time_s / 60, 0))
            self._path = LightPath(self.truth, self._object)

    def render(
        self, grey: NDArray[np.integer], exposure_ms: float, lit: bool = True
    ) -> NDArray[np.uint16]:
        """The frame that these grey levels give once settled, whatever the devices are doing."""
        intensity = self._intensity(self.slm.settled_phase(grey)) if lit else None
        return self.sensor.read(intensity, exposure_ms)

    def true_field(self, wavelengths_nm: ArrayLike) -> NDArray[np.complex64]:
        """The object's transmittance (K, H, W), in focus, on the camera's pixels as calibrated."""
        wavelengths = np.ravel(wavelengths_nm).tolist()
        shape = self.truth.options.camera_shape
        field = np.ones((len(wavelengths), *shape), np.complex64)
        if self._object:
            maps = self._object.sample(shape, 1 / self.truth.object_shadow)
            for band, nm in zip(field, wavelengths, strict=True):
                amplitude, phase = self._object.rule(maps, nm)
                band[:] = amplitude * np.exp(1j * phase)
        return field

    def _expose(self, exposure_ms: float) -> NDArray[np.uint16]:
        intensity = self._intensity(self.slm.phase(exposure_ms)) if self.light.on else None
        return self.sensor.read(intensity, exposure_ms)

    def _intensity(self, panel_rad: Plane) -> Plane:
        options, warm = self.truth.options, self._measuring_since_ms is not None
        now = Arrangement(self.light.selected, self.object_in, self._image_shift_px(), warm)

        def at_depth(change: float) -> Plane:
            depth = (1 + options.warming_depth * warm) * (1 + change)
            return self._path.intensities(panel_rad * depth, now)

        steady = at_depth(0.0)
        if not options.row_flicker:
            return steady
        # A rolling shutter sees each row at another moment of the SLM's cycle. A parabola through
        # three depths stands for all of them.
        turns = np.arange(options.camera_shape[0])[:, None] / options.row_flicker_period_px
        swing = np.sin(2 * np.pi * (turns + self._cycle_rng.random()), dtype=np.float32)
        less, more = at_depth(-options.row_flicker), at_depth(options.row_flicker)
        return steady + swing * (more - less) / 2 + swing**2 * ((more + less) / 2 - steady)

    def _image_shift_px(self) -> tuple[float, float]:
        """The camera rests while one image is shown, so that its frames need one tracing."""
        if self._measuring_since_ms is None:
            return (0.0, 0.0)
        return self.truth.image_shift_px(max(self.slm.shown_ms - self._measuring_since_ms, 0))
