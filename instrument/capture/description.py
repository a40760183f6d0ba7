"""All that a capture holds besides its arrays, and its place in the root zarr.json."""

import json
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from instrument.bench.schema import ReconstructionTable, Sample
from instrument.devices import CameraState, LightState, Setting, SlmState
from instrument.errors import InstrumentError
from instrument.formats import atomic
from instrument.optics import Optics

FORMAT_VERSION = 2


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class Description(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    optics: Optics
    sample: Sample = Sample()
    created: str = Field(default_factory=now)
    software: str = Field(default_factory=lambda: f"hsphr {version('hsphr')}")
    saturation: float | None = None  # a pixel at or above it is saturated; None: unknown
    slm_levels: int = 256
    average: int = 1  # exposures in each stored frame

    # As read back from the devices. Imported captures have none.
    camera: CameraState | None = None
    camera_settings: dict[str, Setting] = Field(default_factory=dict, exclude=True)
    slm: SlmState | None = None
    light: LightState | None = None
    reference_exposure_ms: float | None = None
    flatness_wavelength_nm: float | None = None
    bench: dict[str, Any] | None = None  # the bench file's values, for the record and --resume
    imported: dict[str, Any] | None = None  # where imported data came from

    calibration: dict[str, Any] | None = None  # the calibration file's JSON, not interpreted here
    drift: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()

    @property
    def format_version(self) -> int:
        """The lowest that will do. Readers of version 1 know no objective."""
        return 2 if self.sample.has_objective else 1

    @property
    def reconstruction(self) -> ReconstructionTable:
        """As the bench file had it, whether the capture was acquired or imported with that."""
        stated = (self.bench or self.imported or {}).get("reconstruction", {})
        return ReconstructionTable.model_validate(stated)


class Contents(BaseModel):
    """What the writer keeps track of."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    finished: bool = False
    arrays: tuple[str, ...] = ()
    calibration_shapes: dict[str, tuple[int, ...]] = Field(default_factory=dict)


def write_root(path: Path, description: Description, contents: Contents) -> None:
    pitch = description.optics.pixel_pitch_um / description.sample.magnification
    image = {
        "name": description.sample.name or "frames",
        "axes": [
            {"name": "t", "type": "time"},
            {"name": "y", "type": "space", "unit": "micrometer"},
            {"name": "x", "type": "space", "unit": "micrometer"},
        ],
        "datasets": [
            {
                "path": "frames",
                "coordinateTransformations": [{"type": "scale", "scale": [1.0, pitch, pitch]}],
            }
        ],
    }
    ours = {
        "kind": "capture",
        "format_version": description.format_version,
        "contents": contents.model_dump(mode="json"),
        "description": json.loads(description.model_dump_json()),
        # Beside the description, in which release 1.0 takes an unknown key for damage.
        "camera_settings": description.camera_settings,
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [image]}, "hsphr": ours}
    atomic.write_json(
        path / "zarr.json", {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    )


def read_root(path: Path) -> tuple[Description, Contents]:
    if not path.exists():
        raise InstrumentError(f"{path} does not exist. Check the path.")
    if not (path / "zarr.json").is_file():
        raise InstrumentError(
            f"{path} is not a capture, which is a folder that holds zarr.json. `hsphr acquire` and "
            "`hsphr import` make one."
        )
    damaged = f"{path / 'zarr.json'} is damaged: %s. Restore it from a copy."
    try:
        ours = json.loads((path / "zarr.json").read_bytes()).get("attributes", {}).get("hsphr", {})
        kind, stored_version = ours.get("kind"), int(ours.get("format_version", 0))
    except (ValueError, AttributeError, TypeError) as error:
        raise InstrumentError(damaged % "it is not the JSON of a Zarr group") from error
    if kind != "capture":
        what = "a result" if kind == "result" else "Zarr that other software wrote"
        raise InstrumentError(
            f"{path} is {what}, not a capture. `hsphr acquire` and `hsphr import` make one."
        )
    if stored_version > FORMAT_VERSION:
        raise InstrumentError(
            f"{path} is a capture of format {stored_version}, and this hsphr reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hsphr."
        )
    try:
        description = Description.model_validate(ours.get("description"))
        _ = description.reconstruction
        if isinstance(settings := ours.get("camera_settings"), dict):
            description = description.model_copy(update={"camera_settings": settings})
        return description, Contents.model_validate(ours.get("contents"))
    except ValidationError as error:
        fault = error.errors()[0]
        place = ".".join(map(str, fault["loc"])) or "the description"
        raise InstrumentError(damaged % f"{place}: {fault['msg']}") from error
