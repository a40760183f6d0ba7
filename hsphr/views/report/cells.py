"""The cells that `hsphr measure` finds, for a page to outline, list and save."""

import gzip
from typing import Any

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.quantify.objects import Objects, measured_objects
from hsphr.quantify.rows import Row, conditions_of, row_of, warnings_of_field
from hsphr.quantify.spreadsheets import csv_bytes
from hsphr.quantify.subjects import Subject
from hsphr.quantify.tables import flat_table
from hsphr.views.pictures import Record, as_text, bin_for_screen
from hsphr.views.report import text
from hsphr.views.report.asked import Asked
from instrument.stopping import stop_if_asked
from reconstruct.analysis.linking import Linker
from reconstruct.analysis.region_numbers import (
    REFRACTION_INCREMENT_ML_G,
    RegionNumbers,
    measure_regions,
)
from reconstruct.analysis.segmentation import Region
from reconstruct.analysis.specimen import Specimen
from reconstruct.analysis.thickness import Relief

# Each costs a hundredth of a second. A 20x objective fits about this many on a whole sensor.
MOST_CELLS = 400
MOST_CORNERS = 150  # of one outline; a ragged one is drawn more roughly
NO_BACKGROUND = "None can be told, since the field has no clear background."
NONE_FOUND = "None stands out from the background."


def measured_cells(
    subject: Subject,
    result: ResultRecord,
    specimen: Specimen,
    thickness: Relief | None,
    asked: Asked,
    most: int = 0,
    linker: Linker | None = None,
) -> tuple[Objects, list[Row]]:
    """The `most` topmost, or by default `MOST_CELLS`, with the rows that `measure` gives them."""

    def meter(regions: list[Region]) -> list[RegionNumbers]:
        stop_if_asked()
        return measure_regions(specimen, regions, thickness=thickness)

    limit = None if asked.all_cells else most or MOST_CELLS
    objects = measured_objects(specimen.foreground, meter, linker, limit)
    conditions = conditions_of(specimen, REFRACTION_INCREMENT_ML_G, asked.material, asked.medium)
    warnings = warnings_of_field(subject, result, specimen, thickness)
    return objects, [row_of(subject, result, one, conditions, warnings) for one in objects.measured]


def compressed_table(rows: list[Row]) -> str:
    """The CSV of `hsphr measure`, whose rows repeat the notes and the warnings."""
    return as_text(gzip.compress(csv_bytes(flat_table(rows)), mtime=0))


def cell_section(
    subject: Subject,
    result: ResultRecord,
    specimen: Specimen | None,
    thickness: Relief | None,
    asked: Asked,
) -> tuple[Record | None, str]:
    """The page's data, and the words above it as HTML."""
    if not (specimen and result.complete):
        return None, ""
    if not specimen.foreground.has_background:
        return {"found": []}, NO_BACKGROUND
    objects, rows = measured_cells(subject, result, specimen, thickness, asked)
    doubts: dict[str, int] = {}
    found = [
        _drawn(one.region, bin_for_screen(specimen.shape))
        | _listed(row)
        | {"doubts": sorted(doubts.setdefault(words, len(doubts)) for words in one.warnings)}
        for one, row in zip(objects.measured, rows, strict=True)
    ]
    data = {"found": found, "doubts": list(doubts), "table": compressed_table(rows)}
    return data, _words(objects, specimen.path.warnings, bool(result.warnings))


def _listed(row: Row) -> Record:
    def estimate(name: str, unit: str) -> list[Any]:
        return [row[f"{name}_{unit}"], row[f"{name}_uncertainty_{unit}"]]

    return {
        "mass": estimate("dry_mass", "pg"),
        "area": estimate("area", "um2"),
        "height": estimate("optical_path", "nm"),
        "volume": estimate("volume", "um3"),
    }


def _drawn(region: Region, screen_bin: int) -> Record:
    y, x = region.centre
    outline = outline_path(region, tolerance_px=0.4 * screen_bin)
    return {"number": region.number, "x": round(x, 1), "y": round(y, 1), "outline": outline}


def outline_path(region: Region, tolerance_px: float) -> str:
    """In SVG's notation, with the field's first pixel between 0 and 1."""
    from skimage.measure import approximate_polygon, find_contours

    corner = np.array([region.box.top, region.box.left]) - 0.5
    loops = [loop + corner for loop in find_contours(np.pad(region.outline, 1), 0.5)]
    while sum(map(len, loops := [approximate_polygon(p, tolerance_px) for p in loops])) > (
        MOST_CORNERS
    ):
        loops, tolerance_px = [loop for loop in loops if len(loop) > 3], 2 * tolerance_px
    return "".join("M" + " ".join(f"{x:g} {y:g}" for y, x in loop[:-1]) + "z" for loop in loops)


def _words(objects: Objects, path_warnings: list[str], has_warnings: bool) -> str:
    count = len(objects.measured)
    said = [f"{count} found, as by <code>hsphr measure</code>." if count else NONE_FOUND]
    if objects.unmeasured:
        said[0] = (
            f"<strong>Only the topmost {count} are measured here, and about {objects.unmeasured} "
            "more lie below them.</strong> <code>hsphr measure</code> lists all, and "
            "<code>hsphr report --all-cells</code> shows them."
        )
    if objects.specks:
        said.append(f"Specks with neither mass nor absorbance are left out: {objects.specks}.")
    doubts = [*path_warnings, *["The warnings at the top apply to these numbers."] * has_warnings]
    return " ".join(said + [f"<strong>{text.plain(doubt)}</strong>" for doubt in doubts if count])
