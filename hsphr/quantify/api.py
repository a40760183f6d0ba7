"""`hsphr.measure` and `hsphr.unmix`."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from hsphr.errors import HsphrError, user_errors
from hsphr.files.outputs import PathLike, check_output, staged_output
from hsphr.files.result import ResultRecord, stack_of
from hsphr.progress import show_progress
from hsphr.quantify import maps as map_files
from hsphr.quantify.regions import RegionChoice
from hsphr.quantify.rows import Row, conditions_of, row_of, warnings_of_field
from hsphr.quantify.spreadsheets import check_ending, write_table
from hsphr.quantify.stains import Mixture, StainChoice
from hsphr.quantify.subjects import Source, Subject, find_subjects, specimen_of
from hsphr.quantify.tables import flat_table
from reconstruct.analysis.materials import index_contrast
from reconstruct.analysis.region_doubts import doubts_of_field
from reconstruct.analysis.region_numbers import (
    REFRACTION_INCREMENT_ML_G,
    RegionNumbers,
    measure_regions,
)
from reconstruct.analysis.segmentation import Region, label_image
from reconstruct.analysis.thickness import thickness
from reconstruct.analysis.unmixing import stain_maps
from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array

Stains = int | PathLike | Iterable[PathLike] | Mapping[str, ArrayLike]

INCREMENTS_ML_G = (0.01, 1.0)  # lipids, sugars and proteins lie between 0.1 and 0.2

log = logging.getLogger("hsphr")


@user_errors()
def measure(
    results: Source | Iterable[Source],
    output: PathLike | None = None,
    *,
    roi: ArrayLike | None = None,
    labels: PathLike | Iterable[PathLike] | ArrayLike | None = None,
    material: str | float | None = None,
    medium: str | float = "air",
    refraction_increment: float = REFRACTION_INCREMENT_ML_G,
    stains: Stains | None = None,
    maps: PathLike | None = None,
    magnification: float | str | None = None,
    force: bool = False,
    progress: bool = True,
) -> list[Row]:
    """Area, absorbance, optical path and dry mass of each region of each result.

    Without `roi` or `labels`, the regions are the objects that stand out from the clear background.

    Args:
        results: One or more `Result`s, their paths, or folders of runs or of a series.
        output: A table to save the rows in, ending in .csv or .xlsx.
        roi: One or more rectangles (x, y, width, height), in pixels.
        labels: A label image, or files of labels, ImageJ ROIs or GeoJSON: one for all results, or
            one for each.
        material: A name such as "bk7", or a refractive index. It adds the volume.
        medium: What surrounds the material: a name, or a refractive index.
        refraction_increment: Of the dry matter, in ml/g.
        stains: As for `unmix`. It adds their amounts.
        maps: A folder in which to save the labels and the stains as images.
        magnification: From the object to the sensor, in place of the stored one.
        force: Replace the table and the maps.
        progress: Show progress on standard error.

    Returns:
        A dict for each result and region, with units in its keys. Read each one's "warnings".
    """
    low, high = INCREMENTS_ML_G
    if not (isinstance(refraction_increment, Real) and low <= float(refraction_increment) <= high):
        raise HsphrError(
            f"The refraction increment is {refraction_increment!r}. Give it in ml/g, from {low:g} "
            f"to {high:g}; proteins have about 0.18."
        )
    if material is None and medium != "air":
        raise HsphrError("A medium is used only for the volume. Name the --material too.")
    subjects = find_subjects(results, magnification)
    work = _Measuring(subjects, roi, labels, stains, material, medium, float(refraction_increment))
    if output is not None:
        check_ending(output := Path(output))
        check_output(output, force=force, inputs=work.inputs)
    if maps is not None:
        work.save_maps_in(Path(maps), force)
    rows_of_each = []
    with show_progress(progress and len(subjects) > 1) as report:
        for place, subject in enumerate(subjects):
            report("Measuring", place, len(subjects))
            with _naming(subject):
                rows_of_each.append(work.rows(place))
        report("Measuring", len(subjects), len(subjects))
    work.regions.doubt_jumps(rows_of_each)
    rows = [row for some in rows_of_each for row in some]
    if output is not None:
        with staged_output(output, force=force, inputs=work.inputs) as staged:
            write_table(staged, flat_table(rows))
    return rows


@dataclass(frozen=True, eq=False, repr=False)
class Unmixed:
    """absorbance[band] is about the sum over stains of maps[stain] x spectra[stain, band]."""

    names: list[str]
    maps: Array  # (stain, y, x)
    wavelengths_nm: Array
    spectra: Array  # (stain, band); NaN in a band that the tables do not cover
    unexplained: float  # the share of the absorbance that the stains leave, beyond the noise
    warnings: list[str]

    def __repr__(self) -> str:
        size = f"{self.maps.shape[2]} x {self.maps.shape[1]} pixels"
        return f"<Maps of {', '.join(self.names)}: {size}, {len(self.warnings)} warnings>"


@user_errors()
def unmix(
    result: Source,
    stains: Stains,
    output: PathLike | None = None,
    *,
    magnification: float | str | None = None,
    force: bool = False,
) -> Unmixed:
    """Maps of stains, from a result's absorbance against its clear background.

    Args:
        result: A `Result`, or its path.
        stains: A table of spectra, or several; or a dict of name: absorbance in each band, or of
            name: (wavelengths_nm, absorbance); or how many stains to find blindly.
        output: A file to save the maps in, ending in .tif.
        magnification: From the object to the sensor, in place of the stored one.
        force: Replace an existing file.

    Returns:
        The stains' `names`, their `spectra` (stain, band), and their `maps` (stain, y, x) in
        multiples of each spectrum; and `warnings`, which are logged too.
    """
    subjects, choice = find_subjects(result, magnification), StainChoice(stains)
    if len(subjects) > 1:
        raise HsphrError(
            f"These are {len(subjects)} results, and unmix takes one. Name it, or use "
            "hsphr.measure with stains= and maps=."
        )
    inputs = _inputs(subjects) + choice.files
    if output is not None:
        if Path(output).suffix.lower() not in (".tif", ".tiff"):
            raise HsphrError(f"Maps of stains are saved as TIFF. Let {output} end in .tif.")
        check_output(output, force=force, inputs=inputs)
    opened = subjects[0].open()
    choice.check(opened.wavelengths_nm)
    specimen = specimen_of(opened)
    if choice.is_unknown:
        choice.find(subjects, specimen)
    mixture = choice.mixture(specimen)
    warnings = [*doubts_of_field(specimen.foreground), *mixture.warnings, *opened.warnings]
    for warning in warnings:
        log.warning("Warning: %s", warning)
    images = stain_maps(specimen, mixture.matrix)
    if output is not None:
        with staged_output(output, force=force, inputs=inputs) as staged:
            map_files.write_stains(staged, images, mixture.names, opened.pixel_pitch_um, warnings)
    return Unmixed(
        mixture.names, images, opened.wavelengths_nm, mixture.spectra, mixture.unexplained, warnings
    )


class _Measuring:
    """All that can be refused is refused on construction, before any field is read."""

    def __init__(
        self,
        subjects: list[Subject],
        roi: Any,
        labels: Any,
        stains: Stains | None,
        material: str | float | None,
        medium: str | float,
        refraction_increment: float,
    ) -> None:
        self._subjects, self.regions = subjects, RegionChoice(subjects, roi, labels)
        self._stains = None if stains is None else StainChoice(stains)
        self._material, self._medium, self._increment = material, medium, refraction_increment
        self._map_stems: list[Path] = []
        self._force = False
        self.inputs = _inputs(subjects) + self.regions.files
        self.inputs += self._stains.files if self._stains else []
        for place, subject in enumerate(subjects):
            result = subject.open()
            self.regions.check(place, result)
            with _naming(subject):
                if material is not None:
                    index_contrast(material, medium, result.wavelengths_nm)
                if self._stains:
                    self._stains.check(result.wavelengths_nm)

    def save_maps_in(self, folder: Path, force: bool) -> None:
        self._map_stems = [folder / stem for stem in map_files.file_stems(self._subjects)]
        self._force = force
        endings = [map_files.LABELS] + [map_files.STAINS] * bool(self._stains)
        paths = [Path(f"{stem}{ending}") for stem in self._map_stems for ending in endings]
        paths += [folder / map_files.SPECTRA] * bool(self._stains and self._stains.count)
        for path in paths:
            check_output(path, force=force, inputs=self.inputs)

    def rows(self, place: int) -> list[Row]:
        subject = self._subjects[place]
        result, relief = subject.open(), None
        try:
            specimen = specimen_of(result)
        except (HsphrError, ProblemError) as error:
            # One dark or damaged time point must not cost a night's table.
            if not subject.time_point:
                raise
            log.warning("Warning: Left out: %s: %s", subject.name, error)
            self._save_labels(place, result, [])  # so that there is one for each result
            return []
        if self._material is not None:
            field, nm = stack_of(result), result.wavelengths_nm
            relief = thickness(field, nm, self._material, self._medium)
        if self._stains and self._stains.is_unknown:
            self._stains.find(self._subjects[place:], specimen)
            self._save_spectra(self._stains.mixture(specimen), result)
        mixture = self._stains.mixture(specimen) if self._stains else None
        warnings = warnings_of_field(subject, result, specimen, relief, mixture)
        matrix = mixture.matrix if mixture else None

        def meter(regions: list[Region]) -> list[RegionNumbers]:
            return measure_regions(specimen, regions, self._increment, relief, matrix)

        measured = self.regions.measured(place, result, specimen, meter)
        if not measured:
            log.warning("Note: %s: %s.", subject.name, self.regions.why_none)
            for warning in warnings:
                log.warning("Warning: %s: %s", subject.name, warning)
        self._save_labels(place, result, [numbers.region for numbers in measured])
        if self._map_stems and mixture:
            images = stain_maps(specimen, mixture.matrix)
            with self._staged(f"{self._map_stems[place]}{map_files.STAINS}") as staged:
                pitch_um = result.pixel_pitch_um
                map_files.write_stains(staged, images, mixture.names, pitch_um, warnings)
        conditions = conditions_of(specimen, self._increment, self._material, self._medium, mixture)
        return [row_of(subject, result, numbers, conditions, warnings) for numbers in measured]

    def _save_labels(self, place: int, result: ResultRecord, regions: list[Region]) -> None:
        if self._map_stems:
            labels = label_image(regions, (result.shape[1], result.shape[2]))
            with self._staged(f"{self._map_stems[place]}{map_files.LABELS}") as staged:
                map_files.write_labels(staged, labels, result.pixel_pitch_um)

    def _save_spectra(self, mixture: Mixture, result: ResultRecord) -> None:
        if self._map_stems:
            table = map_files.spectra_table(mixture.names, result.wavelengths_nm, mixture.spectra)
            with self._staged(self._map_stems[0].parent / map_files.SPECTRA) as staged:
                write_table(staged, table)

    def _staged(self, path: PathLike) -> Any:
        return staged_output(path, force=self._force, inputs=self.inputs)


def _inputs(subjects: list[Subject]) -> list[Path]:
    return [subject.path for subject in subjects if subject.path]


@contextmanager
def _naming(subject: Subject) -> Iterator[None]:
    try:
        yield
    except ProblemError as error:
        raise HsphrError(f"{subject.name}: {error}") from error
