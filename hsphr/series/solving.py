"""Solves time points so that they compare. Run as a module, it is `background`'s process."""

import json
import os
import sys
import threading
import time
from pathlib import Path

import psutil

from hsphr.errors import HsphrError
from hsphr.files.exports import export
from hsphr.files.result import Result
from hsphr.files.run_folder import CAPTURE, RESULT
from hsphr.files.series import if_complete, time_point_folder
from hsphr.files.stored_result import open_result
from hsphr.finishing import finished
from hsphr.jobs.api import reconstruct
from hsphr.jobs.options import Finish
from hsphr.jobs.outcome import explained
from hsphr.jobs.workspace import workspace_of
from hsphr.series.background import ANSWER

PARENT_POLL_S = 0.2


def solve_time_point(capture: Path, output: Path, previous: Path | None) -> None:
    """`previous` is the result of the nearest time point that has one.

    Its plane of focus is kept, since a search for each would make the numbers jitter.
    """
    before = open_result(previous).corrections if previous else {}
    gap_mm = before.get("refocus", {}).get("gap_mm")
    result = _reconstruct(capture, output, gap_mm)
    if result.settings["flatten"] and "flatten" in before.keys() - result.corrections.keys():
        result = finished(result, Finish(gap_mm, flatten=True), known_tilt=before["flatten"])
        export(result, output, force=True)


def _reconstruct(capture: Path, output: Path, gap_mm: float | None) -> Result:
    resume = workspace_of(output).exists()
    try:
        return reconstruct(
            capture, output, refocus=gap_mm, resume=resume, force=True, progress=False
        )
    except HsphrError:
        if not resume:
            raise
    # The checkpoint may be of another version, or of a day with more memory.
    return reconstruct(capture, output, refocus=gap_mm, force=True, progress=False)


def solve_in_series(folder: Path, index: int) -> list[str]:
    """Returns the result's warnings."""
    here = time_point_folder(folder, index)
    nearest_first = (*range(index - 1, -1, -1), index + 1)
    others = (if_complete(time_point_folder(folder, other) / RESULT) for other in nearest_first)
    solve_time_point(here / CAPTURE, here / RESULT, next(filter(None, others), None))
    return open_result(here / RESULT).fit.warnings


def _die_with(parent: psutil.Process) -> None:
    try:
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_S)
    finally:
        os._exit(1)


def _serve(folder: Path, parent_id: int) -> None:
    """An index comes on each line of standard input, and each gets one answer."""
    # Not by waiting for the input's end: on Windows a blocked read hangs the loading of libraries.
    threading.Thread(target=_die_with, args=(psutil.Process(parent_id),), daemon=True).start()
    for line in sys.stdin:
        answer: dict[str, object]
        try:
            with explained():
                answer = {"warnings": solve_in_series(folder, int(line))}
        except Exception as error:
            answer = {"failure": str(error) if isinstance(error, HsphrError) else repr(error)}
        print(f"\n{ANSWER}{json.dumps(answer)}", flush=True)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
