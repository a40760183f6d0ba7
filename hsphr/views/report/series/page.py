"""Puts the report of a series together."""

from pathlib import Path

import numpy as np

from hsphr.files.series import Series, time_point_names
from hsphr.timeseries.durations import duration_words
from hsphr.views.assets import assemble
from hsphr.views.pictures import Record, colour_table
from hsphr.views.report import text
from hsphr.views.report.asked import Asked
from hsphr.views.report.series.time_points import TimePointPanels
from reconstruct.analysis.region_numbers import REFRACTION_INCREMENT_ML_G

SCRIPTS = ("views", "colour_bar", "steering", "saving", "cell_marks", "mass_panel", "series")


def series_page(series: Series, page: Path, asked: Asked) -> bytes:
    time_points = TimePointPanels(series, page, asked)
    masses, solved = time_points.masses, sum("missing" not in each for each in time_points.records)
    layout, title = time_points.layout, text.cut(series.sample or series.folder.resolve().name, 300)
    data: Record = {
        "title": title,
        "time_points": time_points.records,
        "warnings": time_points.warnings,
    }
    if layout and masses:
        data |= masses.finish() | {
            "height": layout.shape[1],
            "width": layout.shape[2],
            "pitch_um": layout.pitch_um,
            "nm": [layout.wavelengths_nm[k] for k in time_points.bands],
            "maps": {name: colour_table(name) for name in ("gray", "twilight_shifted", "viridis")},
        }
    relief = "Optical path (nm)" + (
        f" at {time_points.relief_nm:.4g} nm" if time_points.relief_nm else ""
    )
    if asked.material is not None:
        relief = f"Thickness of {text.material_words(asked.material, asked.medium)} (nm)"
    return assemble(
        "report/assets/series.html",
        ("report/assets/report.css",),
        tuple(f"report/assets/{name}.js" for name in SCRIPTS),
        title=text.plain(title),
        notes=text.plain(series.notes),
        warnings=text.warning_box(_overall_warnings(series, time_points.records)),
        facts=text.cards(_facts(series, time_points, solved)),
        cells_note=masses.words(solved) if masses else "",
        increment=f"{REFRACTION_INCREMENT_ML_G:g}",
        relief_title=text.plain(relief),
        omissions=_omissions(time_points),
        folder=text.plain(
            text.path_in_command(series.folder, page, "FOLDER") + asked.magnification_flag
        ),
        data=text.script_data(data),
    )


def _facts(series: Series, time_points: TimePointPanels, solved: int) -> Record:
    times = [point.time_s for point in series.time_points]
    facts = {
        "Time points": f"{solved} of {series.planned}",
        "Planned": f"every {duration_words(series.every_s)}" if series.every_s else None,
        "First to last": duration_words(max(times) - min(times)) if len(times) > 1 else None,
        "Started": next(
            (record["clock"] for record in time_points.records if "clock" in record), None
        ),
    }
    if layout := time_points.layout:
        facts |= text.field_facts(
            layout.shape, np.array(layout.wavelengths_nm), layout.pitch_um, layout.magnification
        )
    return facts


def _overall_warnings(series: Series, records: list[Record]) -> list[str]:
    missing = [index for index, record in enumerate(records) if "missing" in record]
    warned = [index for index, record in enumerate(records) if record["warnings"]]
    said = []
    if len(records) < series.planned:
        said.append(
            f"The series is unfinished: it ends after {len(records)} of {series.planned} time "
            "points. Unless it is still running, hsphr run --resume goes on with it."
        )
    if missing:
        said.append(f"Missing: {time_point_names(missing)}.")
    if warned:
        said.append(f"With warnings, which show under the time slider: {time_point_names(warned)}.")
    return said


def _omissions(time_points: TimePointPanels) -> str:
    """What the page leaves out to keep its size."""
    solved = [record for record in time_points.records if "missing" not in record]
    pictured = [record for record in solved if "bands" in record]
    pictures = [
        band[key] for r in pictured for band in r["bands"] for key in ("amplitude", "phase")
    ]
    pictures += [record["relief"] for record in pictured if "relief" in record]
    said = []
    if len(pictured) < len(solved):
        said.append(f"{len(pictured)} of the {len(solved)} results are pictured.")
    if time_points.layout and len(time_points.bands) < (count := time_points.layout.shape[0]):
        said.append(f"The page holds {len(time_points.bands)} of the {count} bands.")
    if (coarsest := max((picture["bin"] for picture in pictures), default=1)) > 1:
        said.append(f"Pictures are binned up to {coarsest} \u00d7 {coarsest}.")
    if not all(picture["exact"] for picture in pictures):
        said.append("Some detail is lost to JPEG.")
    return " ".join(said)
