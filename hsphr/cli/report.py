from pathlib import Path
from typing import Annotated

import typer

from hsphr.cli.sample_options import Magnification


def command(
    result: Annotated[
        Path,
        typer.Argument(
            metavar="RESULT", help="A result, a run's or a series' folder, or a calibration."
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The report, ending in .html.")],
    material: Annotated[
        str | None,
        typer.Option(help="Show thickness too: a name such as bk7, or a refractive index."),
    ] = None,
    medium: Annotated[str, typer.Option(help="What surrounds the material.")] = "air",
    magnification: Magnification = None,
    all_cells: Annotated[
        bool,
        typer.Option("--all-cells", help="Measure every cell, and not only the topmost 200."),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing report.")] = False,
) -> None:
    """Write a result, a series or a calibration as one web page that works offline."""
    from hsphr.views.report.page import write_report

    print(
        write_report(
            result,
            output,
            material=material,
            medium=medium,
            magnification=magnification,
            all_cells=all_cells,
            force=force,
        )
    )
