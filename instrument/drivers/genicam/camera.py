"""The GenICam camera driver."""

import math
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from instrument.bench.schema import Roi
from instrument.devices import CameraState, Setting
from instrument.drivers.camera_guards import set_nearest_exposure
from instrument.drivers.common import DriverOptions
from instrument.drivers.genicam import controls, pixel_formats
from instrument.drivers.genicam.exposure_time import ExposureTime
from instrument.drivers.genicam.features import Features
from instrument.drivers.genicam.plain_modes import set_plain_modes
from instrument.drivers.genicam.producers import brief, library_errors, open_camera
from instrument.drivers.genicam.stream import Stream
from instrument.errors import DeviceError


class GenicamCamera:
    class Options(DriverOptions):
        cti: Path | None = None
        serial: str | None = None
        pixel_format: str | None = None
        gain_db: float | None = None
        roi: Roi | None = None
        bit_depth: int | None = Field(None, ge=8, le=16)
        alignment: pixel_formats.Alignment = "auto"
        trigger: Literal["auto", "software", "off"] = "auto"
        timeout_s: float = Field(2.0, gt=0, le=600)
        retries: int = Field(3, ge=0, le=100)
        features: dict[str, Setting] = Field(default_factory=dict)

    def __init__(self, options: Options) -> None:
        self._lock = threading.RLock()
        with ExitStack() as opened:
            acquirer, self._found = opened.enter_context(open_camera(options.cti, options.serial))
            self._acquirer: Any = acquirer
            self._features = Features(acquirer.remote_device.node_map)
            with self._connected():
                self._configure(options)
                opened.callback(self._leave_free_running)
                self._stream = Stream(
                    acquirer,
                    self._features,
                    self._set_trigger(options.trigger),
                    options.timeout_s,
                    options.retries,
                )
                opened.callback(self._stop_quietly)
                # After the trigger, which on some cameras frees the exposure of the frame rate.
                self._exposure = ExposureTime(self._features, pinned=options.features)
                self._exposure_ms = self._exposure.read_ms()
                self._depth, self._aligner = self._find_depth(options)
            self._resources = opened.pop_all()

    def state(self) -> CameraState:
        with self._connected():
            read = self._features.read
            return CameraState(
                model=f"{self._found.vendor} {self._found.model}".strip(),
                serial=self._found.serial,
                shape=(read("Height"), read("Width")),
                bit_depth=self._depth,
                pixel_format=read("PixelFormat"),
                origin=(read("OffsetY") or 0, read("OffsetX") or 0),
                exposure_ms=self._exposure.read_ms(),
                exposure_range_ms=self._exposure.range_ms,
                gain_db=self._gain.read_db(),
                retried_frames=self._stream.retried,
            )

    def read_settings(self) -> dict[str, Setting]:
        with self._connected():
            settings = self._features.read_all()
            self._features.read("Width")  # they are not all there if the camera has just left
            return settings

    def set_exposure(self, exposure_ms: float) -> float:
        if math.isnan(exposure_ms):
            raise DeviceError("The exposure is not a number. Give it in milliseconds.")
        with self._connected():
            # While streaming, some cameras refuse the change and others apply it a frame late.
            self._stream.stop()
            return set_nearest_exposure(self._ask_for_exposure, exposure_ms)

    def grab(self) -> pixel_formats.Frame:
        with self._connected():
            return self._aligner.apply(self._grab_raw())

    def close(self) -> None:
        with self._lock:
            try:
                self._resources.close()
            finally:
                self._acquirer = None

    def _ask_for_exposure(self, exposure_ms: float) -> float:
        self._exposure.set_ms(exposure_ms)
        self._exposure_ms = self._exposure.read_ms()
        return self._exposure_ms or 0.0

    def _grab_raw(self) -> pixel_formats.Frame:
        return self._stream.grab((self._exposure_ms or 0) / 1000, self._exposure.least_period_s)

    def _configure(self, options: Options) -> None:
        set_plain_modes(self._features, except_for=options.features)
        controls.select_master_gain(self._features)
        self._format = controls.set_pixel_format(self._features, options.pixel_format)
        # Before the region, since binning changes its limits.
        for name, value in options.features.items():
            if name in ("PixelFormat", "Width", "Height", "OffsetX", "OffsetY"):
                raise DeviceError(f"Set {name} with `pixel_format` or `roi`, not in `features`.")
            self._features.write(name, value)
        controls.set_roi(self._features, options.roi)
        self._gain = controls.Gain(self._features)
        if options.gain_db is not None:
            self._gain.set_db(options.gain_db)

    def _set_trigger(self, wanted: str) -> bool:
        triggered = controls.set_trigger(self._features, software=wanted != "off")
        if wanted == "software" and not triggered:
            raise DeviceError('The camera has no software trigger. Set trigger = "auto".')
        return triggered

    def _find_depth(self, options: Options) -> tuple[int, pixel_formats.Aligner]:
        depth, wire_bits = pixel_formats.FORMATS[self._format]
        if depth < 16:
            if options.bit_depth not in (None, depth):
                raise DeviceError(f"{self._format} has {depth} bits. Leave out `bit_depth`.")
            return depth, pixel_formats.Aligner(depth if wire_bits == 16 else 16, options.alignment)
        # Mono16 often carries fewer bits, and saturation is recognised only if that is known.
        stated = (
            options.bit_depth or int(self._features.read("PixelDynamicRangeMax") or 0).bit_length()
        )
        if options.bit_depth or 8 <= stated < 16:
            return stated, pixel_formats.Aligner(stated, options.alignment, usual="high")
        depth = 16 if options.alignment == "low" else pixel_formats.depth_in_use(self._grab_raw())
        return depth, pixel_formats.Aligner(depth, "high")

    def _stop_quietly(self) -> None:
        with suppress(DeviceError), self._connected():
            self._stream.stop()

    def _leave_free_running(self) -> None:
        """Or the vendor's viewer would show nothing afterwards."""
        with suppress(DeviceError), self._connected():
            controls.set_trigger(self._features, software=False)

    @contextmanager
    def _connected(self) -> Iterator[None]:
        with self._lock:
            # A feature of a closed camera would crash the process.
            if self._acquirer is None or not self._acquirer.is_valid():
                raise DeviceError("The camera has been closed. Open the bench again.")
            try:
                yield
            except library_errors() as error:
                raise DeviceError(
                    f'The camera "{self._found.serial}" has stopped answering ({brief(error)}). '
                    "Check its cable and power."
                ) from error
