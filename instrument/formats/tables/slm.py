"""An SLM's phase against grey level, and its flatness."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instrument.errors import InstrumentError
from instrument.formats.images import read_image
from instrument.formats.tables.number_table import Column, NumberTable, Values
from instrument.formats.tables.parsing import read_table
from instrument.formats.tables.preamble import phase_unit, stated_wavelengths_nm

GREY = r"gr[ae]y|grau|gris|level|^gl\b"

_PHASE = r"phas|retard|(?<![a-z])(rad|deg|waves)"
_RADIANS_IN = {
    r"(?<![\d.])2[\s_*\u00b7]*(pi|\u03c0)(?![a-z])": 2 * np.pi,
    r"(?<![a-z])(waves?|cycles)(?![a-z])|[\[(/]\s*(\u03bb|lambda)\s*([\])]|$)": 2 * np.pi,
    r"(?<![a-wyz])(pi|\u03c0)(?![a-z])": np.pi,
    r"(?<![a-z])(deg|grad)|\u00b0": np.pi / 180,
    r"(?<![a-z])rad": 1.0,
}
_DEEPEST_RAD = 20 * np.pi
_NAME_THE_UNIT = "the header line 'grey,phase_rad' (or phase_deg, phase_waves or phase_pi)"


@dataclass(frozen=True, eq=False)
class PhaseTable:
    grey: Values  # ascending
    phase_rad: Values
    wavelength_nm: float | None = None  # if the file states it
    notes: tuple[str, ...] = ()  # what was assumed or changed

    def at(self, grey: ArrayLike) -> Values:
        return np.interp(np.asarray(grey, float), self.grey, self.phase_rad)


def read_phase_table(path: str | Path, column: Column = None) -> PhaseTable:
    table, notes = read_table(path), list[str]()
    x, y = _columns(table, column)
    grey, stated = table.pairs(x, y, notes)
    if not np.ptp(stated):
        raise table.error(
            f"every value in {table.label(y)} is {stated[0]:g}, so the table is constant: it is "
            "broken, or its measurement failed. Measure the SLM with hsphr calibrate."
        )
    if grey[0] < 0 or grey[-1] > 65535 or np.any(grey % 1):
        raise table.error(
            f"{table.label(x)} runs from {grey[0]:g} to {grey[-1]:g}, and is not whole grey "
            f"levels. Put those first, under {_NAME_THE_UNIT}."
        )
    phase_rad = _unwrapped(table, y, stated * _radians_per_unit(table, y, stated, notes), notes)
    if not 0.1 < np.ptp(phase_rad) < _DEEPEST_RAD:
        raise table.error(
            f"{table.label(y)} spans {np.ptp(phase_rad):.3g} rad, which no SLM does. Check the "
            "unit in its header, and that it is not a table of drive values."
        )
    wavelength_nm = _stated_wavelength(table, y, notes)
    return PhaseTable(grey, phase_rad, wavelength_nm, tuple(notes))


def read_flatness(path: str | Path, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
    """A vendor's correction, in grey levels, for an SLM of that shape (rows, columns)."""
    image = read_image(path)
    if image.dtype.kind not in "ui" or image.min() < 0:
        raise InstrumentError(
            f"{path} holds {image.dtype} values, not grey levels. Give the vendor's 8-bit or "
            "16-bit flatness image."
        )
    if shape is not None and image.shape != tuple(shape):
        raise InstrumentError(
            f"{path} is {image.shape[1]} x {image.shape[0]} pixels and the SLM is {shape[1]} x "
            f"{shape[0]}. Give the flatness image made for this SLM, padded if its video signal "
            "is wider than its panel."
        )
    return image


def _columns(table: NumberTable, column: Column) -> tuple[int, int]:
    x = next(iter(table.named(GREY)), table.numeric_columns[0])
    others = [index for index in table.numeric_columns if index != x]
    phases = [index for index in table.named(_PHASE) if index != x] or others
    if column is not None:
        return x, table.find(column)
    if len(phases) > 1:
        choices = ", ".join(map(table.label, phases[:8]))
        raise table.error(f"the phase may be in {choices}. Keep one, or name the column to use.")
    return x, phases[0]


def _radians_per_unit(table: NumberTable, y: int, stated: Values, notes: list[str]) -> float:
    # A header of "volts" or "drive" outweighs what a comment says of phase.
    may_be_phase = y in table.named(_PHASE) or not table.names[y]
    for words in (table.names[y], phase_unit(table.preamble) * may_be_phase):
        for pattern, factor in _RADIANS_IN.items():
            if re.search(pattern, words, re.IGNORECASE):
                return factor
    if y not in table.named(_PHASE):
        whole = not np.any(stated % 1) and len(stated) > 2
        if whole or table.names[y] or table.path.suffix.lower() == ".lut":
            raise table.error(
                f"{table.label(y)} runs from {stated.min():g} to {stated.max():g} and is not "
                "marked as phase. It looks like a grey-to-drive table, which belongs in the SLM's "
                "own software and holds no phases. Measure those with hsphr calibrate; or, if "
                f"these are phases, add {_NAME_THE_UNIT}."
            )
    # Smaller spans are as likely to be waves or multiples of pi, and larger ones degrees.
    if not 3 < np.ptp(stated) < 8 * np.pi:
        raise table.error(
            f"{table.label(y)} spans {np.ptp(stated):g}, in a unit that it does not name. Add "
            f"{_NAME_THE_UNIT}."
        )
    notes.append(f"The file names no unit: {table.label(y)} was taken as phase in radians.")
    return 1.0


def _unwrapped(table: NumberTable, y: int, phase_rad: Values, notes: list[str]) -> Values:
    if _one_way(phase_rad):
        return phase_rad
    if np.ptp(phase_rad) < 2.1 * np.pi and _one_way(np.unwrap(phase_rad)):
        notes.append("Jumps of 2 pi were removed.")
        return np.unwrap(phase_rad)
    raise table.error(
        f"{table.label(y)} rises and falls, as an intensity would; an SLM's phase goes one way. "
        "Give the phase, or measure it with hsphr calibrate."
    )


def _one_way(values: Values) -> bool:
    """Rising or falling, but for noise."""
    rising = values if values[-1] >= values[0] else -values
    return bool(np.max(np.maximum.accumulate(rising) - rising) <= 0.2 * np.ptp(values))


def _stated_wavelength(table: NumberTable, y: int, notes: list[str]) -> float | None:
    found = stated_wavelengths_nm(table.names[y]) or stated_wavelengths_nm(table.preamble)
    if len(found) > 1:
        listed = ", ".join(f"{nm:g}" for nm in sorted(found))
        notes.append(f"The file names several wavelengths ({listed} nm), so none was taken.")
    return found.pop() if len(found) == 1 else None
