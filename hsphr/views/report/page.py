"""Puts the report together."""

from pathlib import Path

from hsphr.errors import HsphrError, user_errors
from hsphr.files.magnification import checked_magnification, magnified
from hsphr.files.outputs import PathLike, staged_output
from hsphr.files.result import ResultRecord, description_of
from hsphr.files.run_folder import is_series, result_in
from hsphr.files.series import open_series
from hsphr.files.stored_result import read_result
from hsphr.jobs.options import PUBLISHED_SETTINGS
from hsphr.quantify.subjects import Subject, specimen_of
from hsphr.views.assets import assemble
from hsphr.views.report import accuracy, text
from hsphr.views.report.asked import Asked
from hsphr.views.report.cells import cell_section
from hsphr.views.report.data import page_data
from hsphr.views.report.focus import focus_note
from hsphr.views.report.methods import bench_words, methods_words
from hsphr.views.report.series.page import series_page
from reconstruct.analysis.materials import index_contrast
from reconstruct.analysis.region_numbers import REFRACTION_INCREMENT_ML_G
from reconstruct.analysis.thickness import Relief, optical_path, thickness
from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array

SCRIPTS = (
    *("views", "colour_bar", "steering", "saving", "surfaces", "region", "region_panel"),
    *("cell_marks", "cell_panel", "propagation", "focus_panel", "report"),
)
UNFINISHED = (
    "This reconstruction is unfinished, and parts of the field are missing. Complete it with "
    "hsphr reconstruct --resume."
)


@user_errors()
def write_report(
    result: ResultRecord | PathLike,
    output: PathLike,
    *,
    material: str | float | None = None,
    medium: str | float = "air",
    magnification: float | str | None = None,
    all_cells: bool = False,
    force: bool = False,
) -> Path:
    """Write one HTML file that works offline.

    Args:
        result: A `Result`, or its path. A series' folder gives a page with a time slider, and a
            calibration's .json one of its pictures.
        output: The page, ending in .html.
        material: A name such as "bk7", or a refractive index. It adds a map of thickness, in nm.
        medium: What surrounds the material: a name, or a refractive index.
        magnification: From the object to the sensor, in place of the stored one.
        all_cells: Measure every cell, however long that takes, and not only the topmost 200.
        force: Replace an existing page.

    Returns:
        The page's path.
    """
    magnification = checked_magnification(magnification)
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise HsphrError(f"A report is a web page: end its name, {output}, with .html.")
    if material is None and medium != "air":
        raise HsphrError("A medium is only used for a thickness. Name the material too.")
    asked = Asked(material, medium, magnification, all_cells)
    if not isinstance(result, ResultRecord) and is_series(result):
        series = open_series(result, magnification)
        with staged_output(output, force=force) as staged:
            staged.write_bytes(series_page(series, Path(output), asked))
        return Path(output)
    if not isinstance(result, ResultRecord) and Path(result).suffix.lower() == ".json":
        if material is not None:
            raise HsphrError("A calibration has no thickness to show. Leave out the material.")
        if magnification is not None:
            raise HsphrError("A calibration shows no sample. Leave out the magnification.")
        return _write_calibration(Path(result), output, force)
    if not isinstance(result, ResultRecord) and str(result).lower().endswith(
        (".toml", ".arrays.npz")
    ):
        raise HsphrError(f"{result} has no report. Give a result, or a calibration's .json.")
    inputs = [] if isinstance(result, ResultRecord) else [result]
    source = None if isinstance(result, ResultRecord) else result_in(Path(result))
    if not isinstance(result, ResultRecord):
        result = read_result(result)
    result = magnified(result, magnification)
    if material is not None:
        index_contrast(material, medium, result.wavelengths_nm)
    with staged_output(output, force=force, inputs=inputs) as staged:
        staged.write_bytes(_render(result, source, Path(output), asked))
    return Path(output)


def _write_calibration(path: Path, output: PathLike, force: bool) -> Path:
    from hsphr.views.report.calibration.page import stored_page

    with staged_output(output, force=force, inputs=[path]) as staged:
        staged.write_bytes(stored_page(path))
    return Path(output)


class _Field:
    """A result as a stack, read by the way that notices a request to stop."""

    def __init__(self, result: ResultRecord) -> None:
        self.shape, self._read = result.shape, result.read

    def __getitem__(self, index: tuple[slice, slice, slice]) -> Array:
        return self._read(*index)


def _render(result: ResultRecord, source: Path | None, page: Path, asked: Asked) -> bytes:
    material, medium = asked.material, asked.medium
    warnings = ([] if result.complete else [UNFINISHED]) + result.warnings
    reliefs: dict[str, Relief] = {}
    try:
        reliefs["path"] = optical_path(_Field(result), result.wavelengths_nm)
        if material is not None:
            reliefs["thickness"] = thickness(
                _Field(result), result.wavelengths_nm, material, medium
            )
            warnings += reliefs["thickness"].warnings
    except ProblemError as error:
        warnings.append(str(error))

    specimen = specimen_of(result, reliefs["path"]) if "path" in reliefs else None
    subject = Subject(text.path_from(page, source) or text.title_of(result), result)
    cells, cells_note = cell_section(subject, result, specimen, reliefs.get("thickness"), asked)
    data = page_data(result, reliefs, specimen, warnings)
    return assemble(
        "report/assets/report.html",
        ("report/assets/report.css",),
        tuple(f"report/assets/{name}.js" for name in SCRIPTS),
        **_words(result),
        warnings=text.warning_box(warnings),
        result_name=text.plain(
            text.path_in_command(source, page, "RESULT") + asked.magnification_flag
        ),
        material_flags=text.plain(asked.material_flags),
        cells_note=cells_note,
        methods=methods_words(result, has_masses=bool(cells and cells["found"])),
        increment=f"{REFRACTION_INCREMENT_ML_G:g}",
        focus_origin="the SLM" if result.magnification == 1 else "the objective's focus",
        focus_note=focus_note(result, data["focus"]),
        path_title=f"{reliefs['path'].wavelength_nm:.4g}" if reliefs else "",
        path_note=_relief_note(reliefs.get("path")),
        thickness_title=text.plain(text.material_words(material, medium)),
        thickness_note=_relief_note(reliefs.get("thickness")),
        data=text.script_data(data | {"cells": cells}),
    )


def _words(result: ResultRecord) -> dict[str, str]:
    origin = {
        "input": result.input or None,
        "created": result.created,
        "software": description_of(result).software,
    }
    unused = PUBLISHED_SETTINGS if result.settings.get("method") == "auto" else ()
    settings = {name: value for name, value in result.settings.items() if name not in unused}
    return {
        "title": text.plain(text.title_of(result)),
        "notes": text.plain(result.notes),
        "finishing": text.postprocessing(result),
        "facts": text.facts(result, accuracy.figures(result)),
        "accuracy": accuracy.accuracy_words(result),
        "bench": bench_words(result),
        "calibration": text.calibration_table(result.calibration),
        "settings": text.table(origin | settings, ""),
        "chosen": text.table({**result.fit.chosen, "refined": result.fit.refined}, "Nothing."),
    }


def _relief_note(relief: Relief | None) -> str:
    if relief is None:
        return ""
    tallest_um = float(f"{relief.tallest_step_nm / 1000:.2g}")
    reach = (
        "Zero is the background; dark parts are blank. An abrupt step of more than about "
        f"{tallest_um:g} µm would look like a lower one."
    )
    return "".join(f"<strong>{text.plain(line)}</strong> " for line in relief.warnings) + reach
