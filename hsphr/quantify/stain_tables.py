"""Spectra of stains, from a user's tables or arrays."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.quantify.stain_names import LOGARITHM, bare_name, name_in_table, with_brackets
from instrument.formats.tables import quantities
from instrument.formats.tables.number_table import NumberTable
from instrument.formats.tables.parsing import read_table
from instrument.formats.tables.preamble import value_unit
from instrument.formats.tables.quantities import (
    EMISSION,
    EXCITATION,
    TRANSMITTANCE,
    is_absorbance,
    says,
)
from instrument.formats.tables.spectra import is_irradiance_file, with_ocean_names
from instrument.formats.tables.spectral_axis import axis_columns, in_nanometres, other_axes
from reconstruct.numerics.stacks import Array

_NO_STAIN = (
    r"^(dark|background|reference|blank|baseline|pixel|index)\b"
    r"|(?<![a-z])(std|stdev|sd|sigma|err|error|uncertainty|deviation)(?![a-z])"
)
_LIGHT = rf"{quantities.LIGHT}|{EMISSION}|reflect"
WIDEST_GAP_NM = 25.0  # half the width of a dye's band; a wider run of blanks could hide one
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


def read_stain_files(paths: list[Path], notes: list[str]) -> list[Stain]:
    """Where files call their stains alike, the files' own names tell them apart."""
    read = {path: read_stains(path, notes) for path in paths}
    files = Counter(name for stains in read.values() for name in {one.name for one in stains})
    return [
        replace(one, name=path.stem + f" {one.name}" * (len(stains) > 1))
        if files[one.name] > 1 and not one.name.startswith(f"{path.stem} ")
        else one
        for path, stains in read.items()
        for one in stains
    ]


def read_stains(path: Path, notes: list[str]) -> list[Stain]:
    """A stain for each column of absorbance beside the wavelengths."""
    table, said = with_ocean_names(read_table(path)), list[str]()
    if is_irradiance_file(table):
        raise table.error("it holds a lamp's irradiance, not the absorbance of a stain. Give that.")
    axes = axis_columns(table)
    axis_of = {y: max((x for x in axes if x < y), default=axes[0]) for y in table.numeric_columns}
    meanings = _stain_columns(table, axis_of, said)
    names = {y: name_in_table(table, axis_of[y], y, len(meanings) == 1) for y in meanings}
    stains = []
    for place, (y, meaning) in enumerate(meanings.items(), 1):
        stated, values = table.pairs(axis_of[y], y, said, gaps=True)
        values = _as_absorbance(table, y, meaning, values, said)
        nm, _ = in_nanometres(table, axis_of[y], stated, np.ones(len(stated)), said)
        _refuse_wide_gap(table, axis_of[y], y, stated, nm)
        name = names[y] or path.stem + f" {place}" * (len(meanings) > 1)
        if names[y] and list(names.values()).count(name) > 1:
            name = with_brackets(name, table.names[y])
        stains.append(Stain(name, np.sort(nm), values[nm.argsort()]))
    notes += [f"{path}: {note}" for note in dict.fromkeys(said)]
    return stains


def _stain_columns(table: NumberTable, axis_of: dict[int, int], notes: list[str]) -> dict[int, str]:
    """With the words that say what each holds."""
    skipped = {*axis_of.values(), *other_axes(table), *range(table.first_column())}
    skipped |= {*table.named(_NO_STAIN)}
    skipped |= {y for y, x in axis_of.items() if says(r"^(baseline|blank)\b", table.title(x, y))}
    meanings = {y: _meaning(table, x, y) for y, x in axis_of.items() if y not in skipped}
    # A spectrometer saves its raw counts beside the absorbance.
    if table.named(r"^(dark|reference)\b"):
        measured = [
            y for y in meanings if _absorbs(table.names[y]) or y in table.named("processed")
        ]
        meanings = {y: meanings[y] for y in measured or meanings}
    if not meanings:
        raise table.error("it has no absorbance. Head its columns as in 'nm,eosin,haematoxylin'.")
    for index, name in enumerate(table.names):
        if name and index not in table.numeric_columns:
            notes.append(f"{table.label(index)} has no numbers, and was left out.")
    kept = {y: meaning for y, meaning in meanings.items() if not _is_light(meaning)}
    if not kept:
        y, meaning = next(iter(meanings.items()))
        raise table.error(
            f"{table.label(y)} is '{meaning}', not the absorbance of a stain. Give its absorbance "
            "or transmittance, under a header that says which."
        )
    for y in sorted(meanings.keys() - kept.keys()):
        what = "an emission" if says(EMISSION, meanings[y]) else "no absorbance"
        notes.append(f"{table.label(y)} is {what}, and was left out.")
    excited = [y for y, meaning in kept.items() if says(EXCITATION, meaning)]
    absorbed = {bare_name(table.names[y]) for y in kept if y not in excited}
    for y in excited:
        if bare_name(table.names[y]) in absorbed:
            notes.append(f"{table.label(y)} was left out, as the absorbance itself is given.")
            del kept[y]
        else:
            notes.append(f"{table.label(y)} is an excitation, and was taken for the absorbance.")
    return kept


def _meaning(table: NumberTable, x: int, y: int) -> str:
    """The nearest words that name a quantity: the header, the lines above it, the file's name."""
    header, above = table.names[y], value_unit(table.preamble)
    # A file's name may well speak of fluorescence and hold an absorbance, so only its end counts.
    ending = table.path.stem * says(r"[\W_](ems?|emission)$", table.path.stem)
    for words in (header, table.title(x, y), above, ending * (len(table.numeric_columns) == 2)):
        if _absorbs(words) or says(_LIGHT, words):
            return header if words == header else f"{header} {words}".strip()
    return f"{header} {above}".strip()


def _absorbs(words: str) -> bool:
    named = rf"{TRANSMITTANCE}|{LOGARITHM}|{EXCITATION}|{quantities.ABSORBANCE}"
    return is_absorbance(words) or says(named, words)


def _is_light(meaning: str) -> bool:
    """Emitted, reflected or counted; or absorbed only two photons at a time."""
    return says(quantities.TWO_PHOTON, meaning) or (says(_LIGHT, meaning) and not _absorbs(meaning))


def _as_absorbance(
    table: NumberTable, y: int, meaning: str, values: Array, notes: list[str]
) -> Array:
    if says(TRANSMITTANCE, meaning):
        percent = values.max() > 2 or ("%" in meaning and not _has_percent_signs(table, y))
        notes.append(f"Transmittance{' in percent' * bool(percent)} was converted to absorbance.")
        values = -np.log10(np.maximum(values / (100 if percent else 1), 1e-6))
    elif says(LOGARITHM, meaning):
        notes.append("The logarithm of the extinction was converted to extinction.")
        values = 10 ** np.minimum(values, 30)
    elif says(quantities.NAPIERIAN, meaning):
        notes.append(
            f"{table.label(y)} was taken as it is. If it is of the natural logarithm, multiply "
            "the amounts by 2.303."
        )
    if values.max() <= 0:
        raise table.error(f"{table.label(y)} absorbs nowhere. Correct or delete it.")
    return values


def _has_percent_signs(table: NumberTable, y: int) -> bool:
    """Such numbers have been read as fractions already."""
    return any(row[y].endswith("%") for row in table.cells)


def _refuse_wide_gap(table: NumberTable, x: int, y: int, stated: Array, nm: Array) -> None:
    """Spectra that were sampled differently leave blanks all along. A long run is no sampling."""
    steps = np.abs(np.diff(nm))
    for step in np.flatnonzero(steps > max(WIDEST_GAP_NM, 2 * np.median(steps))):
        if np.any((table.values[:, x] > stated[step]) & (table.values[:, x] < stated[step + 1])):
            raise table.error(
                f"{table.label(y)} is blank between {stated[step]:g} and {stated[step + 1]:g}. "
                "Fill that in, with 0 where it does not absorb."
            )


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
