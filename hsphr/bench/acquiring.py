"""From a bench file to a capture."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path

from hsphr.bench.calibration_warnings import (
    matching_calibration,
    missing_calibration,
    tested_calibration,
)
from hsphr.bench.opening import (
    BenchSource,
    OpenBench,
    bench_calibration,
    bench_plan,
    open_bench,
    read_bench,
    with_plan_warnings,
)
from hsphr.bench.sample_naming import named, renamed_on_resume, sample_so_far
from hsphr.errors import HsphrError, user_errors
from hsphr.files.capture_warnings import is_about_calibration
from hsphr.files.outputs import check_output, replace_output, stored_kind
from hsphr.files.run_folder import CAPTURE
from hsphr.files.series import is_time_point
from hsphr.progress import show_progress
from instrument.acquisition.sequence import CaptureSequence, begin, set_up
from instrument.acquisition.specification import CaptureSpec
from instrument.bench import Bench
from instrument.bench.schema import MOST_MASKS, Sample
from instrument.capture import Capture, CaptureWriter, open_capture
from instrument.capture.lock import sole_writer
from instrument.errors import InstrumentError
from instrument.formats import atomic
from instrument.planning import masks_needed
from instrument.safety import require_permission, tell


@user_errors()
def acquire(
    bench: BenchSource,
    output: str | PathLike[str],
    *,
    masks: int | None = None,
    sample: str | None = None,
    notes: str | None = None,
    resume: bool = False,
    force: bool = False,
    progress: bool = True,
) -> Path:
    """Record a capture: one frame for each mask. However it ends, the light is switched off.

    Args:
        bench: The path of a bench file, or a dict of its tables.
        output: Where the capture goes, ending in .zarr.
        masks: How many masks to show, in place of the bench file's number.
        sample: The sample's name, in place of the bench file's.
        notes: Text to keep with the capture, in place of the bench file's.
        resume: Complete an interrupted capture, and record damaged frames again. If there is
            nothing to resume, start afresh.
        force: Replace an existing capture, once the new one is complete.
        progress: Show progress on standard error. Warnings go there in any case.

    Returns:
        The capture's path.
    """
    return record_capture(
        bench,
        output,
        masks=masks,
        sample=sample,
        notes=notes,
        resume=resume,
        force=force,
        progress=progress,
    )


@user_errors()
def record_capture(
    bench: BenchSource,
    output: str | PathLike[str],
    *,
    masks: int | None,
    resume: bool,
    force: bool,
    sample: str | None = None,
    notes: str | None = None,
    progress: bool = True,
    test_calibration: bool = False,
) -> Path:
    """`acquire`, which can first try the calibration on a few frames of its own."""
    stated = read_bench(bench)
    job = capture_spec(stated, masks, named(stated.sample, sample, notes))
    check_output(output, force=True, inputs=[stated.path], kind="capture")
    target = Path(output).resolve()
    if target.name == CAPTURE and is_time_point(target.parent):
        raise HsphrError(
            f"{output} is a time point of a series, and frames of another moment must not join "
            "it. `hsphr run --resume` on the series' folder records an unfinished one anew."
        )
    told: tuple[str, ...] = ()
    with sole_writer(target):
        earlier = _earlier_capture(target) if resume else None
        if earlier:
            job.require_same_bench(earlier.description, earlier.path)
            job = _same_count(job, earlier, masks)
            begun = sample_so_far(earlier.description, stated.sample)
            job = replace(
                job,
                sample=renamed_on_resume(begun, sample, notes, earlier.path),
                warnings=tuple(filter(is_about_calibration, earlier.description.warnings)),
            )
            place = earlier.path
        else:
            place = _fresh_place(target, force)
        if not (earlier and earlier.complete and not earlier.damaged()):
            require_permission(stated)
            with open_bench(stated) as opened:
                told = _record(job, opened, place, earlier, progress, test_calibration)
                # Inside the block, so that a light that will not go off cannot hold it back.
                _put_in_place(place, target)
        else:
            _put_in_place(place, target)
            if notes is not None and job.sample != earlier.description.sample:
                tell(f"Warning: {output} was complete already, so it keeps the notes that it had.")
    for warning in open_capture(target).description.warnings:
        if warning not in told:
            tell(f"Warning: {warning}")
    return Path(output)


def capture_spec(bench: Bench, masks: int | None, sample: Sample) -> CaptureSpec:
    if masks is not None and not (isinstance(masks, Integral) and 1 <= masks <= MOST_MASKS):
        raise HsphrError(f"--masks is {masks}. Give a whole number from 1 to {MOST_MASKS}.")
    count = int(masks or bench.masks.count or masks_needed(bench.optics))
    calibration = bench_calibration(bench)
    if calibration is None:
        return CaptureSpec(bench, count, sample, warnings=missing_calibration(bench))
    return CaptureSpec(bench, count, sample, *calibration.pack())


def _same_count(job: CaptureSpec, earlier: Capture, asked: int | None) -> CaptureSpec:
    planned = len(earlier.frames)
    if asked not in (None, planned):
        raise HsphrError(
            f"{earlier.path} was begun with {planned} masks, not {asked}. Leave --masks out to "
            "resume it, or start a new capture."
        )
    return replace(job, masks=planned)


def _replacement(target: Path) -> Path:
    """Where a capture grows while the one that it is to replace stays whole."""
    return target.with_name(f"{target.name}.unfinished")


def _earlier_capture(target: Path) -> Capture | None:
    """The latest one begun under this name."""
    found = [path for path in (target, _replacement(target)) if stored_kind(path) == "capture"]
    captures = []
    for path in found:
        try:
            captures.append(open_capture(path))
        except InstrumentError:
            # An unreadable capture may be the very reason for its replacement.
            if path == found[-1]:
                raise
    return max(captures, key=lambda capture: capture.description.created, default=None)


def _fresh_place(target: Path, force: bool) -> Path:
    if stored_kind(target) != "capture":
        return target
    if force:
        return check_output(_replacement(target), force=True, kind="capture")
    cure = "Choose another name, or replace it with --force."
    with suppress(InstrumentError):
        if not open_capture(target).complete:
            cure = "It is unfinished: complete it with --resume, or replace it with --force."
    raise HsphrError(f"{target} exists already. {cure}")


def _clear(place: Path) -> None:
    """A fresh place holds nothing, an empty folder, or a replacement that was abandoned."""
    if place.suffix == ".unfinished" and stored_kind(place) == "capture":
        atomic.remove(place)
    elif place.exists():
        atomic.remove_empty_folder(place)


def _put_in_place(place: Path, target: Path) -> None:
    if place != target:
        replace_output(place, target)


def _record(
    job: CaptureSpec,
    opened: OpenBench,
    place: Path,
    earlier: Capture | None,
    talk: bool,
    test_calibration: bool,
) -> tuple[str, ...]:
    """Returns the warnings that were told before the first frame."""
    devices = opened.devices
    calibration = matching_calibration(job, devices)
    with show_progress(talk) as progress:
        if earlier:
            job = with_plan_warnings(job, opened)
            writer = CaptureWriter(earlier)
            writer.forget_damaged()
            recording = CaptureSequence(job, devices, writer, progress)
            recording.restore()
        else:
            set_up(job, devices, progress)
            if calibration and test_calibration:
                progress("Testing the calibration", 0, 1)
                with _explained_stop(place, None):
                    job = replace(job, warnings=tested_calibration(calibration, opened))
                progress("Testing the calibration", 1, 1)
            job = with_plan_warnings(job, opened)
            _announce(job, opened, place, talk)
            with _explained_stop(place, None):
                _clear(place)
                writer = begin(job, devices, place)
            recording = CaptureSequence(job, devices, writer, progress)
        with _explained_stop(place, writer):
            camera = recording.complete(opened.take_object_out).description.camera
    if camera and camera.retried_frames:
        tell(f"Warning: lost or incomplete frames were taken again: {camera.retried_frames}.")
    return () if earlier else job.warnings


def _announce(job: CaptureSpec, opened: OpenBench, place: Path, talk: bool) -> None:
    bench, devices = job.bench, opened.devices
    if talk:
        for line in (*bench.notes, *bench_plan(opened, job.masks).lines):
            tell(line)
    warnings = list(job.warnings)
    needed = job.size_bytes(devices.camera.state(), devices.slm.state())
    free = shutil.disk_usage(place.parent).free
    if needed > free:
        warnings.append(
            f"The capture needs {needed / 1e6:.3g} MB, and {free / 1e6:.3g} MB are free. When the "
            "disk fills, make room and go on with --resume."
        )
    for warning in warnings:
        tell(f"Warning: {warning}")


@contextmanager
def _explained_stop(place: Path, writer: CaptureWriter | None) -> Iterator[None]:
    """Whatever stops a recording, say what is safe and how to go on."""

    def state() -> str:
        if writer is None:
            return "Nothing was recorded."
        frames = writer.arrays["frames"]
        return (
            f"{len(frames.records)} of {len(frames)} frames are safe in {place}. To complete it, "
            "give the same command with --resume."
        )

    try:
        yield
    except InstrumentError as error:
        raise HsphrError(f"{error}\n{state()}") from error
    except OSError as error:
        raise HsphrError(
            f"{place} could not be written: {error.strerror or error}. Make room on the disk, or "
            f"connect it again.\n{state()}"
        ) from error
    except (KeyboardInterrupt, SystemExit):
        tell(f"Stopped. {state()}")
        raise
