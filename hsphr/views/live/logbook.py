"""The live page's output folder. All that the page lists is read from it, so it outlasts a restart.

2026-05-04/01-cells/             as `hsphr run` makes it
calibrations/2026-05-04/01/      a calibration, its page, and what it replaced
snapshots/2026-05-04/01-cells.tif
"""

import json
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from hsphr.errors import HsphrError
from hsphr.files.outputs import staged_output
from hsphr.files.run_folder import CAPTURE, REPORT, RESULT
from hsphr.files.stored_result import read_result
from instrument.capture import open_capture
from instrument.errors import InstrumentError
from reconstruct.numerics.stacks import Array

DEFAULT_FOLDER = "measurements"
CALIBRATIONS, SNAPSHOTS = "calibrations", "snapshots"
CALIBRATION, REPLACED = "calibration.json", "replaced"
LONGEST_LABEL = 32  # letters of a sample's name in a file's; Windows allows a path 260 in all
DAYS_LISTED = 2  # so that midnight does not empty the list
NUMBERED = re.compile(r"[0-9]+")


@dataclass
class Entry:
    """A measurement or a calibration, in the list."""

    id: str  # its folder, from the output folder
    kind: Literal["measurement", "calibration"]
    state: Literal["done", "unfinished", "refused", "unreadable"]
    began: str  # ISO 8601
    sample: str = ""
    notes: str = ""
    detail: str = ""
    warnings: list[str] = field(default_factory=list)
    has_report: bool = False


class Logbook:
    def __init__(self, folder: Path) -> None:
        if folder.exists() and not folder.is_dir():
            raise HsphrError(f"{folder} is a file. Name a folder for the measurements with -o.")
        self.folder = folder

    def new_measurement(self, sample: str) -> Path:
        return _new_folder(self.folder / date.today().isoformat(), sample)

    def new_calibration(self) -> Path:
        return _new_folder(self.folder / CALIBRATIONS / date.today().isoformat(), "")

    def save_frame(self, frame: Array, pitch_um: float, sample: str, facts: dict[str, Any]) -> Path:
        import tifffile

        day = self.folder / SNAPSHOTS / date.today().isoformat()
        with _writing_in(day):
            path = day / f"{_next_name(day, sample)}.tif"
        about = {"sample": sample, "created": _iso(datetime.now().timestamp()), **facts}
        with staged_output(path, force=False) as staged:
            tifffile.imwrite(
                staged,
                frame,
                resolution=(1e4 / pitch_um, 1e4 / pitch_um),
                resolutionunit="centimeter",
                metadata=about,
            )
        return path

    def id_of(self, folder: Path) -> str:
        return folder.relative_to(self.folder).as_posix()

    def find(self, id: str) -> Path | None:
        """Only a folder that is listed. No path is ever made of what a browser sent."""
        folders = (folder for folder in self._folders() if self.id_of(folder) == id)
        return next(folders, None)

    def entries(self, skipped: Path | None = None) -> list[Entry]:
        """The newest first."""
        found = (self.entry(folder) for folder in self._folders() if folder != skipped)
        return sorted(filter(None, found), key=lambda entry: (entry.began, entry.id), reverse=True)

    def entry(self, folder: Path) -> Entry | None:
        """None if the folder holds nothing of ours."""
        is_calibration = folder.parent.parent == self.folder / CALIBRATIONS
        kind: Any = "calibration" if is_calibration else "measurement"
        try:
            entry = Entry(self.id_of(folder), kind, "done", _iso(folder.stat().st_mtime))
        except OSError:
            return None
        try:
            entry.has_report = report_in(folder) is not None
            read = _read_calibration if is_calibration else _read_measurement
            return entry if read(folder, entry) else None
        except (HsphrError, InstrumentError, OSError, ValueError, KeyError, TypeError) as error:
            entry.state, entry.sample, entry.warnings = "unreadable", folder.name, [str(error)]
            return entry

    def _folders(self) -> Iterator[Path]:
        for back in range(DAYS_LISTED):
            day = (date.today() - timedelta(back)).isoformat()
            for parent in (self.folder / day, self.folder / CALIBRATIONS / day):
                with suppress(OSError):
                    yield from (each for each in list(parent.iterdir()) if each.is_dir())


def report_in(folder: Path) -> Path | None:
    calibration = folder / CALIBRATION
    pages = (folder / REPORT, *map(calibration.with_suffix, (".html", ".refused.html")))
    return next((page for page in pages if page.is_file()), None)


def _read_measurement(folder: Path, entry: Entry) -> bool:
    if (folder / CAPTURE).is_dir():
        capture = open_capture(folder / CAPTURE)
        about = capture.description
        entry.sample, entry.notes = about.sample.name, about.sample.notes
        entry.began = _iso(datetime.fromisoformat(about.created).timestamp())
        entry.state, entry.warnings = "unfinished", list(about.warnings)
        entry.detail = (
            "Recorded, but not yet reconstructed."
            if capture.complete
            else f"{len(capture.finished_frames)} of {len(capture.frames)} frames are recorded."
        )
    elif not (folder / RESULT).is_dir():
        return False
    if (folder / RESULT).is_dir():
        result = read_result(folder / RESULT)
        entry.sample, entry.notes, entry.warnings = result.sample, result.notes, result.warnings
        entry.state = "done" if entry.has_report else "unfinished"
        entry.detail = "" if entry.has_report else "Reconstructed, but it has no report yet."
    return True


def _read_calibration(folder: Path, entry: Entry) -> bool:
    if (folder / CALIBRATION).is_file():
        # Not `load_calibration`, which also reads arrays as large as the sensor.
        document = json.loads((folder / CALIBRATION).read_bytes())
        entry.warnings = list(document["quality"]["warnings"])
        return True
    entry.state = "refused"
    return entry.has_report


def _new_folder(day: Path, sample: str) -> Path:
    with _writing_in(day):
        while True:
            with suppress(FileExistsError):  # another program has just taken the number
                (folder := day / _next_name(day, sample)).mkdir()
                return folder


def _next_name(day: Path, sample: str) -> str:
    """The number makes it unique, and keeps it from being a name that Windows reserves."""
    taken = (NUMBERED.match(each.name) for each in day.iterdir())
    number = 1 + max((int(found[0]) for found in taken if found), default=0)
    words = re.findall(r"\w+", unicodedata.normalize("NFC", sample))
    return f"{number:02}-{'-'.join(words)[:LONGEST_LABEL]}".rstrip("-")


@contextmanager
def _writing_in(day: Path) -> Iterator[None]:
    try:
        day.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise HsphrError(
            f"Nothing can be saved in {day}: {error.strerror or error}. Check the free space and "
            "the folder's permissions."
        ) from error


def _iso(timestamp: float) -> str:
    return datetime.fromtimestamp(timestamp, UTC).isoformat(timespec="milliseconds")
