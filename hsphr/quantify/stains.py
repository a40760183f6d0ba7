"""Unmixing a result's absorbance, with the user's spectra or with those found in it."""

import logging
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.wildcards import expanded
from hsphr.quantify.stain_tables import Stain, read_stain_files, stains_from_arrays
from hsphr.quantify.subjects import Subject, specimen_of
from reconstruct.analysis import unmixing
from reconstruct.analysis.specimen import Specimen
from reconstruct.numerics.stacks import Array

MOST_SAMPLED = 8  # results, from which one set of spectra is found for all

log = logging.getLogger("hsphr")


@dataclass(frozen=True)
class Mixture:
    """The stains as one result's bands see them."""

    names: list[str]
    spectra: Array  # (stain, band); NaN in a band that is left out
    matrix: Array
    unexplained: float
    warnings: list[str]


class StainChoice:
    def __init__(self, stains: Any) -> None:
        self.files: list[Path] = []
        self.count, self._found_warnings = 0, list[str]()
        self._stains: list[Stain] = []
        if isinstance(stains, Integral) and not isinstance(stains, bool):
            self.count = int(stains)
            if self.count < 1:
                raise HsphrError(f"{stains} stains cannot be sought. Give 1 or more.")
        elif isinstance(stains, Mapping):
            self._stains = stains_from_arrays(stains)
        else:
            several = isinstance(stains, Iterable) and not isinstance(stains, str)
            paths = list(stains) if several else [stains]
            if all(isinstance(path, str | os.PathLike) for path in paths):
                self.files, notes = expanded(map(Path, paths)), list[str]()
                self._stains = read_stain_files(self.files, notes)
                for note in notes:
                    log.warning("Note: %s", note)
        if not (self.count or self._stains):
            raise HsphrError(
                "The stains are not understood. Give tables of their spectra, a dict of name and "
                "absorbance, or how many to find."
            )

    @property
    def is_unknown(self) -> bool:
        """The spectra are still to be found."""
        return not self._stains

    def check(self, wavelengths_nm: Array) -> None:
        """Before any long work."""
        if self._stains:
            self._spectra(wavelengths_nm)
        else:
            unmixing.refuse_too_many(self.count, len(wavelengths_nm))

    def find(self, subjects: list[Subject], first: Specimen) -> None:
        """One set of spectra for all, or their amounts could not be compared."""
        nm, samples = first.wavelengths_nm, [unmixing.stained_pixels(first)]
        for subject in subjects[1:]:
            other = subject.open().wavelengths_nm
            if other.shape != nm.shape or not np.allclose(other, nm, atol=1):
                raise HsphrError(
                    f"{subject.name} has other wavelengths, so no one set of stains can be found "
                    "for all. Measure it apart, or give the spectra as a table."
                )
        places = np.linspace(0, len(subjects) - 1, min(len(subjects), MOST_SAMPLED)).round()
        for place in places[1:].astype(int):
            samples.append(unmixing.stained_pixels(specimen_of(subjects[place].open())))
        pooled = unmixing.StainedPixels(
            np.concatenate([sample.spectra for sample in samples]),
            float(np.median([sample.noise for sample in samples])),
        )
        spectra, self._found_warnings = unmixing.find_spectra(pooled, self.count)
        order = nm.argsort()
        self._stains = [
            Stain(f"peak {nm[spectrum.argmax()]:.0f} nm", nm[order], spectrum[order])
            for spectrum in spectra
        ]
        log.warning("Note: %s", unmixing.BLIND_LIMITS)

    def mixture(self, specimen: Specimen) -> Mixture:
        spectra, warnings = self._spectra(specimen.wavelengths_nm)
        matrix = unmixing.unmixing_matrix(spectra, specimen.band_errors)
        share = unmixing.unexplained_share(unmixing.stained_pixels(specimen), spectra, matrix)
        warnings += [*self._found_warnings, *unmixing.residual_warnings(share)]
        return Mixture(self._names(), spectra, matrix, share, warnings)

    def _names(self) -> list[str]:
        names: list[str] = []
        for stain in self._stains:
            numbered = (f"{stain.name} {number}" for number in range(2, len(names) + 3))
            names.append(next(name for name in (stain.name, *numbered) if name not in names))
        return names

    def _spectra(self, nm: Array) -> tuple[Array, list[str]]:
        spectra = np.array([stain.at(nm) for stain in self._stains])
        known, warnings = np.isfinite(spectra).all(0), []
        if not known.all():
            short = self._stains[np.isnan(spectra).sum(1).argmax()]
            assert short.wavelengths_nm is not None
            low, high = short.wavelengths_nm[[0, -1]]
            span = f"The spectrum of {short.name} runs only from {low:g} to {high:g} nm"
            if known.sum() < len(spectra):
                raise HsphrError(
                    f"{span}, and the result's bands from {nm.min():g} to {nm.max():g} nm. Give "
                    "spectra that cover them; where a stain does not absorb, add rows of 0."
                )
            listed = ", ".join(f"{band:g}" for band in nm[~known])
            warnings.append(f"{span}, so unmixing leaves out the bands at {listed} nm.")
        spectra[:, ~known] = np.nan
        return spectra, warnings + unmixing.likeness_warnings(spectra, self._names())
