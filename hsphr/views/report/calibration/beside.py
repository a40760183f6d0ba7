"""The page that `calibrate` leaves beside a calibration. Failing to write it fails nothing else."""

import os
from collections.abc import Callable
from itertools import count
from pathlib import Path

from calibration.evidence import RefusedFitError
from calibration.stored import Calibration
from hsphr.files.outputs import staged_output
from hsphr.views.report.calibration.page import MARK, accepted_page, refused_page
from instrument.formats import atomic
from instrument.safety import tell


def write_accepted(calibration: Calibration, path: Path) -> Path | None:
    """It replaces the page of the calibration that was there before, which it outdates."""
    page = _free_name(path.with_suffix(""), replace_ours=True)
    if _written(page, lambda: accepted_page(calibration, path.name)):
        return page
    atomic.discard(page)
    tell(f'The calibration is saved. For its page, run: hsphr report "{path}" -o PAGE.html')
    return None


def write_refused(refusal: RefusedFitError, path: Path, force: bool) -> Path | None:
    """No file is left to make it from again, so only `force` replaces an earlier one."""
    page = _free_name(path.with_suffix(".refused"), replace_ours=force)
    return page if _written(page, lambda: refused_page(refusal, path)) else None


def _free_name(stem: Path, *, replace_ours: bool) -> Path:
    pages = (Path(f"{stem}{f'-{n}' if n > 1 else ''}.html") for n in count(1))
    return next(page for page in pages if not _is_taken(page, replace_ours))


def _is_taken(page: Path, replace_ours: bool) -> bool:
    try:
        with page.open("rb") as file:
            return not (replace_ours and MARK in file.read(1000))
    except OSError:
        return os.path.lexists(page)


def _written(page: Path, render: Callable[[], bytes]) -> bool:
    try:
        with staged_output(page, force=True) as staged:
            staged.write_bytes(render())
    except Exception as error:  # whatever it is, the fit's own outcome matters more
        tell(f"Warning: the page {page} was not written. {error}")
        return False
    return True
