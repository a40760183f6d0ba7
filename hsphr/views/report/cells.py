"""The cells that `hsphr measure` finds, for a page to outline, list and save."""

import gzip
import math
from typing import Any

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.quantify.objects import Objects, measured_objects
from hsphr.quantify.rows import Row, conditions_of, row_of, warnings_of_field
from hsphr.quantify.spreadsheets import csv_bytes
from hsphr.quantify.subjects import Subject
from hsphr.quantify.tables import flat_table
from hsphr.views.pictures import Record, as_text
from hsphr.views.report import data as budgets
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

# Each costs 10 to 20 ms. Behind a 20x objective, this many cover a quarter of a whole sensor.
MOST_CELLS = 200
# The outlines share a quarter of the bytes of the map that they are drawn on.
OUTLINES_SHARE, CORNER_BYTES = 0.25, 13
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
    room = OUTLINES_SHARE * budgets.EACH_RELIEF / np.clip(len(rows), 1, MOST_CELLS)
    found = [
        _drawn(one.region, int(room / CORNER_BYTES))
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


def _drawn(region: Region, most_corners: int) -> Record:
    y, x = (round(place, 1) for place in region.centre)
    return {"number": region.number, "x": x, "y": y, "outline": outline_path(region, most_corners)}


def outline_path(region: Region, most_corners: int) -> str:
    """In SVG's notation, with the field's first pixel between 0 and 1."""
    from skimage.measure import find_contours

    corner = np.array([region.box.top, region.box.left]) - 0.5
    loops = [loop[:-1] + corner for loop in find_contours(np.pad(region.outline, 1), 0.5)]
    step = math.ceil(sum(map(len, loops)) / most_corners)
    drawn = (loop[step - 1 :: step].tolist() for loop in loops if len(loop) >= 3 * step)
    return "".join("M" + " ".join(f"{x:g} {y:g}" for y, x in loop) + "z" for loop in drawn)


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
