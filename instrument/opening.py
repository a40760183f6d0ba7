"""Opens a bench's three devices together, and closes them with the light off."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.bench.keys import check_table
from instrument.bench.schema import SIMULATED, Bench, Roi, Table
from instrument.devices import Camera, CameraState, Devices, Setting, settings_of
from instrument.driver_choice import OwnDevice, is_own_driver, prepare_driver
from instrument.drivers.camera_guards import GuardedCamera
from instrument.emergency import EmergencyStop
from instrument.errors import DeviceError, InstrumentError
from instrument.native_output import native_output_to_stderr
from instrument.safety import GuardedLight, needs_permission, switch_off, tell
from instrument.stopping import StopSignals
from instrument.transcript import TranscribedDevice, is_transcribing, note
from instrument.win32.endings import told_of_endings
from instrument.win32.power import kept_awake

KINDS = ("light", "slm", "camera")  # the light first, so that it is put out if another fails


@contextmanager
def open_devices(bench: Bench, simulated: Devices | None = None) -> Iterator[Devices]:
    """`simulated` stands in for each device whose driver is "simulated"."""
    opened: dict[str, Any] = {}
    signals, emergency, light = StopSignals(), EmergencyStop(), None
    is_virtual = all(table.driver == SIMULATED for table in bench.device_tables.values())
    chatter = nullcontext() if is_virtual else native_output_to_stderr()
    with signals.installed(), told_of_endings(emergency), kept_awake(), chatter:
        try:
            try:
                _open_all(bench, simulated, opened)
                emergency.light = None if bench.light.by_hand else opened["light"]
                light = GuardedLight(opened["light"], bench, lambda: emergency.cause)
                yield Devices(opened["camera"], opened["slm"], light)
            finally:
                signals.hold()
        finally:
            # An operator who was never asked for light is not kept from the error by a question.
            unasked = bench.light.by_hand and not (light and light.asked_on)
            try:
                is_off = "light" not in opened or unasked or switch_off(opened["light"])
            finally:
                with emergency.closing():
                    _close_all(opened)
            if emergency.cause:
                tell(f"{emergency.cause}, so hsphr stopped.")
        if not is_off:
            raise DeviceError(
                "The work is done, but the light may be on. Switch it off by hand, then check its "
                "cable and power."
            )


def _open_all(bench: Bench, simulated: Devices | None, opened: dict[str, Any]) -> None:
    failures = []
    for kind in KINDS:
        name = bench.device_tables[kind].driver
        try:
            open_device, keys = _prepare(bench, kind, simulated)
            device = open_device()
            opened[kind] = OwnDevice(device, name) if is_own_driver(name) else device
            if kind == "camera" and is_own_driver(name):
                opened[kind] = GuardedCamera(opened[kind])
            if kind == "camera" and bench.camera.roi and "roi" not in keys:
                opened[kind] = CroppedCamera(opened[kind], bench.camera.roi)
            if is_transcribing():
                opened[kind] = TranscribedDevice(opened[kind], kind)
        except (KeyboardInterrupt, SystemExit):
            if kind == "light" and needs_permission(bench):
                tell("Stopped while opening the source. The light may be on, if it was before.")
            raise
        except Exception as error:
            note(kind, "opening failed:", *traceback.format_exception(error)[-4:])
            known = isinstance(error, InstrumentError)
            cause = str(error) if known else f"it could not be opened: {error!r}."
            risk = " Until it answers, the light may be on." if kind == "light" else ""
            failures.append(f"{kind} ({name}): {cause}{risk}")
    if len(failures) > 1:
        failures.insert(0, f"{len(failures)} devices cannot be used:")
    if failures:
        raise DeviceError("\n  ".join(failures))


def _prepare(
    bench: Bench, kind: str, simulated: Devices | None
) -> tuple[Callable[[], Any], set[str]]:
    if bench.device_tables[kind].driver != SIMULATED:
        return prepare_driver(bench, kind)
    return partial(getattr, simulated, kind), set()


def check_driver_options(bench: Bench, *, own_drivers: bool) -> None:
    """Name every unknown driver and option. A user's own drivers are imported only if asked."""
    faults = []
    for kind, table in bench.device_tables.items():
        try:
            if table.driver == SIMULATED:
                check_table(Table, table.options, bench.path, kind, type(table).model_fields)
            elif own_drivers or not is_own_driver(table.driver):
                prepare_driver(bench, kind)
        except InstrumentError as error:
            faults.append(str(error))
    if faults:
        raise InstrumentError("\n  ".join(faults))


def _close_all(opened: dict[str, Any]) -> None:
    for kind, device in opened.items():
        try:
            device.close()
        except Exception as error:
            tell(f"Warning: the {kind} did not close cleanly: {error}")


class CroppedCamera:
    """The bench file's roi, for a camera whose driver has no such option."""

    def __init__(self, camera: Camera, roi: Roi) -> None:
        height, width = camera.state().shape
        if roi.x + roi.width > width or roi.y + roi.height > height:
            raise DeviceError(
                f"roi reaches x = {roi.x + roi.width} and y = {roi.y + roi.height}, but the sensor "
                f"is {width} wide and {height} high. Make it smaller."
            )
        self._camera = camera
        self._roi = roi

    def state(self) -> CameraState:
        whole, roi = self._camera.state(), self._roi
        origin = (whole.origin[0] + roi.y, whole.origin[1] + roi.x)
        return replace(whole, shape=(roi.height, roi.width), origin=origin)

    def read_settings(self) -> dict[str, Setting]:
        return settings_of(self._camera)

    def set_exposure(self, exposure_ms: float) -> float:
        return self._camera.set_exposure(exposure_ms)

    def grab(self) -> NDArray[np.uint16]:
        roi = self._roi
        return self._camera.grab()[roi.y : roi.y + roi.height, roi.x : roi.x + roi.width].copy()

    def close(self) -> None:
        self._camera.close()
