"""The folder that `hsphr run` and `hsphr demo` make."""

from pathlib import Path

from hsphr.errors import HsphrError

CAPTURE, RESULT, REPORT = "capture.zarr", "result.zarr", "report.html"
SERIES = "series.json"
UNFINISHED = ".unfinished"


def result_in(path: Path) -> Path:
    """The result of a run's folder; any other path as it is."""
    if (path / RESULT).is_dir() or (path / f"{RESULT}{UNFINISHED}").is_dir():
        return path / RESULT
    if (path / CAPTURE).is_dir():
        raise HsphrError(
            f"{path} holds a capture, but no {RESULT}. Name the result; or make it, with "
            f'hsphr reconstruct "{path / CAPTURE}" -o "{path / RESULT}".'
        )
    return path
