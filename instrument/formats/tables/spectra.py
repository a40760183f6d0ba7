"""A source's spectrum, and a camera's quantum efficiency."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from instrument.formats.tables.number_table import Column, NumberTable, Values
from instrument.formats.tables.parsing import read_table
from instrument.formats.tables.preamble import value_unit
from instrument.formats.tables.quantities import TRANSMITTANCE, is_absorbance, is_lettered, says
from instrument.formats.tables.spectral_axis import (
    PLANCK_EV_NM,
    axis_columns,
    in_nanometres,
    other_axes,
)

EFFICIENCY = r"(?<![a-z])e?qe(?![a-z])|quantum|efficiency"

# Columns that spectrometers save beside the signal.
_DARK = r"^(dark|background)(?!.*(subtr|corr))"
_NOT_SIGNAL = (
    rf"{_DARK}|raman|^(pixel|index|row|column|frame|time)\b"
    r"|(?<![a-z])(std|stdev|sd|sigma|err|error|uncertainty|deviation)(?![a-z])"
)
# The most processed first: calibrated, then freed of the dark, then raw.
_SIGNALS = (
    "radian",
    "subtracted|corrected|processed spectrum",
    "^sample|^scope",
    "intens|power|signal|counts",
)
_RAW_COUNTS = "^(sample|scope|reference|raw)(?!.*(subtr|corr|radian))"
_OCEAN_COLUMNS = {"W": "Wavelength (nm)", "D": "Dark", "R": "Reference", "S": "Sample"}
_PHOTONS = r"photon|(?<![a-z])(.|micro)?mol(?![a-z])|quanta|einstein|p?pfd"
_ENERGY = r"irrad|radianc|energy|watt|joule|(?<![a-z])[mnpu\u00b5\u03bc]?[wj](?![a-z])|db[mw]"
_DECIBELS = r"(?<![a-z])db[mw]?(?![a-z])"
_PER_FREQUENCY = r"(/|per )\s*\(?(.?hz|ev\b|cm.?-1|wavenumber)|(hz|ev).?-1"
_PER_WAVELENGTH = r"(/|per )\s*(nm|[u\u00b5\u03bc]m)|nm.?-1"


@dataclass(frozen=True, eq=False)
class Spectrum:
    wavelengths_nm: Values  # ascending
    values: Values  # not negative
    per_energy: bool = False  # the file says that it measures power, not photons
    notes: tuple[str, ...] = ()  # what was assumed or changed

    @property
    def peak_nm(self) -> float:
        return float(self.wavelengths_nm[self.values.argmax()])

    def at(self, wavelengths_nm: ArrayLike) -> Values:
        wanted = np.asarray(wavelengths_nm, float)
        return np.interp(wanted, self.wavelengths_nm, self.values, left=0, right=0)


def read_spectrum(path: str | Path, column: Column = None) -> Spectrum:
    table, notes = with_ocean_names(read_table(path)), list[str]()
    x, y = _columns(table, column, notes, _SIGNALS, "spectrum_column")
    meaning = _meaning(table, y)
    stated, values = table.pairs(x, y, notes)
    if (dark := table.named(_DARK)) and y in table.named(_RAW_COUNTS):
        dark_at, dark_values = table.pairs(x, dark[0], [])
        values = values - np.interp(stated, dark_at, dark_values)
        notes.append(f"The dark, {table.label(dark[0])}, was subtracted.")
    _refuse_absorbance(
        table, y, "the light of a source. Give the spectrum of what reaches the object"
    )
    if says(f"{TRANSMITTANCE}|reflect", meaning):
        notes.append(f"'{meaning}' is a ratio: it serves only if the lamp's own spectrum is flat.")
    if re.search(_DECIBELS, meaning):
        values = 10 ** ((values - values.max()) / 10)
        notes.append("Decibels were converted to a linear scale.")
    values = _not_negative(table, y, values, notes)
    nm, unit = in_nanometres(table, x, stated, values, notes)
    if re.search(_PER_FREQUENCY, meaning):
        values = values * (nm.min() / nm) ** 2
        notes.append("The density over frequency was converted to one over wavelength.")
    elif unit.reciprocal and not re.search(_PER_WAVELENGTH, meaning):
        notes.append("Its values were kept, as the file does not say that they are a density.")
    order = nm.argsort()
    return Spectrum(nm[order], values[order], _is_energy(table, meaning), tuple(notes))


def read_quantum_efficiency(path: str | Path, column: Column = None) -> Spectrum:
    """Values are electrons for each photon, from 0 to 1."""
    table, notes = read_table(path), list[str]()
    preferred = ("mono", EFFICIENCY, r"\ba/w")
    x, y = _columns(table, column, notes, preferred, "quantum_efficiency_column")
    meaning = _meaning(table, y)
    if not says(EFFICIENCY, meaning):
        _refuse_absorbance(table, y, "a quantum efficiency. Give the camera's")
    stated, values = table.pairs(x, y, notes)
    values = _not_negative(table, y, values, notes)
    nm, _ = in_nanometres(table, x, stated, values, notes)
    if re.search(r"\ba/w", meaning):
        values = values * PLANCK_EV_NM / nm
        notes.append("Responsivity in A/W was converted to quantum efficiency.")
    elif (1.05 if "%" in meaning else 2) < values.max() <= 100:
        values = values / 100
        notes.append("Efficiencies were taken as percentages.")
    if values.max() > 1.05:
        raise table.error(
            f"{table.label(y)} reaches {values.max():g}, which is no quantum efficiency. Give "
            "fractions of 1, or percentages."
        )
    order = nm.argsort()
    return Spectrum(nm[order], np.minimum(values, 1)[order], notes=tuple(notes))


def with_ocean_names(table: NumberTable) -> NumberTable:
    """A Jaz heads its columns with initials. What P, "processed", holds depends on the mode."""
    if table.names[0] != "W" or not set(table.names) <= {*_OCEAN_COLUMNS, "P"}:
        return table
    words = _OCEAN_COLUMNS | {"P": "Irradiance" if is_irradiance_file(table) else "Processed"}
    return replace(table, names=[f"{words[name]} ({name})" for name in table.names])


def is_irradiance_file(table: NumberTable) -> bool:
    said = re.search(r"(?<!photon )irradiance(?!.*\b(no|false|off)\b)", table.preamble, re.I)
    return bool(said) or "irr" in table.path.suffix.lower()


def _meaning(table: NumberTable, y: int) -> str:
    """The column's header; and what the lines above say, unless that names a unit itself."""
    name = table.names[y].lower()
    has_unit = re.search(rf"{_PHOTONS}|{_ENERGY}|{_DECIBELS}|%", name) or "count" in name
    raw_beside_others = y in table.named(_RAW_COUNTS) and len(table.numeric_columns) > 2
    if (has_unit and not re.fullmatch(r"[a-z ]*radiance", name)) or raw_beside_others:
        return name
    return f"{name} {value_unit(table.preamble).lower()}".strip()


def _refuse_absorbance(table: NumberTable, y: int, wanted: str) -> None:
    meaning = _meaning(table, y)
    if is_absorbance(meaning) and not (meaning == "a" and is_lettered(table, y)):
        raise table.error(f"{table.label(y)} is an absorbance ('{meaning}'), not {wanted}.")


def _is_energy(table: NumberTable, meaning: str) -> bool:
    if re.search(rf"{_PHOTONS}|count|^(sample|reference) \([sr]\)$", meaning):
        return False
    return bool(re.search(_ENERGY, meaning)) or is_irradiance_file(table)


def _columns(
    table: NumberTable, column: Column, notes: list[str], preferred: tuple[str, ...], key: str
) -> tuple[int, int]:
    axes = axis_columns(table)
    if column is not None:
        if (y := table.find(column)) in axes:
            raise table.error(f"{table.label(y)} holds the wavelengths. Choose another column.")
    else:
        y = _signal_column(table, axes[0], notes, preferred, key)
    # Spectra side by side may each have wavelengths of their own.
    x = max((index for index in axes if index < y), default=axes[0])
    return x, y


def _signal_column(
    table: NumberTable, x: int, notes: list[str], preferred: tuple[str, ...], key: str
) -> int:
    others = [index for index in table.numeric_columns if index != x]
    not_signals = {*table.named(_NOT_SIGNAL), *other_axes(table), *range(table.first_column())}
    signals = [index for index in others if index not in not_signals]
    if not signals and len(others) == 1 and others[0] not in table.named(_DARK):
        signals = others
    if len(signals) > 1:  # a spectrometer fills a column that it was not calibrated for with zeros
        signals = [index for index in signals if np.nanmax(table.values[:, index]) != 0] or signals
    for pattern in preferred:
        if named := [index for index in table.named(pattern) if index in signals]:
            signals = named
            break
    if len(signals) != 1:
        choices = ", ".join(map(table.label, (signals or others)[:8]))
        raise table.error(
            f"it is not clear which values to use: it has {choices}. Keep one of them in the "
            f"file, or give its name or number as {key} in a bench file."
        )
    if len(others) > 1:
        rest = ", ".join(table.label(index) for index in others[:8] if index != signals[0])
        notes.append(f"Values are from {table.label(signals[0])}; the file also has {rest}.")
    return signals[0]


def _not_negative(table: NumberTable, y: int, values: Values, notes: list[str]) -> Values:
    # Noise about zero is expected; a floor far below it is not.
    if values.max() <= 0 or np.median(values) < -0.2 * values.max():
        raise table.error(
            f"{table.label(y)} runs from {values.min():g} to {values.max():g}, and little or none "
            "of it is above zero. Measure it again; or, if these are decibels, put the line "
            "'nm,dBm' above the numbers."
        )
    if values.min() < 0:
        notes.append(f"Negative values were set to zero: {np.sum(values < 0)}.")
    return np.maximum(values, 0)
