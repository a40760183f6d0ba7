"""From a bench file to a report, in one folder."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from hsphr.bench.acquiring import record_capture
from hsphr.bench.opening import read_bench
from hsphr.errors import HsphrError, user_errors
from hsphr.files.outputs import check_folder, check_output
from hsphr.files.run_folder import CAPTURE, REPORT, RESULT, is_series
from hsphr.jobs.first_picture import OnFirstPicture
from hsphr.jobs.options import JobOptions
from hsphr.jobs.single import run_one
from reconstruct.settings import Settings

OUTPUTS = {CAPTURE: "capture", RESULT: "result", REPORT: None}


class WriteReport(Protocol):
    def __call__(self, result: Path, output: Path, /, *, force: bool) -> object: ...


def run_bench(
    bench: Path,
    folder: Path,
    write_report: WriteReport,
    *,
    masks: int | None = None,
    sample: str | None = None,
    notes: str | None = None,
    resume: bool = False,
    force: bool = False,
    on_first_picture: OnFirstPicture | None = None,
) -> list[Path]:
    """Each step's output is whole and in place before the next step begins."""
    read_bench(bench)  # before the folder is made
    if is_series(folder):
        raise HsphrError(
            f"{folder} holds a series, which a single run neither joins nor replaces. Name another "
            "folder, or go on with the series by --resume."
        )
    check_folder(folder, OUTPUTS, force=True, inputs=[bench])
    capture, result, report = (folder / name for name in OUTPUTS)
    # Recording speaks for the capture itself, since it knows whether that can be resumed.
    if not resume:
        check_output(result, force=force, kind="result")
        check_output(report, force=force)

    record_capture(
        bench,
        capture,
        masks=masks,
        sample=sample,
        notes=notes,
        resume=resume,
        force=force,
        test_calibration=True,
    )
    finish_run(folder, write_report, resume=resume, force=force, on_first_picture=on_first_picture)
    return [capture, result, report]


def finish_run(
    folder: Path,
    write_report: WriteReport,
    *,
    resume: bool,
    force: bool,
    on_first_picture: OnFirstPicture | None,
) -> None:
    """What follows a complete capture, and needs no bench."""
    capture, result, report = (folder / name for name in OUTPUTS)
    with _reassuring(capture, "--resume --force" if force else "--resume"):
        reconstruct(capture, result, resume=resume, force=force, on_first_picture=on_first_picture)
        if not (resume and _is_newer(report, result / "zarr.json")):
            write_report(result, report, force=force)


@user_errors()
def reconstruct(
    capture: Path,
    result: Path,
    *,
    resume: bool,
    force: bool,
    on_first_picture: OnFirstPicture | None,
) -> None:
    options = JobOptions(Settings(), resume=resume, force=force)
    run_one(capture, result, options, progress=True, on_first_picture=on_first_picture)


def _is_newer(path: Path, than: Path) -> bool:
    return path.exists() and path.stat().st_mtime >= than.stat().st_mtime


@contextmanager
def _reassuring(capture: Path, flags: str) -> Iterator[None]:
    advice = (
        f"The capture is complete and safe in {capture}. `hsphr run` with {flags} goes on from "
        "there without using the bench; `hsphr reconstruct` offers more options."
    )
    try:
        yield
    except HsphrError as error:
        raise HsphrError(f"{error}\n{advice}") from error
    except BaseException:
        print(advice, file=sys.stderr)
        raise
