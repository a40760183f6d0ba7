"""The optics of imported frames: from flags, over a bench file, over a calibration."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from calibration.stored import Calibration, load_calibration
from hsphr.errors import HsphrError
from hsphr.files.magnification import rescaled_gap
from instrument.bench import Bench, bench_from, load_bench
from instrument.bench.schema import Sample
from instrument.errors import InstrumentError
from instrument.optics import Optics

# Flag: its table and key in a bench file, whose checks it shares.
_KEYS = {
    "wavelengths_nm": ("source", "wavelengths_nm"),
    "spectrum": ("source", "spectrum"),
    "pixel_pitch_um": ("camera", "pixel_pitch_um"),
    "slm_pitch_um": ("slm", "pixel_pitch_um"),
    "distance_mm": ("geometry", "distance_mm"),
    "phase_depth_rad": ("slm", "phase_depth_rad"),
    "phase_wavelength_nm": ("slm", "phase_wavelength_nm"),
    "sample": ("sample", "name"),
    "notes": ("sample", "notes"),
    "magnification": ("sample", "magnification"),
}
_NO_FILE = Path("the flags")

Tables = dict[str, Any]


@dataclass(frozen=True)
class Stated:
    bench: Path | None = None
    calibration: Path | None = None
    wavelengths_nm: list[float] | None = None
    spectrum: Path | None = None
    pixel_pitch_um: float | None = None
    slm_pitch_um: float | None = None
    distance_mm: float | None = None
    phase_depth_rad: float | None = None
    phase_wavelength_nm: float | None = None
    sample: str | None = None
    notes: str | None = None
    magnification: float | None = None


@dataclass(frozen=True)
class Setup:
    optics: Optics
    sample: Sample
    calibration: Calibration | None
    flatness: Path | None
    flatness_wavelength_nm: float | None
    reconstruction: dict[str, Any]


def read_setup(stated: Stated, masks: str | None, notes: list[str]) -> Setup:
    """`masks` is their name in the capture: "masks", "mask_phase_rad", "mask_amplitude" or None."""
    base = load_bench(stated.bench) if stated.bench else None
    calibration = _calibration(stated, base, notes)
    tables = base.model_dump(exclude_unset=True) if base else _tables_of(calibration)
    _apply_flags(tables, stated)
    if masks != "masks" and "pixel_pitch_um" in tables["camera"]:
        tables["slm"].setdefault("pixel_pitch_um", tables["camera"]["pixel_pitch_um"])
    _refuse_missing(tables)
    bench = _checked(tables)
    optics = bench.optics
    if calibration and not (base or stated.spectrum or stated.wavelengths_nm):
        optics = calibration.model.restating(calibration.record.stated)
    else:
        has_phase = masks in ("masks", "mask_phase_rad")
        notes += [_with_flags(note) for note in bench.notes if has_phase or "[slm]" not in note]
    if masks == "masks" and not (base or calibration or stated.phase_depth_rad):
        notes.append("The top grey level is taken as 2 pi; --phase-depth-rad overrides that.")
    asked = bench.reconstruction.model_dump()
    if base:
        magnifications = base.sample.magnification, bench.sample.magnification
        asked["refocus"] = rescaled_gap(asked["refocus"], *magnifications)
    return Setup(
        optics,
        bench.sample,
        calibration,
        bench.slm.flatness,
        bench.flatness_wavelength_nm,
        asked,
    )


def _calibration(stated: Stated, base: Bench | None, notes: list[str]) -> Calibration | None:
    path = stated.calibration
    if path is None and base and base.calibration and base.calibration.exists():
        path = base.calibration
        notes.append(f"The bench file's calibration, {path.name}, was copied in.")
    measured = ("pixel_pitch_um", "slm_pitch_um", "distance_mm", "phase_depth_rad")
    if path and (both := [name for name in measured if getattr(stated, name) is not None]):
        raise HsphrError(f"The calibration {path} settles {_flag(both[0])}. Give one or the other.")
    return load_calibration(path) if path else None


def _tables_of(calibration: Calibration | None) -> Tables:
    tables: Tables = {name: {"driver": "none"} for name in ("camera", "slm", "light")}
    tables |= {"source": {}, "geometry": {}}
    if calibration:
        optics = calibration.record.stated
        tables["camera"]["pixel_pitch_um"] = optics.pixel_pitch_um
        tables["slm"]["pixel_pitch_um"] = optics.slm_pitch_um
        tables["slm"]["phase_wavelength_nm"] = optics.phase_wavelength_nm
        tables["geometry"]["distance_mm"] = optics.distance_mm
        tables["source"]["wavelengths_nm"] = optics.wavelengths_nm
    return tables


def _apply_flags(tables: Tables, stated: Stated) -> None:
    if stated.wavelengths_nm and stated.spectrum:
        raise HsphrError("Give --wavelengths-nm (lines) or --spectrum (a continuum), not both.")
    if stated.wavelengths_nm or stated.spectrum:
        tables["source"] = {}
    if stated.phase_depth_rad is not None:
        tables["slm"].pop("phase_table", None)
    for name, (table, key) in _KEYS.items():
        if (value := getattr(stated, name)) not in (None, []):
            tables.setdefault(table, {})[key] = value


def _refuse_missing(tables: Tables) -> None:
    missing = [] if tables["source"] else ["--wavelengths-nm (or --spectrum)"]
    for name in ("pixel_pitch_um", "slm_pitch_um", "distance_mm"):
        table, key = _KEYS[name]
        missing += [_flag(name)] * (key not in tables[table])
    if missing:
        raise HsphrError(
            f"The optics are not fully stated. Give {', '.join(missing)}; or --bench or "
            "--calibration, which hold them all."
        )


def _checked(tables: Tables) -> Bench:
    try:
        return bench_from(tables, _NO_FILE)
    except InstrumentError as error:
        raise HsphrError(_with_flags(str(error).removeprefix(f"{_NO_FILE}: "))) from error


def _with_flags(message: str) -> str:
    for name, (table, key) in _KEYS.items():
        message = message.replace(f"[{table}] {key}", _flag(name))
        message = message.replace(f"[{table}] has no {key}", f"There is no {_flag(name)}")
    return message


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
