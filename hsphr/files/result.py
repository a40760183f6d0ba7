"""A reconstruction, in memory or on disk."""

import json
import logging
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from hsphr.errors import HsphrError, user_errors
from instrument.stopping import stop_if_asked
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.solution import Fit

if TYPE_CHECKING:
    from reconstruct.analysis.thickness import Relief

FORMAT_VERSION = 2
EVERYTHING = slice(None)


def _software() -> str:
    from importlib.metadata import version

    return f"hsphr {version('hsphr')}"


@dataclass(frozen=True)
class ResultDescription:
    """What is known of a result before it is computed."""

    wavelengths_nm: tuple[float, ...]
    pixel_pitch_um: float  # of the field's samples, at the object
    settings: dict[str, Any] = field(default_factory=dict)
    input: str = ""
    sample: str = ""
    notes: str = ""
    calibration: dict[str, Any] | None = None
    origin_px: tuple[int, int] = (0, 0)  # of a region on the frames: row and column, in samples
    input_warnings: tuple[str, ...] = ()  # such as drift during the acquisition
    corrections: dict[str, Any] = field(default_factory=dict)  # by "flatten" and "refocus"
    remarks: tuple[str, ...] = ()  # what cannot be known, or was left alone; no sign of a fault
    acquisition: dict[str, Any] = field(default_factory=dict)  # the frames and their bench
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    software: str = field(default_factory=_software)
    magnification: float = 1.0  # from the object to the sensor; see `magnification.magnified`
    upsample: int = 1  # the field's samples across a camera pixel

    @property
    def format_version(self) -> int:
        """The lowest that will do. Readers of version 1 take the pitch for the camera's."""
        return 1 if self.magnification == self.upsample == 1 else 2


class ResultRecord:
    """A field (band, y, x) and what is known of it. Users get it as `hsphr.Result`."""

    def __init__(
        self,
        stack: Stack,
        description: ResultDescription,
        fit: Fit,
        measured: Array | None = None,
        predicted: Array | None = None,
        complete: bool = True,
    ) -> None:
        self._stack = stack
        self._description = description
        self.shape: tuple[int, ...] = tuple(stack.shape)
        self.wavelengths_nm = np.array(description.wavelengths_nm, float)
        self.pixel_pitch_um = float(description.pixel_pitch_um)
        self.magnification = float(description.magnification)
        self.upsample = description.upsample
        self.origin_px = description.origin_px
        self.settings = description.settings
        self.calibration = description.calibration
        self.input = description.input
        self.sample = description.sample
        self.notes = description.notes
        self.corrections = description.corrections
        self.remarks = list(description.remarks)
        self.created = description.created
        self.fit = fit
        self.measured = measured
        self.predicted = predicted
        self.complete = complete

    def read(
        self, bands: slice = EVERYTHING, rows: slice = EVERYTHING, columns: slice = EVERYTHING
    ) -> Array:
        """A part of the field. Only that part is loaded.

        Args:
            bands: A slice of the bands, such as `slice(0, 1)`.
            rows: A slice along y, in pixels.
            columns: A slice along x, in pixels.

        Returns:
            complex64 (band, y, x).
        """
        parts = (bands, rows, columns)
        if not all(isinstance(part, slice) for part in parts):
            raise TypeError("read() takes slices, such as read(slice(0, 1), slice(100, 200))")
        chosen = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        out = np.empty([len(part) for part in chosen], np.complex64)
        if out.size:
            ys, xs = (slice(min(part), max(part) + 1) for part in chosen[1:])
            for plane, band in zip(out, chosen[0], strict=True):
                stop_if_asked()  # saving or reporting a whole sensor takes a while
                block = np.asarray(self._stack[band : band + 1, ys, xs])
                plane[:] = block[0, :: chosen[1].step, :: chosen[2].step]
        return out

    @property
    def field(self) -> Array:
        """complex64 (band, y, x): amplitude x exp(j phase), with no unit."""
        return self.read()

    @property
    def amplitude(self) -> Array:
        """(band, y, x): the field's modulus, whose square is the transmittance."""
        return np.abs(self.read())

    @property
    def phase_rad(self) -> Array:
        """(band, y, x), wrapped to [-pi, pi]. More optical path is more phase."""
        return np.angle(self.read())

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the picture, from the recording and from the fit."""
        return list(dict.fromkeys([*self._description.input_warnings, *self.fit.warnings]))


def description_of(result: ResultRecord) -> ResultDescription:
    return result._description


def stack_of(result: ResultRecord) -> Stack:
    return result._stack


@user_errors()
def relief_of(
    result: ResultRecord, material: str | float | None = None, medium: str | float = "air"
) -> "Relief":
    """Thickness, or without a material the optical path. Doubts about it are logged."""
    from reconstruct.analysis.thickness import optical_path, thickness

    if material is None:
        relief = optical_path(result._stack, result.wavelengths_nm)
    else:
        relief = thickness(result._stack, result.wavelengths_nm, material, medium)
    for warning in relief.warnings:
        logging.getLogger("hsphr").warning("Warning: %s", warning)
    return relief


def to_record(description: ResultDescription, fit: Fit, complete: bool = True) -> dict[str, Any]:
    """All but the arrays, as every format stores it: plain values that strict JSON can hold."""
    record = {
        "kind": "result",
        "format_version": description.format_version,
        "complete": complete,
        **asdict(description),
        "fit": asdict(fit),
    }
    return plain_json(record)


def plain_json(values: dict[str, Any]) -> dict[str, Any]:
    """With lists for arrays, and None for NaN and infinity."""
    return json.loads(json.dumps(values, default=_plain), parse_constant=lambda name: None)


def from_record(record: dict[str, Any], name: object) -> tuple[ResultDescription, Fit, bool]:
    version = record.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise HsphrError(
            f"{name} is a result of format version {version}, and this hsphr reads up to "
            f"{FORMAT_VERSION}. Update hsphr."
        )
    later: dict[str, Any] = {
        "corrections": {},
        "remarks": (),
        "acquisition": {},
        "magnification": 1,
        "upsample": 1,
    }
    record = later | record  # which earlier releases did not write
    try:
        values = {part.name: record[part.name] for part in fields(ResultDescription)}
        values["wavelengths_nm"] = tuple(float(nm) for nm in values["wavelengths_nm"])
        values["pixel_pitch_um"] = float(values["pixel_pitch_um"])
        values["magnification"] = float(values["magnification"])
        if not 0 < values["magnification"] < np.inf:
            raise ValueError("its magnification is not above zero")
        if not (isinstance(values["upsample"], int) and values["upsample"] >= 1):
            raise ValueError("its upsample is not a whole number above zero")
        values["origin_px"] = tuple(values["origin_px"])
        values["input_warnings"] = tuple(values["input_warnings"])
        values["corrections"] = dict(values["corrections"])
        values["acquisition"] = dict(values["acquisition"])
        values["remarks"] = tuple(values["remarks"])
        known = {part.name for part in fields(Fit)}
        fit = Fit(**{key: value for key, value in record["fit"].items() if key in known})
        fit.history = [float("nan") if value is None else value for value in fit.history]
        return ResultDescription(**values), fit, bool(record["complete"])
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise HsphrError(
            f"{name} is damaged: its description is incomplete ({error}). Copy it again, or "
            "reconstruct it again."
        ) from error


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [value.real, value.imag] if isinstance(value, complex) else str(value)
