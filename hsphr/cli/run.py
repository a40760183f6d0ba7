from pathlib import Path
from typing import Annotated, Any

import typer

from hsphr.cli.sample_options import SampleName, SampleNotes


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="The folder for all it writes.")
    ],
    masks: Annotated[
        int | None, typer.Option(metavar="T", help="How many, in place of the bench file's count.")
    ] = None,
    sample: SampleName = None,
    notes: SampleNotes = None,
    repeat: Annotated[
        int | None, typer.Option(metavar="N", help="Record a series of N time points.")
    ] = None,
    every: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From one's start to the next's: 30s, 2.5min, 1h30m."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from wherever an earlier run stopped.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the captures, results and report in DIR.")
    ] = False,
) -> None:
    """Acquire, reconstruct and report: DIR/capture.zarr, result.zarr and report.html.

    The calibration is tested first, as far as an object in the beam allows. With --repeat, each
    time point has a folder of its own, DIR/t0000 and on, and the light is off between them.
    """
    from hsphr.files.run_folder import is_series
    from hsphr.views.report.page import write_report

    options: dict[str, Any] = {"masks": masks, "sample": sample, "notes": notes}
    if repeat is not None or every is not None or (resume and is_series(output)):
        from hsphr.timeseries.running import run_series

        written = run_series(
            bench,
            output,
            write_report,
            repeat=repeat,
            every=every,
            resume=resume,
            force=force,
            **options,
        )
    else:
        from hsphr.bench.runs import run_bench

        written = run_bench(bench, output, write_report, resume=resume, force=force, **options)
    print(*written, sep="\n")
