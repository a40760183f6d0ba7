"""Records a series' time points: on schedule, alike, and in the dark between them."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from hsphr.bench.opening import OpenBench, open_bench, with_plan_warnings
from hsphr.errors import HsphrError
from hsphr.files.series import TimePointRecord, is_late, time_point_name
from hsphr.progress import show_progress
from hsphr.timeseries import preparing
from hsphr.timeseries.durations import duration_words
from hsphr.timeseries.folder import SeriesFolder
from hsphr.timeseries.repeated_warnings import warning_kind
from hsphr.timeseries.timetable import SeriesClock, next_due_s
from hsphr.timeseries.watched_light import WatchedLight
from instrument.acquisition.sequence import CaptureSequence, begin, set_as_recorded
from instrument.acquisition.specification import CaptureSpec
from instrument.capture import Capture, open_capture
from instrument.capture.description import now
from instrument.devices import Devices
from instrument.errors import DeviceError, InstrumentError
from instrument.formats.atomic import scratch_folder
from instrument.safety import switch_off, tell
from instrument.stopping import uninterrupted

# Before each further try at a time point, but at most one interval. A camera that has dropped off
# its bus is back within the first few; the last outlasts a network disk's restart.
RETRY_PAUSES_S = (2.0, 10.0, 30.0, 120.0, 600.0)
SHORTEST_PAUSE_S = 1.0


class SeriesRecorder:
    """`earlier` is the latest complete capture, which all further ones must be like."""

    def __init__(
        self,
        spec: CaptureSpec,
        folder: SeriesFolder,
        earlier: Capture | None,
        on_recorded: Callable[[int], None],
        chores: Callable[[], None],
    ) -> None:
        self._spec, self._folder, self._earlier = spec, folder, earlier
        self._on_recorded, self._chores = on_recorded, chores
        self._points = folder.record.time_points
        self._by_hand = spec.bench.light.by_hand
        self._latest: Capture | None = None  # of this run
        self._reference = earlier  # holds one, if the bench file asks for that
        self._failures: list[str] = []  # of the time point in hand
        self._is_prepared = False
        self._scratch = ExitStack()
        self._told: set[str] = set()
        self._clock = SeriesClock()
        if folder.recorded:
            last = self._points[folder.recorded - 1]
            self._clock = SeriesClock.resumed(last.started, last.time_s, last.duration_s or 0.0)

    def record_all(self) -> None:
        with self._scratch:
            self._open_until_done()

    def _open_until_done(self) -> None:
        while self._folder.recorded < self._folder.record.planned:
            with ExitStack() as stack:
                try:
                    opened = stack.enter_context(open_bench(self._spec.bench))
                except HsphrError as error:
                    self._pause_after(error)
                else:
                    self._record_on(opened)

    def _record_on(self, opened: OpenBench) -> None:
        """Returns early if the devices had better be opened anew."""
        light = WatchedLight(opened.devices.light)
        opened = replace(opened, devices=Devices(opened.devices.camera, opened.devices.slm, light))
        if not self._is_prepared:
            self._prepare(opened)
            self._is_prepared = True
        while self._folder.recorded < self._folder.record.planned:
            try:
                self._record_next(opened)
            except (DeviceError, OSError) as error:
                # A light that someone or something has put out must not come back by itself.
                if light.faulted:
                    raise
                self._darken(opened)
                self._pause_after(error)
                if len(self._failures) > 1 and not self._by_hand:
                    return
            else:
                self._darken(opened)

    def _prepare(self, opened: OpenBench) -> None:
        folder, camera = self._folder, opened.devices.camera
        preparing.require_space(self._spec, opened, folder)
        if not folder.recorded:
            self._spec = preparing.first_set_up(self._spec, opened)
            folder.record.masks = self._spec.masks
            folder.record.exposure_ms = camera.state().exposure_ms
        elif self._earlier:
            set_as_recorded(self._earlier.description, opened.devices, folder.path)
        elif folder.record.exposure_ms is not None:
            camera.set_exposure(folder.record.exposure_ms)
        self._spec = with_plan_warnings(self._spec, opened)
        if self._spec.bench.acquisition.reference and not self._earlier:
            scratch = self._scratch.enter_context(scratch_folder())
            self._reference = preparing.lone_reference(self._spec, opened, scratch)
        self._darken(opened)
        if not self._points:
            folder.start_afresh()
        preparing.announce(self._spec.bench, folder)
        if folder.recorded and (wait_s := self._due_s() - self._clock.now_s()) > 0:
            tell(f"The next is due in {duration_words(wait_s)}.")

    def _due_s(self) -> float:
        last = self._points[self._folder.recorded - 1]
        return next_due_s(last.time_s, self._folder.record.every_s)

    def _darken(self, opened: OpenBench) -> None:
        if not (self._by_hand or switch_off(opened.devices.light)):
            raise DeviceError("The light could not be switched off between time points.")

    def _record_next(self, opened: OpenBench) -> None:
        folder, devices, index = self._folder, opened.devices, self._folder.recorded
        folder.set_aside(index)
        point = self._await_turn(index)
        folder.begin(point)
        if opened.simulation:
            opened.simulation.grow_until(point.time_s)
        if like := self._latest or self._earlier:
            set_as_recorded(like.description, devices, folder.path)
        self._acquire(devices, folder.place_for(index))
        duration_s = round(self._clock.now_s() - point.time_s, 3)
        uninterrupted(folder.count_in, index)
        self._latest, self._failures = open_capture(folder.capture(index)), []
        point.duration_s = duration_s
        self._on_recorded(index)
        self._tell_of(point, self._latest)

    def _await_turn(self, index: int) -> TimePointRecord:
        every_s, late_s, warnings = self._folder.record.every_s, 0.0, []
        if index:
            due_s = self._due_s()
            self._clock.wait_until(due_s, self._chores)
            time_s = self._clock.now_s()
            late_s = time_s - due_s if every_s else 0.0
        else:
            self._clock, time_s = SeriesClock(), 0.0
        if is_late(late_s, every_s):
            warnings.append(f"It began {duration_words(late_s)} late, {self._cause(index)}")
        elif self._failures:
            warnings.append(f"It was begun again, {self._cause(index)}")
        return TimePointRecord(
            index=index,
            time_s=round(time_s, 3),
            started=now(),
            late_s=round(late_s, 3),
            warnings=warnings,
        )

    def _cause(self, index: int) -> str:
        before, every_s = self._points[index - 1], self._folder.record.every_s
        if self._failures:
            return f"after a try that failed: {self._failures[0]}"
        if not self._latest:
            return "since the run had been stopped."
        if (before.duration_s or 0) > every_s:
            return (
                f"since recording takes longer than the interval of {duration_words(every_s)}. "
                "Give a longer --every, or fewer --masks."
            )
        if before.warnings:
            return "as the one before had."
        return "since the computer or its disk was busy."

    def _acquire(self, devices: Devices, path: Path) -> None:
        retried = devices.camera.state().retried_frames
        writer = begin(self._spec, devices, path)
        with show_progress(sys.stderr.isatty()) as progress:
            sequence = CaptureSequence(self._spec, devices, writer, progress, retried)
            if self._by_hand and self._latest:
                sequence.borrow_darks(self._latest)
            if lender := self._latest or self._reference:
                sequence.borrow_reference(lender)
            sequence.complete(take_object_out=lambda: None)

    def _tell_of(self, point: TimePointRecord, capture: Capture) -> None:
        name = time_point_name(point.index)
        tell(
            f"{name}, {point.index + 1} of {self._folder.record.planned}: recorded at "
            f"{duration_words(point.time_s)}, in {duration_words(point.duration_s or 0)}."
        )
        for warning in (*point.warnings, *capture.description.warnings):
            kind = warning_kind(warning)
            if kind not in self._told and warning not in self._spec.warnings:
                self._told.add(kind)
                tell(f"Warning: {name}: {warning}")

    def _pause_after(self, error: InstrumentError | HsphrError | OSError) -> None:
        """Until one time point has succeeded, someone is still there to be told at once."""
        is_under_way = self._is_prepared and self._folder.recorded
        if not is_under_way or len(self._failures) == len(RETRY_PAUSES_S):
            raise error
        longest_s = max(self._folder.record.every_s, SHORTEST_PAUSE_S)
        pause_s = min(RETRY_PAUSES_S[len(self._failures)], longest_s)
        self._failures.append(str(error))
        tell(
            f"Warning: {time_point_name(self._folder.recorded)} failed, and is tried again in "
            f"{duration_words(pause_s)}: {error}"
        )
        self._clock.wait_until(self._clock.now_s() + pause_s, self._chores)
