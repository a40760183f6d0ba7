"""What the page's buttons do: each calls what its command calls."""

import shutil
import traceback
from contextlib import suppress
from pathlib import Path

from calibration.stored import arrays_path, load_calibration, save_calibration
from hsphr.bench import calibrating, checking, runs
from hsphr.bench.opening import OBJECT_OUT_TIMEOUT_S, read_bench
from hsphr.errors import HsphrError
from hsphr.files.outputs import check_output, staged_output
from hsphr.files.run_folder import CAPTURE, RESULT
from hsphr.files.stored_result import read_result
from hsphr.jobs.first_picture import OnFirstPicture
from hsphr.jobs.memory import release_memory
from hsphr.jobs.outcome import explained
from hsphr.views.calibration_words import figures_of
from hsphr.views.live.logbook import CALIBRATION, REPLACED
from hsphr.views.live.result_picture import result_picture
from hsphr.views.live.rough_picture import RoughPicture
from hsphr.views.live.shared_state import Conclusion, SharedState, Work
from hsphr.views.report import accuracy
from hsphr.views.report.calibration import beside
from hsphr.views.report.page import write_report
from hsphr.views.report.text import typeset
from instrument.asking import operator_confirms
from instrument.capture import open_capture
from instrument.errors import InstrumentError
from instrument.safety import require_permission, tell
from instrument.stopping import StopAsked, stop_if_asked
from reconstruct.numerics.stacks import Array

WARNING = "Warning: "
UNFORESEEN = (
    "hsphr met a fault of its own, which the terminal describes. What was recorded is safe."
)


def carry_out(work: Work, shared: SharedState) -> None:
    """Whatever goes wrong, the page goes on. Only Ctrl-C and its like get through."""
    try:
        with explained():
            stop_if_asked()
            conclusion = work(shared)
    except StopAsked:
        conclusion = Conclusion("stopped", "Stopped.")
    except HsphrError as error:
        tell(f"Error: {error}")
        conclusion = Conclusion("failed", str(error))
    except Exception:
        traceback.print_exc()
        conclusion = Conclusion("failed", UNFORESEEN)
    if folder := shared.folder_in_use:
        _add_entry(conclusion, folder, shared)
    _add_warnings_told(conclusion, shared)
    release_memory()
    shared.conclude(conclusion)


def _add_entry(conclusion: Conclusion, folder: Path, shared: SharedState) -> None:
    entry = shared.logbook.entry(folder)
    if entry is None:
        with suppress(OSError):
            folder.rmdir()  # only if it is empty
        if conclusion.level == "stopped":
            conclusion.text += " Nothing was saved or changed."
        return
    conclusion.entry = entry.id
    conclusion.rows[:0] = [("warning", "", warning) for warning in entry.warnings]
    if entry.state == "unfinished" and conclusion.level == "stopped":
        conclusion.text += f" {entry.detail} Go on takes it up from there."
    elif entry.state == "unfinished" and "Go on" not in shared.worded(conclusion.text):
        conclusion.text += "\nOnce that is put right, press Go on."
    elif entry.state == "refused":
        conclusion.text += "\nThe bench's calibration is unchanged."


def _add_warnings_told(conclusion: Conclusion, shared: SharedState) -> None:
    """Some, such as the plan's, are told on the way and are in no file."""
    assert shared.activity
    shown = {shared.worded(words) for _, _, words in conclusion.rows}
    told = (
        line.removeprefix(WARNING) for line in shared.activity.lines if line.startswith(WARNING)
    )
    conclusion.rows += [("warning", "", line) for line in dict.fromkeys(told) if line not in shown]
    if conclusion.level == "ok" and any(level == "warning" for level, _, _ in conclusion.rows):
        conclusion.level = "warning"


def check(shared: SharedState) -> Conclusion:
    checkup = checking.check(shared.bench)
    rows = [(str(found.level), found.subject, found.message) for found in checkup.findings]
    verdict = str(checkup).splitlines()[-1]
    return Conclusion("ok" if checkup.fit else "failed", verdict, rows)


def calibrate(shared: SharedState) -> Conclusion:
    """Into a folder of its own, so that the bench's calibration changes only for a good one."""
    bench = read_bench(shared.bench)
    if bench.calibration is None:
        raise HsphrError(
            f'{bench.path.name} names no calibration. Add calibration = "calibration.json" as its '
            "first line, then calibrate again."
        )
    check_output(bench.calibration, force=True, inputs=[bench.path])
    require_permission(bench)
    shared.see_progress("Waiting for you", 0, 0)
    if not operator_confirms("Take the object out of the beam", "out", OBJECT_OUT_TIMEOUT_S):
        raise HsphrError("Nobody confirmed that the object is out, so nothing was changed.")
    shared.see_progress("Opening the devices", 0, 0)
    shared.folder_in_use = shared.logbook.new_calibration()
    made = shared.folder_in_use / CALIBRATION
    try:
        summary = calibrating.from_bench(shared.bench, made, beside, caller_installs=True)
        figures = typeset(figures_of(summary))
    except StopAsked:
        if not made.exists():
            raise
        figures = {}  # it came too late, while the page was being drawn
    finally:
        # Also if the light would not go off afterwards.
        kept = _put_to_use(made, bench.calibration) if made.exists() else None
    tell(f"The calibration is in use, as {bench.calibration}.")
    text = "The bench is calibrated. Put the sample in."
    if kept:
        text += f" The calibration before this one is kept in {kept}."
    return Conclusion("ok", text, [("", *figure) for figure in figures.items()])


def _put_to_use(made: Path, named: Path) -> Path | None:
    """Returns the folder that keeps the calibration which was there, if there was one."""
    kept, page = made.parent / REPLACED, named.with_suffix(".html")
    earlier = [path for path in (named, arrays_path(named), page) if path.is_file()]
    for path in earlier:
        kept.mkdir(exist_ok=True)
        shutil.copy2(path, kept)
    calibration = load_calibration(made)
    with staged_output(named, force=True) as staged:
        save_calibration(calibration, staged)
    if page in earlier:  # `hsphr calibrate` left it, and it is now out of date
        with suppress(StopAsked):
            beside.write_accepted(calibration, named)
    return kept if earlier else None


def measure(shared: SharedState, sample: str, notes: str) -> Conclusion:
    """A name or notes left empty are the bench file's."""
    name = sample.strip() or read_bench(shared.bench).sample.name
    shared.folder_in_use = folder = shared.logbook.new_measurement(name)
    runs.run_bench(
        shared.bench,
        folder,
        write_report,
        sample=name,
        notes=notes.strip() or None,
        on_first_picture=_showing_on(shared, folder),
    )
    return _measured(shared, folder)


def go_on(shared: SharedState, folder: Path) -> Conclusion:
    shared.folder_in_use, show = folder, _showing_on(shared, folder)
    if _is_recorded(folder):  # so the bench may have been calibrated or changed since
        runs.finish_run(folder, write_report, resume=True, force=False, on_first_picture=show)
    else:
        runs.run_bench(shared.bench, folder, write_report, resume=True, on_first_picture=show)
    return _measured(shared, folder)


def _measured(shared: SharedState, folder: Path) -> Conclusion:
    conclusion = Conclusion("ok", f"The measurement is finished, and saved in {folder}.")
    with suppress(StopAsked):  # it comes too late: all is saved
        result = read_result(folder / RESULT)
        conclusion.rows = [("", *figure) for figure in accuracy.figures(result).items()]
        shared.result_picture, conclusion.has_picture = result_picture(result), True
    return conclusion


def _is_recorded(folder: Path) -> bool:
    try:
        capture = open_capture(folder / CAPTURE)
    except InstrumentError:
        return False
    return capture.complete and not capture.damaged()


def _showing_on(shared: SharedState, folder: Path) -> OnFirstPicture:
    picture: RoughPicture | None = None

    def show(field: Array, wavelengths_nm: Array, origin_px: tuple[int, int]) -> None:
        nonlocal picture
        if picture is None:
            _, height, width = open_capture(folder / CAPTURE).frames.shape
            picture = RoughPicture((height, width))
        shared.show_rough(picture.add(field, origin_px), float(wavelengths_nm[len(field) // 2]))

    return show
