"""The folder that `hsphr run` and `hsphr demo` make."""

import os
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.files.outputs import stored_kind

CAPTURE, RESULT, REPORT = "capture.zarr", "result.zarr", "report.html"
SERIES = "series.json"
SERIES_EXPORT = "series export"  # the kind of an OME-Zarr with a time axis
UNFINISHED = ".unfinished"
LAST_FIT = ".last-fit"  # while a series is being solved


def series_folder(path: Path) -> Path:
    return path.parent if path.name == SERIES and not path.is_dir() else path


def is_series(path: str | os.PathLike[str]) -> bool:
    """Whether it is a series' folder, or the series.json in one."""
    return (series_folder(Path(path)) / SERIES).is_file()


def refuse_series(path: Path) -> None:
    """Where one result or one capture is wanted."""
    if stored_kind(path) == SERIES_EXPORT:
        raise HsphrError(
            f"{path} is a series exported for other programs. Name the folder that "
            "`hsphr run --repeat` made, or a time point in it."
        )
    if is_series(path):
        folder = series_folder(path)
        raise HsphrError(
            f"{folder} is a series. Name one of its time points, such as {folder / 't0000'}."
        )


def result_in(path: Path) -> Path:
    """The result of a run's folder; any other path as it is."""
    refuse_series(path)
    if (path / RESULT).is_dir() or (path / f"{RESULT}{UNFINISHED}").is_dir():
        return path / RESULT
    if (path / CAPTURE).is_dir():
        raise HsphrError(
            f"{path} holds a capture, but no {RESULT}. Name the result; or make it, with "
            f'hsphr reconstruct "{path / CAPTURE}" -o "{path / RESULT}".'
        )
    return path
