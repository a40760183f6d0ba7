"""Keeps a series' folder so that a kill at any moment leaves one that can be resumed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.files.outputs import check_output, stored_kind
from hsphr.files.run_folder import CAPTURE, LAST_FIT, REPORT, RESULT, UNFINISHED
from hsphr.files.series import (
    SeriesRecord,
    TimePointRecord,
    time_point_folder,
    write_record,
)
from instrument.capture import open_capture
from instrument.errors import InstrumentError
from instrument.formats import atomic

INTERRUPTED = "interrupted-{}.zarr"


class SeriesFolder:
    """The caller keeps other writers out."""

    def __init__(
        self, path: Path, record: SeriesRecord, recorded: int = 0, replaces: int = 0
    ) -> None:
        self.path, self.record = path, record
        self.recorded = recorded  # time points whose acquisition came to its end
        self.replaces = replaces  # time points of an earlier series that is still there

    def capture(self, index: int) -> Path:
        return time_point_folder(self.path, index) / CAPTURE

    def save(self) -> None:
        write_record(self.path, self.record)

    def check_room(self, force: bool) -> None:
        """Refuse, before any work, what stands where the series will write."""
        begun = len(self.record.time_points)
        check_output(self.path / REPORT, force=force or begun > 0)
        check_output(self.capture(self.record.planned - 1), force=True, kind="capture")
        if self.replaces:
            check_output(self.place_for(0), force=True, kind="capture")
        for folder in self._time_point_folders():
            if (index := int(folder.name[1:])) < self.record.planned:
                check_output(folder / CAPTURE, force=force or index < begun, kind="capture")
                check_output(folder / RESULT, force=force or index < begun, kind="result")

    def replaced_bytes(self) -> int:
        files = (file for part in self._parts() for file in part.rglob("*"))
        return sum(file.stat().st_size for file in files)

    def start_afresh(self) -> None:
        """An earlier series stays whole until `count_in` has something to replace it."""
        if not self.replaces:
            self._save_anew()

    def _save_anew(self) -> None:
        atomic.remove(self.path / REPORT)
        self.forget_last_fit()
        self.save()
        self.sweep()

    def place_for(self, index: int) -> Path:
        """Where its capture is recorded."""
        capture = self.capture(index)
        return capture.with_name(CAPTURE + UNFINISHED) if self.replaces else capture

    def count_in(self, index: int) -> None:
        """Once its capture is complete. The first one takes the place of an earlier series."""
        if self.replaces:
            self._replace_earlier(self.place_for(index), self.capture(index))
        self.recorded += 1

    def _replace_earlier(self, new: Path, capture: Path) -> None:
        """In an order that never leaves, after a kill, one series' capture in another's record."""
        earlier, replaced, self.replaces = list(self._parts()), self.replaces, 0
        for part in earlier:
            if part.parent == capture.parent:
                _remove_whole(part)
        self._save_anew()
        atomic.replace(new, capture)
        for part in earlier:
            if part.parent != capture.parent:
                with suppress(OSError):  # open in another program; `set_aside` tries again
                    _remove_whole(part)
        for index in range(replaced):
            with suppress(OSError):  # it holds the new capture, or something of the user's
                time_point_folder(self.path, index).rmdir()

    def forget_last_fit(self) -> None:
        atomic.discard(self.path / LAST_FIT)

    def sweep(self) -> None:
        """Remove the drafts of a writer that was killed."""
        for folder in self._time_point_folders():
            for draft in list(folder.glob(".hsphr-????????")):
                atomic.discard(draft)

    def set_aside(self, index: int) -> None:
        """Frames of a time point that broke off are kept, but never joined by later ones."""
        capture = self.place_for(index)
        if self.replaces:  # what is there broke off, and never became a series
            _remove_whole(capture)
            return
        for stale in (RESULT, RESULT + UNFINISHED):
            _remove_whole(capture.with_name(stale))
        if not capture.exists():
            return
        with suppress(InstrumentError):
            if not any(capture.iterdir()) or not open_capture(capture).finished_frames:
                _remove_whole(capture)
                return
        names = (capture.with_name(INTERRUPTED.format(number)) for number in count(1))
        atomic.replace(capture, next(name for name in names if not name.exists()))

    def begin(self, point: TimePointRecord) -> None:
        """After `set_aside`, and before the capture exists: no capture is ever without its time."""
        self.record.time_points[point.index :] = [point]
        if not self.replaces:
            self.save()

    def _time_point_folders(self) -> list[Path]:
        return [path for path in self.path.glob("t*") if re.fullmatch("t[0-9]{4}", path.name)]

    def _parts(self) -> Iterator[Path]:
        """All that the earlier series wrote below its folder, and nothing else."""
        for folder in (time_point_folder(self.path, index) for index in range(self.replaces)):
            for path in (folder / CAPTURE, *folder.glob(INTERRUPTED.format("[0-9]*"))):
                if stored_kind(path) == "capture":
                    yield path
            if stored_kind(folder / RESULT) == "result":
                yield folder / RESULT
            if (folder / (RESULT + UNFINISHED)).is_dir():
                yield folder / (RESULT + UNFINISHED)


def refuse_single_run(path: Path) -> None:
    if path.exists() and not path.is_dir():
        raise HsphrError(f"{path} is a file. Name a folder.")
    if kind := stored_kind(path):
        raise HsphrError(f"{path} is a {kind}. Name another folder for the series.")
    if (path / CAPTURE).exists() or (path / RESULT).exists():
        raise HsphrError(
            f"{path} holds a single run, which a series neither joins nor replaces. Name another "
            "folder."
        )


def _remove_whole(path: Path) -> None:
    """Half a capture would pass for someone else's folder, so it first takes a draft's name."""
    if path.exists():
        draft = path.with_name(".hsphr-replaced")
        atomic.remove(draft)
        atomic.replace(path, draft, sync=False)
        atomic.remove(draft)
