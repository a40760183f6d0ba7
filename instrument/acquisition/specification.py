"""What one acquisition is to record, and whether an earlier one was the same."""

import json
import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from instrument.acquisition.camera_frames import full_scale
from instrument.bench import Bench
from instrument.bench.schema import Sample
from instrument.capture import Description
from instrument.capture.writing import Layout
from instrument.devices import CameraState, Devices, SlmState, settings_of
from instrument.errors import InstrumentError

# What may differ on --resume: how a device is reached, and where a table is kept. A table's
# values are compared instead, and so is the exposure, whichever rule chose it.
FREE_KEYS = {
    *("port", "host", "cti", "python", "monitor", "baud", "timeout_s", "retries", "watchdog_s"),
    *("allow_emission", "notes", "calibration", "spectrum", "phase_table", "quantum_efficiency"),
    *("flatness", "retried_frames", "on", "exposure_range_ms", "reconstruction"),
    *("config", "adapters", "slot_ms", "allow_saturation"),
}
MOST_NAMED_CHANGES = 5


@dataclass(frozen=True)
class CaptureSpec:
    bench: Bench
    masks: int
    sample: Sample
    calibration: dict[str, Any] | None = None
    calibration_arrays: Mapping[str, np.ndarray] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()  # known before the first frame; they head the capture's

    def describe(self, devices: Devices) -> Description:
        bench, camera, slm = self.bench, devices.camera.state(), devices.slm.state()
        return Description(
            optics=bench.optics,
            sample=self.sample,
            saturation=full_scale(camera),
            slm_levels=slm.levels,
            average=bench.acquisition.average,
            camera=camera,
            camera_settings=settings_of(devices.camera),
            slm=slm,
            light=devices.light.state(),
            flatness_wavelength_nm=bench.flatness_wavelength_nm,
            bench=self._stated(),
            calibration=self.calibration,
            warnings=self.warnings,
        )

    def layout(self, camera: CameraState, slm: SlmState) -> Layout:
        asked = self.bench.acquisition
        counts = np.uint16 if asked.average == 1 else np.float32
        grey = np.uint8 if slm.levels <= 256 else np.uint16
        arrays = {
            "frames": (self.masks, camera.shape, counts),
            "masks": (self.masks, slm.shape, grey),
            "darks": (asked.darks, camera.shape, counts),
            "dark": (asked.darks > 0, camera.shape, np.float32),
            "drift": (asked.drift_check, camera.shape, counts),
            "reference": (asked.reference, camera.shape, counts),
            "reference_dark": (asked.reference and asked.darks > 0, camera.shape, np.float32),
            "flatness": (self.bench.slm.flatness is not None, slm.shape, np.uint16),
        }
        return {
            name: ((int(count), *shape), dtype)
            for name, (count, shape, dtype) in arrays.items()
            if count
        }

    def size_bytes(self, camera: CameraState, slm: SlmState) -> int:
        arrays = self.layout(camera, slm).values()
        recorded = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in arrays)
        return recorded + sum(array.nbytes for array in self.calibration_arrays.values())

    def flatness(self, shape: tuple[int, int] | None = None) -> np.ndarray | None:
        if self.bench.slm.flatness is None:
            return None
        from instrument.formats.tables import read_flatness

        return read_flatness(self.bench.slm.flatness, shape).astype(np.uint16)

    def require_same_bench(self, recorded: Description, path: Path) -> None:
        """As far as the files tell, before any device is opened."""
        if recorded.bench is None:
            raise InstrumentError(f"{path} was imported, so it cannot be resumed. Import it again.")
        then, now = (
            stated | {"sample": {"magnification": 1.0} | stated.get("sample", {})}
            for stated in (recorded.bench, self._stated())
        )
        changes = list(_differences(then, now))
        if not changes and recorded.optics != self.bench.optics:
            changes = ["a spectrum or a table that it names has other values"]
        if recorded.calibration != self.calibration:
            changes.append("the calibration is another")
        refuse_changes(changes, path)

    def _stated(self) -> dict[str, Any]:
        stated = json.loads(json.dumps(self.bench.model_dump(), default=_as_text))
        if (flatness := self.flatness()) is not None:
            stated["slm"]["flatness_checksum"] = zlib.crc32(flatness.tobytes())
        return stated


def _as_text(value: object) -> str:
    """Captures are passed around, so they name a file but not whose folders it was in."""
    return value.name if isinstance(value, Path) else str(value)


def require_same_devices(recorded: Description, devices: Devices, path: Path) -> None:
    changes: list[str] = []
    for kind in ("camera", "slm", "light"):
        then, now = getattr(recorded, kind), getattr(devices, kind).state()
        # Through the stored type, so that a driver's list equals the tuple that was read back.
        now = TypeAdapter(type(then)).validate_python(asdict(now))
        changes += _differences(asdict(then), asdict(now), f"the {kind}'s ")
    refuse_changes(changes, path)


def refuse_changes(changes: list[str], path: Path) -> None:
    if changes:
        raise InstrumentError(
            f"The bench has changed since {path} was begun: "
            f"{'; '.join(changes[:MOST_NAMED_CHANGES])}. Put it back as it was, or start anew "
            "under another name. Nothing was added to this one."
        )


def _differences(then: dict[str, Any], now: dict[str, Any], place: str = "") -> Iterator[str]:
    for key in sorted((then.keys() | now.keys()) - FREE_KEYS):
        old, new = then.get(key), now.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _differences(old, new, f"{place}[{key}] ")
        elif old != new:
            yield f"{place}{key} was {old} and is now {new}"
