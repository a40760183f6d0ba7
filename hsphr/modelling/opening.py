"""`hsphr.forward_model`."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError, user_errors
from hsphr.files.inputs import describe, load_problem, stated_postprocessing
from hsphr.files.magnification import rescaled_gap
from hsphr.files.outputs import PathLike
from hsphr.jobs.budget import wanted_region
from hsphr.jobs.memory import default_cap, format_size, resident_bytes
from hsphr.jobs.options import JobOptions, PostProcessing, make_settings, parse_roi
from hsphr.modelling.field_operator import FieldOperator
from hsphr.modelling.model import Model
from reconstruct.backends.costs import model_bytes
from reconstruct.numerics.threads import default_threads
from reconstruct.problem import Problem
from reconstruct.tiling.layout import Span
from reconstruct.tiling.windows import sub_problem
from reconstruct.validate import validate, validate_geometry

log = logging.getLogger("hsphr")


@user_errors()
def forward_model(
    source: PathLike | Mapping[str, Any],
    *,
    calibration: PathLike | None = None,
    refocus: str | float | None = None,
    magnification: float | str | None = None,
    roi: tuple[int, int, int, int] | None = None,
    backend: str | None = None,
) -> Model:
    """The model by which `reconstruct` explains these frames, for a solver or network of your own.

        frames[t] = pixels(sum_k power[k] |propagate_tk(mask[t, k] beam[k] field[k])|^2)

    for mask t and band k, with all that calibration has measured of the bench.

    Args:
        source: A capture, an arrays file, or a mapping with an arrays file's keys.
        calibration: A calibration file, in place of the capture's own.
        refocus: The gap in mm from the object on to the SLM, or "off" for the field in the SLM's
            plane. By default as the capture's bench file said, so that the field is a result's.
        magnification: From the object to the sensor, in place of the source's own. The gap and the
            model's pitch are those of the object.
        roi: (x, y, width, height) in pixels, to model only that part of the frames.
        backend: "fused" (the default), "numpy", "torch" or "torch:cuda". Tensors work with any.

    Returns:
        A model with `predict(field)`, `gradient(field)`, the measured `frames` and which of their
        pixels are `valid`, and the field's `shape`, `sensor`, `wavelengths_nm`, `pixel_pitch_um`
        and `gap_mm`. `help(model)` describes them.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise HsphrError(
            f"The source is a {type(source).__name__}. Give the path of a capture or an arrays "
            "file, or a dict such as hsphr.simulate returns."
        )
    source = source if isinstance(source, Mapping) else Path(source)
    options = JobOptions(make_settings(backend=backend), roi=parse_roi(roi))
    problem = load_problem(source, calibration)
    validate_geometry(problem)
    rows, columns = wanted_region(problem, options).slices
    problem = sub_problem(problem, Span(rows.start, rows.stop), Span(columns.start, columns.stop))
    cure = "Give roi=(x, y, width, height) for a part of the frames."
    require_memory(problem, options.settings.backend, cure)
    validate(problem)
    for warning in describe(source, problem, {}, calibration=calibration).input_warnings:
        log.warning("Warning: %s", warning)
    given = PostProcessing.checked(refocus, None, magnification)
    asked = given.or_else(**stated_postprocessing(source))
    magnification = asked.magnification or 1.0
    gap_mm = rescaled_gap(_gap_mm(asked.refocus, given.refocus), magnification, 1.0)
    return Model(FieldOperator(problem, options.settings.backend, gap_mm), magnification)


def require_memory(problem: Problem, backend: str, cure: str) -> None:
    needed = model_bytes(problem, backend, default_threads(), stream=False)
    if needed > (free := default_cap(share=1) - resident_bytes()):
        raise HsphrError(
            f"A model of {problem.band_count} wavelengths and frames {tuple(problem.frames.shape)} "
            f"needs {format_size(needed)}, and {format_size(free)} is free. {cure}"
        )


def _gap_mm(gap_mm: str | float | None, given: str | float | None) -> float:
    if not isinstance(gap_mm, str):
        return gap_mm or 0.0
    cure = 'Give refocus=result.corrections["refocus"]["gap_mm"], from a result that has found it.'
    if given:
        raise HsphrError(f"A model cannot find the object's gap by itself. {cure}")
    log.warning("Note: The object's gap is not known, so the field is in the SLM's plane. %s", cure)
    return 0.0
