"""hsphr acquire"""

from pathlib import Path
from typing import Annotated

import typer

from hsphr.cli.sample_options import SampleName, SampleNotes


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="CAPTURE.zarr", help="The capture to write.")
    ],
    masks: Annotated[
        int | None, typer.Option(metavar="T", help="How many, in place of the bench file's count.")
    ] = None,
    sample: SampleName = None,
    notes: SampleNotes = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Complete an interrupted or damaged capture.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a capture, once the new one is complete.")
    ] = False,
) -> None:
    """Record a frame for each mask, with darks and a check for drift."""
    from hsphr.bench.acquiring import acquire

    print(
        acquire(bench, output, masks=masks, sample=sample, notes=notes, resume=resume, force=force)
    )
