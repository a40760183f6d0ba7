"""A calibration, and its file: JSON, with the arrays in an .npz beside it."""

import difflib
import hashlib
import json
import re
import zipfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from pydantic import Field, PositiveFloat, ValidationError

from calibration.beam import Beam, BeamDetail
from calibration.errors import ArraysError, CalibrationError
from calibration.evidence import SampleFrames
from calibration.model import Model
from calibration.strict import Strict
from instrument.devices import CameraState, LightState, SlmState
from instrument.formats.text_files import read_text
from instrument.optics import Optics
from instrument.planning import source_steps
from reconstruct.numerics.stacks import Array

FORMAT = "hsphr calibration"
FORMAT_VERSION = 3
SUMMARISED = {
    *("distance_mm", "pixel_pitch_um", "slm_pitch_um", "flip_x", "flip_y", "rotation_deg"),
    *("shift_x_px", "shift_y_px", "crosstalk_px", "phase_wavelength_nm", "frame_shape"),
    *("panel_shape", "oversampling"),
}
DETAIL = ("beam_detail", "beam_detail_nm", "beam_detail_corner")
AGAIN = "Restore it from a copy, or run `hsphr calibrate` again."


class SensorRecord(Strict):
    offset_counts: float
    read_noise_counts: float = Field(ge=0)
    electrons_per_count: PositiveFloat | None  # None: no shot noise was seen
    beam_counts: PositiveFloat  # of the modulated light with no object, at `camera.exposure_ms`


class Quality(Strict):
    correlation: float  # between frames and model: the worst of the frames judged
    unexplained: float  # share of their variance that is neither modelled nor noise
    frames: int
    warnings: tuple[str, ...] = ()


class FoundEffect(Strict):
    name: str
    size: str
    cause: str  # what on the bench would give it
    gain: float  # the share of the unseen frames' misfit that it takes away

    def describe(self) -> str:
        return f"{self.size}; explains {self.gain:.0%} of the misfit. From {self.cause}."


def by_gain(effects: list[FoundEffect]) -> tuple[FoundEffect, ...]:
    return tuple(sorted(effects, key=lambda effect: -effect.gain))


class Record(Strict):
    """How the model was come by."""

    created: str = Field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    software: str = Field(default_factory=lambda: f"hsphr {version('hsphr')}")
    quality: Quality
    uncertainty: dict[str, float]  # one standard deviation
    # A calibration from recorded frames has none of these four.
    sensor: SensorRecord | None = None
    camera: CameraState | None = None
    slm: SlmState | None = None
    light: LightState | None = None
    stated: Optics
    effects: tuple[FoundEffect, ...] = ()


@dataclass(frozen=True, eq=False)
class Calibration:
    model: Model
    record: Record
    beam: Beam | None = None
    bad_pixels: Array | None = None  # (N, 2): row, column
    gain: Array | None = None  # of each pixel, less 1, in fixed point
    format_version: int = FORMAT_VERSION
    samples: SampleFrames | None = None  # for its page alone, so captures go without

    def summary(self) -> dict[str, Any]:
        model, record = self.model, self.record
        steps = source_steps(record.stated)
        leak = np.abs(model.response.leak_at(steps.wavelengths_nm)) ** 2 @ steps.power
        unmodulated = float(leak + max(model.haze + model.stray, 0) + model.unpolarised)
        return {
            "kind": "calibration",
            "format_version": self.format_version,
            "created": record.created,
            **model.model_dump(include=SUMMARISED, mode="json"),
            "camera_pixels_per_slm_pixel": model.slm_pixel_px,
            "phase_depth_rad": model.depth_rad,
            "unmodulated_share": unmodulated / (1 + unmodulated),
            **(record.sensor.model_dump(exclude={"beam_counts"}) if record.sensor else {}),
            **({} if self.bad_pixels is None else {"bad_pixels": len(self.bad_pixels)}),
            **record.quality.model_dump(exclude={"frames"}, mode="json"),
            "effects": {effect.name: effect.describe() for effect in record.effects},
            "uncertainty": dict(record.uncertainty),
        }

    def mismatch(
        self, camera: CameraState, slm: SlmState, optics: Optics | None = None
    ) -> str | None:
        """Why this calibration is not one of these devices, if it is not."""
        cause = self.geometry_mismatch(camera.shape, slm.shape, camera)
        known = self.record.camera
        if known and (known.model, known.serial) != (camera.model, camera.serial):
            cause = (
                f"it is of the camera {known.model} {known.serial}, and this is "
                f"{camera.model} {camera.serial}"
            )
        elif known and optics and not self.same_source(optics):
            cause = "the source's wavelengths in the bench file have changed since it was made"
        return cause and f"The calibration does not apply: {cause}. Run `hsphr calibrate` again."

    def geometry_mismatch(
        self, frame: tuple[int, ...], panel: tuple[int, ...], camera: CameraState | None
    ) -> str | None:
        if tuple(panel) != self.model.panel_shape:
            return f"it is of an SLM of {_size(self.model.panel_shape)}, not {_size(panel)}"
        corner = np.array(self.corner(camera))
        # Frames of another size can be placed only if both cameras said where theirs lie.
        inside = (corner >= 0).all() and (corner + frame <= self.model.frame_shape).all()
        if inside and (tuple(frame) == self.model.frame_shape or (camera and self.record.camera)):
            return None
        return (
            f"it covers frames of {_size(self.model.frame_shape)}, and these, of {_size(frame)}, "
            "are not known to lie within them"
        )

    def corner(self, camera: CameraState | None) -> tuple[int, int]:
        """Where this camera's frames start within the calibrated ones."""
        if not (camera and (known := self.record.camera)):
            return (0, 0)
        return (camera.origin[0] - known.origin[0], camera.origin[1] - known.origin[1])

    def same_source(self, optics: Optics) -> bool:
        ours, theirs = self.record.stated.wavelengths_nm, optics.wavelengths_nm
        if self.record.stated.continuous != optics.continuous:
            return False
        if optics.continuous:
            return np.allclose([ours[0], ours[-1]], [theirs[0], theirs[-1]], atol=2)
        return len(ours) == len(theirs) and np.allclose(ours, theirs, atol=0.05)

    def pack(self) -> tuple[dict[str, Any], dict[str, Array]]:
        document: dict[str, Any] = {"format": FORMAT, "format_version": self.format_version}
        for part in (self.model, self.record):
            # An older file is passed on as it was, so that its captures can be resumed.
            older = self.format_version < FORMAT_VERSION
            document |= part.model_dump(mode="json", exclude_unset=older)
        beam = self.beam.amplitude if self.beam else None
        arrays = {"beam": beam, "bad_pixels": self.bad_pixels, "gain": self.gain}
        if detail := self.beam and self.beam.detail:
            arrays |= zip(DETAIL, (detail.parts, detail.wavelengths_nm, detail.corner), strict=True)
        return document, {name: array for name, array in arrays.items() if array is not None}


def unpack(
    document: dict[str, Any], arrays: dict[str, Array], name: str = "The capture's calibration"
) -> Calibration:
    _check_version(document, name)
    values = {key: document[key] for key in document.keys() - {"format", "format_version"}}
    known = [*Model.model_fields, *Record.model_fields]
    for key in sorted(values.keys() - set(known)):
        hint = "".join(f" Is '{near}' meant?" for near in difflib.get_close_matches(key, known, 1))
        raise CalibrationError(f"{name} has an unknown key '{key}'.{hint} {AGAIN}")
    try:
        model = Model.model_validate({k: v for k, v in values.items() if k in Model.model_fields})
        record = Record.model_validate(
            {k: v for k, v in values.items() if k in Record.model_fields}
        )
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"]))
        raise CalibrationError(f"{name} is damaged: {place}: {fault['msg']}. {AGAIN}") from error
    beam, bad = arrays.get("beam"), arrays.get("bad_pixels")
    if beam is not None and not (beam.ndim == 2 and beam.size and np.isfinite(beam).all()):
        raise CalibrationError(f"{name} has a beam that is not an image of numbers. {AGAIN}")
    if bad is not None and not (bad.dtype.kind in "iu" and bad.shape[1:] == (2,)):
        raise CalibrationError(f"{name} has bad_pixels that are not rows and columns. {AGAIN}")
    if bad is not None and ((bad < 0) | (bad >= model.frame_shape)).any():
        raise CalibrationError(f"{name} lists bad pixels outside its frame_shape. {AGAIN}")
    gain = arrays.get("gain")
    if gain is not None and not (gain.dtype == np.int16 and gain.shape == model.frame_shape):
        raise CalibrationError(
            f"{name} has a gain that is not a 16-bit image of its frame. {AGAIN}"
        )
    lit = None if beam is None else Beam(beam, model.frame_shape, _detail(arrays, name))
    return Calibration(model, record, lit, bad, gain, int(document["format_version"]))


def _detail(arrays: dict[str, Array], name: str) -> BeamDetail | None:
    if not arrays.keys() & set(DETAIL):
        return None
    parts, nm, corner = (arrays.get(key, np.zeros(0)) for key in DETAIL)
    shaped = parts.ndim == 4 and parts.size and parts.shape[:2] == (*nm.shape, 2)
    if not (shaped and parts.dtype == np.int16 and corner.shape == (2,) and all(np.diff(nm) > 0)):
        raise CalibrationError(f"{name} has a beam_detail of the wrong shape or type. {AGAIN}")
    return BeamDetail(parts, nm, corner.astype(np.int32))


def arrays_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}.arrays.npz")


def save_calibration(calibration: Calibration, path: Path) -> None:
    document, arrays = calibration.pack()
    samples = calibration.samples.arrays() if calibration.samples else {}
    if arrays or samples:
        np.savez_compressed(arrays_path(path), **arrays, **samples)  # type: ignore[arg-type]
        document["arrays"] = {"file": arrays_path(path).name, "sha256": _digest(arrays_path(path))}
        document["arrays"] |= {} if arrays else {"optional": True}
    text = json.dumps(document, indent=2)
    # Lists of numbers go on one line, so that the file can be read by eye.
    text = re.sub(r"\[\n[-+.,e\d\s]*\]", lambda found: json.dumps(json.loads(found[0])), text)
    path.write_text(text + "\n", encoding="utf-8")


def load_calibration(path: str | PathLike[str], *, with_arrays: bool = True) -> Calibration:
    path = Path(path)
    try:
        document = json.loads(read_text(path), object_pairs_hook=lambda pairs: _once(pairs, path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise CalibrationError(f"{path} is not valid JSON: {error}. {AGAIN}") from error
    _check_version(document, str(path))
    beside = document.pop("arrays", None)
    try:
        arrays = _load_arrays(beside, path) if beside and with_arrays else {}
    except ArraysError:
        if beside.get("optional") is not True:
            raise
        arrays = {}
    return replace(unpack(document, arrays, str(path)), samples=SampleFrames.from_arrays(arrays))


def _once(pairs: list[tuple[str, Any]], path: Path) -> dict[str, Any]:
    keys = [key for key, _ in pairs]
    if len(set(keys)) < len(keys):
        twice = next(key for key in keys if keys.count(key) > 1)
        raise CalibrationError(f"{path} gives '{twice}' twice. Remove one.")
    return dict(pairs)


def _check_version(document: Any, name: str) -> None:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise CalibrationError(
            f'{name} is not a calibration: it lacks "format": "{FORMAT}". '
            "`hsphr calibrate` makes one."
        )
    found = document.get("format_version")
    if not isinstance(found, int | float) or found < 1:
        raise CalibrationError(f"{name} has no valid format_version, which is a number. {AGAIN}")
    if found > FORMAT_VERSION:
        raise CalibrationError(
            f"{name} is of format {found}, and this hsphr reads formats up to {FORMAT_VERSION}. "
            "Upgrade hsphr."
        )


def _load_arrays(beside: Any, path: Path) -> dict[str, Array]:
    if not (isinstance(beside, dict) and isinstance(beside.get("file"), str)):
        raise CalibrationError(f'{path} is damaged: "arrays" names no file. {AGAIN}')
    # The second name is for a pair of files that were renamed together.
    names = [path.parent / PureWindowsPath(beside["file"]).name, arrays_path(path)]
    present = [name for name in names if name.is_file()]
    if not present:
        raise ArraysError(
            f"{path} needs {names[0].name} beside it, which holds the beam and the bad pixels. "
            "Copy the two files together."
        )
    for name in present:
        if _digest(name) == str(beside.get("sha256")).strip().lower():
            try:
                with np.load(name) as stored:
                    return dict(stored)
            except (ValueError, TypeError, zipfile.BadZipFile) as error:
                raise ArraysError(f"{name} cannot be read: {error}. {AGAIN}") from error
    raise ArraysError(
        f"{present[0]} is damaged, or belongs to another calibration than {path.name}. {AGAIN}"
    )


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[1]} x {shape[0]}"
