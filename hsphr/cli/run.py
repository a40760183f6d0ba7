from pathlib import Path
from typing import Annotated

import typer

from hsphr.cli.sample_options import SampleName, SampleNotes


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for all three files.")
    ],
    masks: Annotated[
        int | None, typer.Option(metavar="T", help="How many, in place of the bench file's count.")
    ] = None,
    sample: SampleName = None,
    notes: SampleNotes = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from wherever an earlier run stopped.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the capture, result and report in DIR.")
    ] = False,
) -> None:
    """Acquire, reconstruct and report: DIR/capture.zarr, result.zarr and report.html.

    The calibration is tested first, as far as an object in the beam allows.
    """
    from hsphr.runs import run_bench

    print(
        *run_bench(
            bench, output, masks=masks, sample=sample, notes=notes, resume=resume, force=force
        ),
        sep="\n",
    )
