"""`hsphr run --repeat`: from a bench file to a series with its report."""

import time
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from hsphr.bench.acquiring import capture_spec
from hsphr.bench.opening import read_bench
from hsphr.bench.runs import WriteReport
from hsphr.bench.sample_naming import named, renamed_on_resume
from hsphr.errors import HsphrError, user_errors
from hsphr.files.capture_warnings import is_about_calibration
from hsphr.files.outputs import check_output
from hsphr.files.run_folder import REPORT, SERIES, is_series
from hsphr.files.series import (
    MOST_TIME_POINTS,
    SeriesRecord,
    open_series,
    read_record,
    time_point_name,
    time_point_names,
)
from hsphr.timeseries.background_solver import BackgroundSolver
from hsphr.timeseries.durations import duration_words, parse_interval
from hsphr.timeseries.folder import SeriesFolder, refuse_single_run
from hsphr.timeseries.recorder import SeriesRecorder
from hsphr.timeseries.repeated_warnings import warning_kind
from instrument.acquisition.specification import CaptureSpec
from instrument.bench import Bench
from instrument.bench.schema import Sample
from instrument.capture import Capture, open_capture
from instrument.capture.lock import sole_writer
from instrument.errors import InstrumentError
from instrument.safety import require_permission, tell
from instrument.stopping import StopSignals
from instrument.win32.power import kept_awake

POLL_S = 0.05


@user_errors()
def run_series(
    bench: Path,
    path: Path,
    write_report: WriteReport,
    *,
    repeat: int | None,
    every: str | None = None,
    masks: int | None = None,
    sample: str | None = None,
    notes: str | None = None,
    resume: bool = False,
    force: bool = False,
) -> list[Path]:
    """On `resume`, what is not given is as the series was begun, and `repeat` may change."""
    every_s = None if every is None else parse_interval(every)
    if repeat is not None and not 1 <= repeat <= MOST_TIME_POINTS:
        raise HsphrError(f"--repeat is {repeat}. Give a whole number from 1 to {MOST_TIME_POINTS}.")
    if repeat is None and not (resume and is_series(path)):
        raise HsphrError("--every needs the number of time points too, as in --repeat 20.")
    stated = read_bench(bench)
    spec = capture_spec(stated, masks, named(stated.sample, sample, notes))
    refuse_single_run(path)
    check_output(path / SERIES, force=True, inputs=[bench])

    with sole_writer(path / SERIES), StopSignals().installed(), kept_awake():
        if resume and is_series(path):
            folder = _reopened(path, repeat, every_s, masks, sample, notes)
        else:
            folder = _fresh(path, repeat or 1, every_s or 0.0, spec.sample, force)
        folder.check_room(force)
        _SeriesRun(folder, write_report).run(stated, spec)
    return [path, path / REPORT]


def _fresh(path: Path, repeat: int, every_s: float, sample: Sample, force: bool) -> SeriesFolder:
    replaces = len(read_record(path).time_points) if is_series(path) else 0
    if replaces and not force:
        raise HsphrError(
            f"{path} holds a series already. Choose another folder, go on with --resume, or "
            "replace it with --force."
        )
    record = SeriesRecord(
        software=f"hsphr {version('hsphr')}",
        sample=sample.name,
        notes=sample.notes,
        planned=repeat,
        every_s=every_s,
    )
    return SeriesFolder(path, record, replaces=replaces)


def _reopened(
    path: Path,
    repeat: int | None,
    every_s: float | None,
    masks: int | None,
    sample: str | None,
    notes: str | None,
) -> SeriesFolder:
    record, points = read_record(path), open_series(path).time_points
    if [point.index for point in record.time_points] != list(range(len(points))):
        raise HsphrError(f"{path / SERIES} lacks some time points. Restore it from a copy.")
    broke_off = points and not (points[-1].capture or points[-1].result or points[-1].duration_s)
    recorded = len(points) - bool(broke_off)
    for flag, given, begun in (("every", every_s, record.every_s), ("masks", masks, record.masks)):
        if None not in (given, begun) and given != begun:
            words = duration_words(record.every_s) if flag == "every" else begun
            raise HsphrError(
                f"{path} was begun with --{flag} {words}. Leave --{flag} out to resume it, or "
                "start a new series."
            )
    if repeat is not None and repeat < recorded:
        raise HsphrError(
            f"{path} has {recorded} time points already, so --repeat cannot be {repeat}. With "
            f"--repeat {recorded}, those are solved and no more are recorded."
        )
    renamed = renamed_on_resume(Sample(name=record.sample, notes=record.notes), sample, notes, path)
    record.notes, record.planned = renamed.notes, repeat or record.planned
    folder = SeriesFolder(path, record, recorded)
    folder.sweep()
    if broke_off and recorded == record.planned:
        folder.set_aside(recorded)
        del record.time_points[recorded]
    return folder


class _SeriesRun:
    def __init__(self, folder: SeriesFolder, write_report: WriteReport) -> None:
        self._folder, self._write_report = folder, write_report
        self._solver = BackgroundSolver(folder.path)
        self._unsaved = False
        self._told: set[str] = set()

    def run(self, bench: Bench, spec: CaptureSpec) -> None:
        recorder = self._recorder(bench, spec)
        stopped_by: Exception | None = None
        try:
            with self._solver:
                self._submit_unsolved()
                try:
                    if recorder:
                        recorder.record_all()
                except (HsphrError, InstrumentError, OSError) as error:
                    if not (self._folder.recorded or self._folder.replaces):
                        raise
                    stopped_by = error
                    if self._solver.waiting:
                        tell(f"The recording has stopped: {error}")
                self._await_solver()
        except (KeyboardInterrupt, SystemExit):
            self._take_answers()
            tell(f"Stopped. {self._state()}")
            self._conclude()
            raise
        trouble = self._conclude()
        if stopped_by or trouble:
            raise HsphrError(f"{stopped_by or trouble}\n{self._state()}") from stopped_by

    def _recorder(self, bench: Bench, spec: CaptureSpec) -> SeriesRecorder | None:
        folder, record = self._folder, self._folder.record
        if folder.recorded == record.planned:
            return None
        sample = named(spec.sample, record.sample, record.notes)
        spec = replace(spec, masks=record.masks or spec.masks, sample=sample)
        if earlier := self._latest_capture():
            spec.require_same_bench(earlier.description, folder.path)
            warnings = tuple(filter(is_about_calibration, earlier.description.warnings))
            spec = replace(spec, masks=len(earlier.frames), warnings=warnings)
        require_permission(bench)
        return SeriesRecorder(spec, folder, earlier, self._on_recorded, self._chores)

    def _latest_capture(self) -> Capture | None:
        points = open_series(self._folder.path).time_points if self._folder.recorded else []
        captures = [point.capture for point in points if point.capture]
        return open_capture(captures[-1]) if captures else None

    def _submit_unsolved(self) -> None:
        if self._folder.recorded:
            self._unsaved = self._folder.record != read_record(self._folder.path)
            for point in open_series(self._folder.path).time_points[: self._folder.recorded]:
                if point.capture and not point.result:
                    self._solver.submit(point.index)

    def _on_recorded(self, index: int) -> None:
        self._unsaved = True
        self._take_answers()
        self._solver.submit(index)

    def _take_answers(self) -> None:
        for solved in self._solver.answers():
            point = self._folder.record.time_points[solved.index]
            name = time_point_name(solved.index)
            self._unsaved |= point.failure != solved.failure
            point.failure = solved.failure
            if solved.failure:
                tell(f"Warning: {name} could not be solved: {solved.failure}")
                continue
            tell(f"{name}: solved.")
            for warning in solved.warnings:
                if (kind := warning_kind(warning)) not in self._told:
                    self._told.add(kind)
                    tell(f"Warning: {name}: {warning}")

    def _chores(self) -> None:
        self._take_answers()
        if self._unsaved:
            self._unsaved = False
            try:
                self._folder.save()
            except OSError as error:  # the next time point saves it too
                tell(f"Warning: {self._folder.path / SERIES} could not be written: {error}")

    def _await_solver(self) -> None:
        self._chores()
        if left := self._solver.waiting:
            tell(f"The bench is closed. Still to be solved: {left}.")
        while self._solver.waiting:
            time.sleep(POLL_S)
            self._chores()

    def _conclude(self) -> str | None:
        """Write the report of whatever is solved. Returns what is amiss."""
        if not self._folder.recorded:
            return None
        self._chores()
        self._folder.forget_last_fit()
        path, points = self._folder.path, open_series(self._folder.path).time_points
        if late := [point.index for point in points if point.is_late]:
            tell(f"Warning: These began late: {time_point_names(late)}. `hsphr info` says why.")
        trouble = None
        if failed := [point.index for point in points if point.capture and not point.result]:
            trouble = f"These could not be solved: {time_point_names(failed)}."
        sources = [point.result / "zarr.json" for point in points if point.result]
        if sources and not _is_newer(path / REPORT, [path / SERIES, *sources]):
            tell(f"Writing {path / REPORT}.")
            try:
                self._write_report(path, path / REPORT, force=True)
            except HsphrError as error:
                trouble = trouble or f"The report could not be written: {error}"
        return trouble

    def _state(self) -> str:
        folder = self._folder
        if not folder.recorded:
            kept = f" The earlier series in {folder.path} is as it was." * bool(folder.replaces)
            return f"No time point was completed.{kept}"
        solved = sum(bool(point.result) for point in open_series(folder.path).time_points)
        advice = "To go on, give the same command with --resume"
        if solved < folder.recorded < folder.record.planned:
            advice += f"; with --resume --repeat {folder.recorded}, it only solves those"
        return (
            f"{folder.recorded} of {folder.record.planned} time points are safe in {folder.path}, "
            f"{solved} of them solved. {advice}."
        )


def _is_newer(path: Path, sources: list[Path]) -> bool:
    return path.exists() and all(path.stat().st_mtime >= s.stat().st_mtime for s in sources)
