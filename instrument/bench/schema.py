"""Every key of the bench file, with its type and its default."""

import math
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from instrument.formats.images import MAX_IMAGES
from instrument.magnifications import MAGNIFICATIONS, without_times_sign
from instrument.optics import Optics

FORMAT_VERSION = 1
SIMULATED = "simulated"
MOST_MASKS = MAX_IMAGES  # more could be recorded, but not reconstructed

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Index = Annotated[int, Field(ge=0)]
Size = Annotated[int, Field(ge=1)]
# The limits are far outside real use. They catch a value given in another unit.
Pitch = Annotated[float, Field(ge=0.1, le=500)]
Wavelength = Annotated[float, Field(ge=100, le=20_000)]
Wait = Annotated[float, Field(ge=0, le=600_000)]
Column = str | Size | None


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if (
            isinstance(value, bool)
            and cls.model_fields[str(info.field_name)].annotation is not bool
        ):
            raise ValueError("it is not a matter of true or false")
        return value


class DeviceTable(Table):
    """The bench's own keys. Any other key is an option of the driver, which checks it."""

    model_config = ConfigDict(extra="allow")

    driver: str

    @field_validator("driver")
    @classmethod
    def _built_in_names_have_no_case(cls, name: str) -> str:
        return name.strip() if ":" in name else name.strip().lower()

    @property
    def options(self) -> MappingProxyType[str, Any]:
        return MappingProxyType(self.model_extra or {})


class Roi(Table):
    x: Index = 0
    y: Index = 0
    width: Size
    height: Size


class CameraTable(DeviceTable):
    pixel_pitch_um: Pitch
    exposure_ms: Positive | Literal["auto"] = "auto"
    allow_saturation: bool = True
    roi: Roi | None = None
    quantum_efficiency: Path | None = None
    quantum_efficiency_column: Column = None


class SlmTable(DeviceTable):
    pixel_pitch_um: Pitch
    settle_ms: Wait = 100.0
    phase_depth_rad: Annotated[float, Field(ge=-60, le=60)] = 2 * math.pi
    phase_wavelength_nm: Wavelength | None = None
    phase_table: Path | None = None
    phase_table_column: Column = None
    crosstalk_px: Annotated[float, Field(ge=0, le=3)] = 0.0
    flatness: Path | None = None
    flatness_wavelength_nm: Wavelength | None = None

    @model_validator(mode="after")
    def _one_response(self) -> Self:
        if self.phase_table and "phase_depth_rad" in self.model_fields_set:
            raise ValueError("give phase_depth_rad or phase_table, not both")
        if self.phase_depth_rad == 0:
            raise ValueError("phase_depth_rad is 0, so the SLM would do nothing; 6.28 is one wave")
        return self


class LightTable(DeviceTable):
    allow_emission: Annotated[bool, Field(strict=True)] = False
    warm_up_ms: Wait = 0.0

    @property
    def by_hand(self) -> bool:
        """Whether the operator switches the light, be it behind a filter wheel."""
        source = self.options.get("source") if self.driver == "fw102c" else None
        name = source.get("driver") if isinstance(source, dict) else self.driver
        return str(name).lower() == "manual"


class SourceTable(Table):
    wavelengths_nm: Annotated[tuple[Wavelength, ...], Field(min_length=1)] | None = None
    powers: tuple[Positive, ...] | None = None
    spectrum: Path | None = None
    spectrum_column: Column = None
    range_nm: tuple[Wavelength, Wavelength] | None = None
    bands: Annotated[int, Field(ge=1, le=1000)] | None = None
    size_mrad: Annotated[float, Field(ge=0, le=100)] | None = None  # for the plan

    @field_validator("wavelengths_nm", "powers", mode="before")
    @classmethod
    def _one_needs_no_brackets(cls, value: Any) -> Any:
        return [value] if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        lines = self.wavelengths_nm or ()
        if bool(lines) == bool(self.spectrum or self.range_nm):
            raise ValueError(
                "give either wavelengths_nm, for a source of lines, or spectrum or range_nm, for "
                "a continuous one"
            )
        if self.powers is not None and len(self.powers) != len(lines):
            raise ValueError(
                f"{len(self.powers)} powers for {len(lines)} wavelengths_nm; give one each"
            )
        if len(set(lines)) < len(lines):
            raise ValueError("wavelengths_nm holds the same line twice; give each once")
        if lines and self.bands not in (None, len(lines)):
            raise ValueError("bands is for a continuous source, as every line is a band; remove it")
        if self.range_nm and self.range_nm[0] >= self.range_nm[1]:
            raise ValueError("range_nm must be [shortest, longest]")
        return self


class Geometry(Table):
    """Where the SLM's image stands, as the camera sees it."""

    distance_mm: Annotated[float, Field(ge=0.01, le=10_000)]
    magnification: Annotated[float, Field(ge=0.01, le=100)] = 1.0
    shift_x_px: float = 0.0
    shift_y_px: float = 0.0
    rotation_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    flip_x: bool = False
    flip_y: bool = False
    aperture_na: Annotated[float, Field(gt=0, le=1)] | None = None  # of the relay; for the plan


class MasksTable(Table):
    count: Annotated[int, Field(ge=1, le=MOST_MASKS)] | None = None  # None: what the optics need
    kind: Literal["smooth", "paper"] = "smooth"
    seed: Index = 0


class AcquisitionTable(Table):
    average: Annotated[int, Field(ge=1, le=10_000)] = 1
    darks: Annotated[int, Field(ge=0, le=1000)] = 4
    reference: bool = False
    drift_check: bool = True


class ReconstructionTable(Table):
    """What a capture asks of its reconstruction, unless told otherwise."""

    refocus: Annotated[float, Field(ge=-10_000, le=10_000)] | Literal["auto", "off"] = "off"
    flatten: bool = False

    @field_validator("refocus", mode="before")
    @classmethod
    def _a_word_or_a_number(cls, value: Any) -> Any:
        if isinstance(value, bool):
            return "auto" if value else "off"
        if (
            isinstance(value, str)
            and (value := value.strip().lower()).isalpha()
            and value not in ("auto", "off")
        ):
            raise ValueError('it should be "auto", "off", or the gap in mm')
        return value


class Sample(Table):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str = ""
    notes: str = ""
    magnification: float = Field(1.0, ge=MAGNIFICATIONS[0], le=MAGNIFICATIONS[1])
    objective_na: Annotated[float, Field(gt=0, le=1.7)] | None = None

    _as_engraved = field_validator("magnification", mode="before")(without_times_sign)

    @property
    def has_objective(self) -> bool:
        return self.magnification != 1 or self.objective_na is not None

    @model_serializer(mode="wrap")
    def _no_objective_unless_stated(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a capture made without one is what earlier releases wrote, and can read."""
        unstated = () if self.has_objective else ("magnification", "objective_na")
        return {key: value for key, value in dump(self).items() if key not in unstated}


class Bench(Table):
    """A bench file as read. Its paths are absolute, and its tables have been read into `optics`."""

    format_version: Literal[1] = 1
    calibration: Path | None = None
    sample: Sample = Sample()
    camera: CameraTable
    slm: SlmTable
    light: LightTable
    source: SourceTable
    geometry: Geometry
    masks: MasksTable = MasksTable()
    acquisition: AcquisitionTable = AcquisitionTable()
    reconstruction: ReconstructionTable = ReconstructionTable()
    simulation: dict[str, Any] = Field(default_factory=dict)

    _path: Path = PrivateAttr()
    _optics: Optics = PrivateAttr()
    _notes: tuple[str, ...] = PrivateAttr()

    @property
    def path(self) -> Path:
        return self._path

    @property
    def optics(self) -> Optics:
        return self._optics

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the tables. Show them to the user."""
        return self._notes

    @property
    def flatness_wavelength_nm(self) -> float | None:
        if self.slm.flatness is None:
            return None
        return self.slm.flatness_wavelength_nm or self.optics.phase_wavelength_nm

    def summary(self) -> dict[str, Any]:
        """What `hsphr info` says."""
        stated = self.model_dump(mode="json", exclude_none=True)
        wavelengths = self.optics.wavelengths_nm
        span = {"first_nm": wavelengths[0], "last_nm": wavelengths[-1]}
        return {"kind": "bench", **stated, **span, "notes": list(self.notes)}

    @property
    def device_tables(self) -> dict[str, DeviceTable]:
        return {"camera": self.camera, "slm": self.slm, "light": self.light}

    @property
    def simulated(self) -> bool:
        return any(table.driver == SIMULATED for table in self.device_tables.values())
