"""One job to its end, with its warnings said."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsphr.files.result import ResultRecord
from hsphr.files.stored_result import read_result
from hsphr.jobs.execution import run_jobs
from hsphr.jobs.first_picture import OnFirstPicture
from hsphr.jobs.job import Request
from hsphr.jobs.options import JobOptions
from hsphr.jobs.reporter import reporter_on_stderr
from hsphr.jobs.summary import postprocessing_sentences


def run_one(
    source: Path | Mapping[str, Any],
    output: Path | None,
    options: JobOptions,
    progress: bool,
    on_first_picture: OnFirstPicture | None = None,
) -> ResultRecord:
    on_disk = output if output and output.suffix.lower() == ".zarr" else None
    with reporter_on_stderr(progress) as reporter:
        request = Request(source, output, reporter, on_first_picture)
        [(_, outcome)] = run_jobs([request], options, hold_result=on_disk is None)
        if isinstance(outcome, Exception):
            raise outcome
        for warning in outcome.warnings:
            reporter.say(f"Warning: {warning}")
        for line in postprocessing_sentences(outcome):
            reporter.say(line)
    if on_disk:
        return read_result(on_disk)
    return outcome
