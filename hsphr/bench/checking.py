"""Is a bench fit to measure, and if not, why."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike
from typing import Any

from hsphr.bench.check_report import CheckReport
from hsphr.bench.opening import BenchSource, OpenBench, bench_calibration, open_bench, read_bench
from hsphr.bench.plan_words import plan_paragraphs
from hsphr.bench.planning import bench_outlook
from hsphr.errors import HsphrError, user_errors
from hsphr.files.outputs import check_output, staged_output
from hsphr.progress import show_progress
from instrument.acquisition.findings import Finding, examine
from instrument.bench import Bench
from instrument.safety import tell
from instrument.transcript import transcribing

STEPS = 7  # the findings of a sound bench, between its plan and its calibration


@dataclass(frozen=True)
class Checkup:
    """What `check` found. Printed, it is the command's report."""

    findings: tuple[Finding, ...]  # each has a subject, a level and a message

    @property
    def fit(self) -> bool:
        return all(finding.level != "failed" for finding in self.findings)

    def __str__(self) -> str:
        verdict = f"The bench is {'' if self.fit else 'NOT '}fit to measure."
        return "\n".join([*as_lines(self.findings), verdict])


def as_lines(findings: Iterable[Finding]) -> list[str]:
    return [
        f"{'ok' if found.level == 'ok' else found.level.upper():8}{found.subject:12} "
        + found.message.replace("\n", "\n" + " " * 19)
        for found in findings
    ]


def check(
    bench: BenchSource,
    *,
    report: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = True,
) -> Checkup:
    """State the plan, then try the devices, the image, the SLM's settling and the calibration.

    Args:
        bench: The path of a bench file, or a dict of its tables.
        report: A file to write all that was seen to, however the check ends, for someone who lacks
            the bench.
        force: Replace an existing report.
        progress: Show progress on standard error.

    Returns:
        A checkup, with `fit` and `findings`; each finding has a `subject`, a `level` and a
        `message`. For a faulty bench `fit` is false. Only a faulty bench file raises.
    """
    return checked(bench, report, force, progress, _tell_plan if progress else lambda _: None)


def _tell_plan(plan: list[Finding]) -> None:
    for line in as_lines(plan):
        tell(line)


def checked(
    bench: BenchSource,
    report: str | PathLike[str] | None,
    force: bool,
    progress: bool,
    on_plan: Callable[[list[Finding]], None],
) -> Checkup:
    """`on_plan` is given the first findings before anything slow begins."""
    stated = read_bench(bench)
    findings: list[Finding] = []
    if report is None:
        _find(stated, findings, None, progress, on_plan)
        return Checkup(tuple(findings))
    output: dict[str, Any] = {"force": force, "inputs": [stated.path]}
    check_output(report, **output)
    with transcribing() as transcript:
        details = CheckReport(stated, transcript)
        try:
            _find(stated, findings, details, progress, on_plan)
        except BaseException as error:
            details.add_error(error)
            raise
        finally:
            with staged_output(report, **output) as staged:
                details.write(staged, findings)
    return Checkup(tuple(findings))


def _find(
    bench: Bench,
    findings: list[Finding],
    details: CheckReport | None,
    talk: bool,
    on_plan: Callable[[list[Finding]], None],
) -> None:
    @contextmanager
    def failure_found() -> Iterator[None]:
        try:
            with user_errors():
                yield
        except HsphrError as error:
            findings.append(Finding("devices", "failed", str(error)))
            if details:
                details.add_error(error)

    with failure_found(), open_bench(bench) as opened:
        if details:
            details.add_devices(opened)
        findings += _plan(opened)
        on_plan(list(findings))
        with show_progress(talk) as update:
            with failure_found():
                for done, finding in enumerate(examine(bench, opened.devices), 1):
                    findings.append(finding)
                    update("Checking", done, STEPS)
                findings += _calibration(opened, measurable=Checkup(tuple(findings)).fit)
            if details:
                update("Trying the contract", 0, 1)
                details.add_frames(opened)
                findings.append(details.add_contract(opened))


def _calibration(opened: OpenBench, *, measurable: bool) -> Iterator[Finding]:
    bench, devices = opened.bench, opened.devices
    try:
        with user_errors():
            calibration = bench_calibration(bench)
    except HsphrError as error:
        yield Finding("calibration", "failed", str(error))
        return
    if calibration is None:
        yield _no_calibration(bench)
    elif mismatch := calibration.mismatch(
        devices.camera.state(), devices.slm.state(), bench.optics
    ):
        yield Finding("calibration", "failed", mismatch)
    elif measurable:
        from calibration.validity import check_validity

        if opened.simulation:
            opened.simulation.object_in = False
        verdict = check_validity(calibration, devices, settle_ms=bench.slm.settle_ms)
        yield Finding("calibration", "ok" if verdict.valid else "failed", verdict.message)
    else:
        yield Finding("calibration", "warning", "It cannot be tried until the above is put right.")


def _no_calibration(bench: Bench) -> Finding:
    if bench.simulation.get("ideal"):
        return Finding("calibration", "ok", "There is none, and an ideal bench needs none.")
    lack = f"{bench.calibration} does not exist" if bench.calibration else "There is none"
    message = f"{lack}, so the typed-in values serve, untested. `hsphr calibrate` measures them."
    return Finding("calibration", "warning", message)


def _plan(opened: OpenBench) -> Iterator[Finding]:
    bench, devices = opened.bench, opened.devices
    plan = bench_outlook(bench, devices.camera.state(), devices.slm.state())
    for words in plan_paragraphs(plan):
        yield Finding("tables" if words in bench.notes else "plan", "ok", words)
    yield from (Finding("plan", "warning", warning) for warning in plan["warnings"])
