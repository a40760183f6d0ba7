from pathlib import Path
from typing import Annotated

import typer


def command(
    result: Annotated[Path, typer.Argument(help="A result: .zarr, .npz, .mat or .h5.")],
    output: Annotated[
        Path, typer.Argument(help="Ending in .ome.tif, .npz, .mat, .h5, .hdr (ENVI) or .zarr.")
    ],
    optical_path: Annotated[
        bool, typer.Option("--optical-path", help="Add a map of unwrapped optical path.")
    ] = False,
    material: Annotated[
        str | None, typer.Option(help="Add a map of thickness: a name, or a refractive index.")
    ] = None,
    medium: Annotated[str, typer.Option(help="What surrounds that material.")] = "air",
    force: Annotated[bool, typer.Option("--force", help="Replace the output.")] = False,
) -> None:
    """Write a result for other programs, in the format that OUTPUT's ending names."""
    from hsphr.files.exports import export

    export(result, output, optical_path=optical_path, material=material, medium=medium, force=force)
    print(output)
