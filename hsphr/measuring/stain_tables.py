"""Spectra of stains, from a user's tables or arrays."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from instrument.tables.number_table import NumberTable
from instrument.tables.parsing import read_table
from instrument.tables.preamble import value_unit
from instrument.tables.spectra import is_irradiance_file, with_ocean_names
from instrument.tables.spectral_axis import axis_columns, in_nanometres, other_axes
from reconstruct.numerics.stacks import Array

_NO_STAIN = (
    r"^(dark|background|reference|blank|pixel|index)\b"
    r"|(?<![a-z])(std|stdev|sd|sigma|err|error|uncertainty|deviation)(?![a-z])"
)
_ABSORBANCE = r"absor\w*|extin[ck]\w*|optical density|epsilon|\u03b5|(?<![a-z])(abs|od)(?![a-z])"
_TRANSMITTANCE = r"transmi\w*|% ?t(?![a-z])|(?<![a-z])t ?[(\[]?%|^t$|[(\[]t[)\]]"
_LIGHT = r"counts|intensity|irradiance|emission|fluorescence|reflect"
_LOGARITHM = r"logarithm|(?<![a-z])lo?g(10)? ?\(? ?(e|eps\w*|\u03b5)(?![a-z])"
OVERHANG_NM = 1.0  # a band may lie this far beyond a table's end


@dataclass(frozen=True)
class Stain:
    name: str
    wavelengths_nm: Array | None  # ascending; None: the result's own
    absorbance: Array  # of one unit

    def at(self, wavelengths_nm: Array) -> Array:
        """NaN where it is not known."""
        if self.wavelengths_nm is None:
            if len(self.absorbance) != len(wavelengths_nm):
                raise HsphrError(
                    f"{self.name} has {len(self.absorbance)} values, and the result has "
                    f"{len(wavelengths_nm)} bands. Give one for each band, or a pair of "
                    "wavelengths and values."
                )
            return self.absorbance
        low, high = self.wavelengths_nm[[0, -1]]
        known = (wavelengths_nm >= low - OVERHANG_NM) & (wavelengths_nm <= high + OVERHANG_NM)
        values = np.interp(wavelengths_nm, self.wavelengths_nm, self.absorbance)
        return np.where(known, values, np.nan)


def read_stains(path: Path, notes: list[str]) -> list[Stain]:
    """A stain for each column beside the wavelengths."""
    table = with_ocean_names(read_table(path))
    if is_irradiance_file(table):
        raise table.error("it holds a lamp's irradiance, not the absorbance of a stain. Give that.")
    axes = axis_columns(table)
    skipped = {*axes, *other_axes(table), *range(table.first_column()), *table.named(_NO_STAIN)}
    columns = [index for index in table.numeric_columns if index not in skipped]
    # A spectrometer saves its raw counts beside the absorbance.
    if table.named(r"^(dark|reference)\b"):
        measured = table.named(f"{_ABSORBANCE}|{_TRANSMITTANCE}|processed")
        columns = [index for index in columns if index in measured] or columns
    if not columns:
        raise table.error("it has no absorbance. Head its columns as in 'nm,eosin,haematoxylin'.")
    for index, name in enumerate(table.names):
        if name and index not in table.numeric_columns:
            notes.append(f"{path}: {table.label(index)} has no numbers, and was left out.")
    stains = []
    for place, y in enumerate(columns, 1):
        x = max((index for index in axes if index < y), default=axes[0])
        said: list[str] = []
        stated, values = table.pairs(x, y, said)
        values = _as_absorbance(table, y, values, said)
        nm, _ = in_nanometres(table, x, stated, np.ones(len(stated)), said)
        name = _name(table.names[y]) or path.stem + f" {place}" * (len(columns) > 1)
        stains.append(Stain(name, np.sort(nm), values[nm.argsort()]))
        notes += [f"{path}: {note}" for note in said if f"{path}: {note}" not in notes]
    return stains


def _as_absorbance(table: NumberTable, y: int, values: Array, notes: list[str]) -> Array:
    meaning = table.names[y].lower()
    if not re.search(f"{_ABSORBANCE}|{_TRANSMITTANCE}", meaning):
        meaning = f"{meaning} {value_unit(table.preamble).lower()}".strip()
    if re.search(_TRANSMITTANCE, meaning):
        percent = "%" in meaning or values.max() > 2
        notes.append(f"Transmittance{' in percent' * bool(percent)} was converted to absorbance.")
        values = -np.log10(np.maximum(values / (100 if percent else 1), 1e-6))
    elif re.search(_LOGARITHM, meaning):
        notes.append("The logarithm of the extinction was converted to extinction.")
        values = 10 ** np.minimum(values, 30)
    elif re.search(_LIGHT, meaning) and not re.search(_ABSORBANCE, meaning):
        raise table.error(
            f"{table.label(y)} is '{meaning}', not the absorbance of a stain. Give its absorbance "
            "or transmittance, under a header that says which."
        )
    if values.max() <= 0:
        raise table.error(f"{table.label(y)} absorbs nowhere. Correct or delete it.")
    return values


def _name(header: str) -> str:
    """The header without its unit, which may be all there is."""
    bare = re.sub(r"[(\[][^)\]]*[)\]]", " ", header)
    bare = re.sub(
        rf"{_LOGARITHM}|{_ABSORBANCE}|{_TRANSMITTANCE}|molar|coeff\w*",
        " ",
        bare,
        flags=re.IGNORECASE,
    )
    bare = " ".join(bare.split()).strip(" _-:,/")
    return "" if bare.lower() in ("", "y", "value", "values", "processed") else bare


def stains_from_arrays(spectra: Mapping[str, Any]) -> list[Stain]:
    stains = []
    for name, given in spectra.items():
        try:
            values = np.array(given, float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        is_pair = values.ndim == 2 and len(values) == 2
        if not (values.size and np.isfinite(values).all() and (is_pair or values.ndim == 1)):
            raise HsphrError(
                f"The spectrum of {name} cannot be used. Give its absorbance in each band, or a "
                "pair of wavelengths in nm and absorbances, without NaN."
            )
        if is_pair:
            stains.append(Stain(str(name), *values[:, values[0].argsort()]))
        else:
            stains.append(Stain(str(name), None, values))
    return stains
