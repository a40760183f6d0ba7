"""What is settled and said once, before a series' time points are recorded."""

import shutil
from dataclasses import replace
from pathlib import Path

from hsphr.bench.calibration_warnings import matching_calibration, tested_calibration
from hsphr.bench.opening import OpenBench, bench_plan
from hsphr.errors import HsphrError
from hsphr.files.run_folder import CAPTURE
from hsphr.jobs.memory import format_cap
from hsphr.progress import show_progress
from hsphr.timeseries.durations import duration_words
from hsphr.timeseries.folder import SeriesFolder
from instrument.acquisition.sequence import CaptureSequence, begin, set_up
from instrument.acquisition.specification import CaptureSpec
from instrument.bench import Bench
from instrument.capture import Capture, open_capture
from instrument.safety import tell

RESULT_BYTES_PER_VALUE = 8  # amplitude and phase, which hardly compress
CLEARING_ROOM = 2.0  # a sample may get this many times as bright before saturation does harm


def require_space(spec: CaptureSpec, opened: OpenBench, folder: SeriesFolder) -> None:
    """A refusal, since nobody will be there when the disk fills."""
    camera = opened.devices.camera.state()
    values = len(spec.bench.optics.wavelengths_nm) * camera.shape[0] * camera.shape[1]
    each = spec.size_bytes(camera, opened.devices.slm.state()) + RESULT_BYTES_PER_VALUE * values
    wanted = folder.record.planned - folder.recorded
    free = shutil.disk_usage(folder.path).free
    if each <= free < wanted * each:  # an earlier series goes once the first is recorded
        free += folder.replaced_bytes()
    if wanted * each > free:
        fewer = f", or give --repeat {folder.recorded + free // each}" if free >= each else ""
        raise HsphrError(
            f"{wanted} time points need {format_cap(wanted * each)} with their results, and "
            f"{format_cap(free)} is free for {folder.path}. Make room, choose another disk{fewer}."
        )


def first_set_up(spec: CaptureSpec, opened: OpenBench) -> CaptureSpec:
    """Find the one exposure, and test the calibration. The light is left on."""
    calibration = matching_calibration(spec, opened.devices)
    with show_progress() as progress:
        set_up(spec, opened.devices, progress, brightening=CLEARING_ROOM)
        if calibration:
            progress("Testing the calibration", 0, 1)
            spec = replace(spec, warnings=tested_calibration(calibration, opened))
    plan = bench_plan(opened, spec.masks)
    for line in (*spec.bench.notes, *plan.lines):
        tell(line)
    for warning in (*spec.warnings, *plan.warnings):
        tell(f"Warning: {warning}")
    return spec


def lone_reference(spec: CaptureSpec, opened: OpenBench, scratch: Path) -> Capture:
    """One for all time points, taken first: an object that was put back lies elsewhere."""
    camera, path = opened.devices.camera, scratch / CAPTURE
    exposure_ms = camera.state().exposure_ms
    with show_progress() as progress:
        writer = begin(spec, opened.devices, path)
        sequence = CaptureSequence(spec, opened.devices, writer, progress)
        sequence.record_reference(opened.take_object_out)
    opened.put_object_back()
    if exposure_ms is not None:
        camera.set_exposure(exposure_ms)
    return open_capture(path)


def announce(bench: Bench, folder: SeriesFolder) -> None:
    every_s, left = folder.record.every_s, folder.record.planned - folder.recorded
    pace = "one after the other"
    if every_s:
        pace = f"every {duration_words(every_s)}, for {duration_words(every_s * (left - 1))}"
    more = " more" * bool(folder.recorded)
    tell(f"{left}{more} time points, {pace}." if left > 1 else f"One{more} time point.")
    warm_up_s = bench.light.warm_up_ms / 1000
    if bench.light.by_hand:
        tell(
            "Warning: The light is switched by hand, so it STAYS ON from the first time point to "
            "the last, and all share the first one's dark frames. To spare the sample, fit a "
            "shutter."
        )
    elif every_s and warm_up_s > every_s / 2:
        tell(
            f"Warning: At each time point the light shines for {duration_words(warm_up_s)} "
            "(warm_up_ms) before the first frame. A source that must stay warm is better left "
            'running behind a shutter (driver = "sc10").'
        )
