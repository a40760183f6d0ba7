"""Turns a bench file's keys, and the tables that they name, into `Optics`."""

import math

import numpy as np

from instrument.bench.schema import Bench, SourceTable
from instrument.errors import InstrumentError
from instrument.optics import Optics

FLAT_STEP_NM = 1.0
# Without range_nm, a spectrum is cut where it falls for good under this share of its peak.
WING_LEVEL = 0.02
LONGEST_PHASE_TABLE = 1024
WIDEST_SPREAD_PX = 30_000  # past it, the reconstruction would refuse what had been recorded


def read_optics(bench: Bench) -> tuple[Optics, tuple[str, ...]]:
    """The optics, and notes of what was assumed in reading them."""
    notes: list[str] = []
    table = bench.source
    if table.wavelengths_nm:
        order = np.argsort(table.wavelengths_nm)
        wavelengths = np.asarray(table.wavelengths_nm)[order]
        power = np.asarray(table.powers or np.ones(len(order)))[order]
    else:
        wavelengths, power = _continuum(table, notes)
    power = _as_detected(bench, wavelengths, power, notes)
    phase, phase_wavelength = _phase(bench, wavelengths, power, notes)
    optics = Optics(
        **bench.geometry.model_dump(exclude={"aperture_na"}),
        pixel_pitch_um=bench.camera.pixel_pitch_um,
        slm_pitch_um=bench.slm.pixel_pitch_um,
        phase_rad=phase,
        phase_wavelength_nm=phase_wavelength,
        crosstalk_px=bench.slm.crosstalk_px,
        wavelengths_nm=wavelengths.tolist(),
        power=(power / power.max()).tolist(),
        continuous=not table.wavelengths_nm,
        bands=None if table.wavelengths_nm else table.bands,
    )
    _question_distance(bench, optics)
    return optics, tuple(notes)


def _question_distance(bench: Bench, optics: Optics) -> None:
    spread_px = optics.wavelengths_nm[-1] * optics.distance_mm / (2 * optics.pixel_pitch_um**2)
    if spread_px > WIDEST_SPREAD_PX:
        raise InstrumentError(
            f"{bench.path}: [geometry] distance_mm is {optics.distance_mm:g}. Over that distance "
            f"light spreads across {spread_px:,.0f} pixels of {optics.pixel_pitch_um:g} um, and no "
            f"sensor would catch it. Give it in millimetres: "
            f"is {optics.distance_mm / 1000:g} meant?"
        )


def _continuum(table: SourceTable, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    if table.spectrum is None:
        assert table.range_nm
        first, last = table.range_nm
        wavelengths = np.linspace(first, last, math.ceil((last - first) / FLAT_STEP_NM) + 1)
        return wavelengths, np.ones_like(wavelengths)
    from instrument.formats.tables import read_spectrum

    spectrum = read_spectrum(table.spectrum, table.spectrum_column)
    notes.extend(spectrum.notes)
    samples = spectrum.wavelengths_nm
    if table.range_nm:
        first, last = table.range_nm
    else:
        lit = np.flatnonzero(spectrum.values >= WING_LEVEL * spectrum.values.max())
        first, last = samples[max(lit[0] - 1, 0)], samples[min(lit[-1] + 1, len(samples) - 1)]
    inside = samples[(samples > first) & (samples < last)]
    wavelengths = np.unique([max(first, samples[0]), *inside, min(last, samples[-1])])
    power = spectrum.at(wavelengths) * (wavelengths if spectrum.per_energy else 1.0)
    if first >= samples[-1] or last <= samples[0] or not power.any():
        raise InstrumentError(
            f"{table.spectrum} covers {samples[0]:g} to {samples[-1]:g} nm and shows no light "
            f"between {first:g} and {last:g} nm. Correct range_nm under [source]."
        )
    return wavelengths, power


def _as_detected(
    bench: Bench, wavelengths: np.ndarray, power: np.ndarray, notes: list[str]
) -> np.ndarray:
    path = bench.camera.quantum_efficiency
    if path is None:
        return power
    from instrument.formats.tables import read_quantum_efficiency

    curve = read_quantum_efficiency(path, bench.camera.quantum_efficiency_column)
    notes.extend(curve.notes)
    first, last = curve.wavelengths_nm[[0, -1]]
    detected = power * np.interp(wavelengths, curve.wavelengths_nm, curve.values)
    covered = (wavelengths >= first) & (wavelengths <= last)
    if not detected[covered].any():
        raise InstrumentError(
            f"By {path} ({first:g} to {last:g} nm) the camera sees nothing of the source "
            f"({wavelengths[0]:g} to {wavelengths[-1]:g} nm). Check that file and [source]."
        )
    if not covered.all():
        notes.append(f"{path.name} covers {first:g} to {last:g} nm; its end values serve beyond.")
    return detected


def _phase(
    bench: Bench, wavelengths: np.ndarray, power: np.ndarray, notes: list[str]
) -> tuple[tuple[float, ...], float]:
    slm = bench.slm
    if slm.phase_table is None:
        taken = float(wavelengths[0])
        if bench.source.spectrum:  # where that begins is the spectrometer's doing
            taken = float(round(np.average(wavelengths, weights=power * np.gradient(wavelengths))))
        if slm.phase_wavelength_nm is None and len(wavelengths) > 1:
            notes.append(f"[slm] has no phase_wavelength_nm, so {taken:g} nm is taken.")
        return (0.0, slm.phase_depth_rad), slm.phase_wavelength_nm or taken
    from instrument.formats.tables import read_phase_table

    table = read_phase_table(slm.phase_table, slm.phase_table_column)
    notes.extend(table.notes)
    wavelength = slm.phase_wavelength_nm or table.wavelength_nm
    if wavelength is None:
        raise InstrumentError(
            f"{slm.phase_table} does not say at which wavelength it was measured. Give "
            f"phase_wavelength_nm under [slm] in {bench.path}."
        )
    if table.wavelength_nm and abs(table.wavelength_nm - wavelength) > 1:
        raise InstrumentError(
            f"{slm.phase_table} is for {table.wavelength_nm:g} nm, but [slm] phase_wavelength_nm "
            f"is {wavelength:g}. Remove that key, or correct it."
        )
    # A table may stop short of the top grey level (250 of 255), or end one past it (256).
    top = 2 ** max(8, math.ceil(math.log2(max(table.grey[-1], 1)))) - 1
    if table.grey[-1] < 0.95 * top:
        notes.append(
            f"{slm.phase_table.name} ends at grey {table.grey[-1]:g} of {top}; its last phase "
            "serves above that."
        )
    grey = np.linspace(0, top, min(top + 1, LONGEST_PHASE_TABLE))
    return tuple(np.interp(grey, table.grey, table.phase_rad).tolist()), wavelength
