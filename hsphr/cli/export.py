from pathlib import Path
from typing import Annotated

import typer

from hsphr.cli.sample_options import Magnification
from hsphr.errors import HsphrError


def command(
    result: Annotated[
        Path, typer.Argument(help="A result, the folder of a run or a series, or a capture.")
    ],
    output: Annotated[
        Path | None,
        typer.Argument(help="Ending in .ome.tif, .npz, .mat, .h5, .hdr (ENVI) or .zarr."),
    ] = None,
    output_option: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="OUTPUT", help="The same, as an option."),
    ] = None,
    optical_path: Annotated[
        bool, typer.Option("--optical-path", help="Add a map of unwrapped optical path.")
    ] = False,
    material: Annotated[
        str | None, typer.Option(help="Add a map of thickness: a name, or a refractive index.")
    ] = None,
    medium: Annotated[str, typer.Option(help="What surrounds that material.")] = "air",
    refocus: Annotated[
        str | None,
        typer.Option(metavar="auto|MM", help="Focus on an object this far before the SLM."),
    ] = None,
    flatten: Annotated[
        bool, typer.Option("--flatten", help="Take off the tilt of the clear background.")
    ] = False,
    calibration: Annotated[
        Path | None, typer.Option(help="For a capture: use this calibration, not its own.")
    ] = None,
    magnification: Magnification = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the output.")] = False,
) -> None:
    """Write a result or a capture for other programs, in the format that OUTPUT's ending names.

    A series gets a time axis in .zarr or .ome.tif; "DIR/{name}.mat" gives a file for each.
    A capture becomes an arrays file (.npz, .mat or .h5) of frames and calibrated masks.
    """
    from hsphr.api.exporting import export

    if output and output_option:
        raise HsphrError(f"Two outputs are named, {output} and {output_option}. Give one.")
    if not (output := output or output_option):
        raise HsphrError("Say where the export goes, as in -o result.ome.tif.")
    written = export(
        result,
        output,
        optical_path=optical_path,
        material=material,
        medium=medium,
        refocus=refocus,
        flatten=flatten,
        magnification=magnification,
        calibration=calibration,
        force=force,
    )
    print(written)
