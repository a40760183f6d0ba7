"""Solves time points so that they compare."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hsphr.errors import HsphrError, user_errors
from hsphr.files.exports import save_result
from hsphr.files.result import ResultRecord
from hsphr.files.run_folder import CAPTURE, LAST_FIT, RESULT
from hsphr.files.series import if_complete, time_point_folder
from hsphr.files.stored_result import read_result
from hsphr.jobs.options import JobOptions, PostProcessing
from hsphr.jobs.postprocessing import postprocessed
from hsphr.jobs.single import run_one
from hsphr.jobs.workspace import workspace_of
from reconstruct.settings import Settings


def solve_time_point(
    capture: Path, output: Path, previous: Path | None, fits: Path | None = None
) -> None:
    """`previous` is the result of the nearest time point that has one.

    Its plane of focus is kept, since a search for each would make the numbers jitter. So is its
    magnification, which that plane's gap is stated for.
    """
    last = read_result(previous) if previous else None
    before = last.corrections if last else {}
    gap_mm = before.get("refocus", {}).get("gap_mm")
    kept = PostProcessing(gap_mm, magnification=last.magnification if last else None)
    result = _reconstruct(capture, output, kept, fits)
    if result.settings["flatten"] and "flatten" in before.keys() - result.corrections.keys():
        result = postprocessed(
            result, PostProcessing(gap_mm, flatten=True), known_tilt=before["flatten"]
        )
        save_result(result, output, force=True)


@user_errors()
def _reconstruct(
    capture: Path, output: Path, kept: PostProcessing, fits: Path | None
) -> ResultRecord:
    options = JobOptions(Settings(), force=True, postprocessing=kept, fits_folder=fits)
    if workspace_of(output).exists():
        # The checkpoint may be of another version, or of a day with more memory.
        with suppress(HsphrError):
            return run_one(capture, output, replace(options, resume=True), progress=False)
    return run_one(capture, output, options, progress=False)


def solve_in_series(folder: Path, index: int) -> list[str]:
    """Returns the result's warnings."""
    here = time_point_folder(folder, index)
    nearest_first = (*range(index - 1, -1, -1), index + 1)
    others = (if_complete(time_point_folder(folder, other) / RESULT) for other in nearest_first)
    previous = next(filter(None, others), None)
    solve_time_point(here / CAPTURE, here / RESULT, previous, folder / LAST_FIT)
    return read_result(here / RESULT).fit.warnings
