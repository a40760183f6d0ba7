from pathlib import Path
from typing import Annotated

import typer


def command(
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="DIR", help="Default: hsphr-demo, then hsphr-demo-2, ..."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier demo.")] = False,
) -> None:
    """Calibrate, acquire, reconstruct and report on a simulated bench. Needs no hardware."""
    from hsphr.demo.steps import run_demo

    print(run_demo(output, force=force))
