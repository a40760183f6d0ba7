"""`hsphr measure`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from hsphr.cli.sample_options import Magnification
from hsphr.errors import HsphrError


def command(
    results: Annotated[
        list[Path],
        typer.Argument(
            metavar="RESULT|FOLDER...",
            help="Results, folders of a run or a series, or a folder of those.",
        ),
    ],
    roi: Annotated[
        list[int] | None,
        typer.Option(
            metavar="X Y WIDTH HEIGHT",
            help="A rectangle, as for reconstruct; repeat it for more. Default: find the objects.",
        ),
    ] = None,
    labels: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE...",
            help="Label images, ImageJ ROIs or GeoJSON: one for all, or one for each.",
        ),
    ] = None,
    material: Annotated[
        str | None, typer.Option(help="Add the volume: a name, or a refractive index.")
    ] = None,
    medium: Annotated[str, typer.Option(help="What surrounds that material.")] = "air",
    refraction_increment: Annotated[
        float, typer.Option(metavar="ML/G", help="Of the dry matter.")
    ] = 0.18,
    stains: Annotated[
        list[str] | None,
        typer.Option(metavar="TABLE...|N", help="Unmix these spectra, or N found blindly."),
    ] = None,
    maps: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Save the regions and the stains there, as images."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list of rows.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="TABLE", help="Ending in .csv or .xlsx."),
    ] = None,
    magnification: Magnification = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the table and maps.")] = False,
) -> None:
    """Measure area, absorbance, optical path, dry mass and stains: a row for each region."""
    from hsphr.quantify.api import measure
    from hsphr.quantify.tables import text_table
    from instrument.safety import tell

    roi = roi or []
    if len(roi) % 4:
        raise HsphrError("Each --roi takes four whole numbers: X Y WIDTH HEIGHT.")
    count = stains[0] if stains and len(stains) == 1 and stains[0].isdecimal() else None
    rows = measure(
        results,
        output,
        roi=[tuple(roi[start : start + 4]) for start in range(0, len(roi), 4)],
        labels=labels or None,
        material=material,
        medium=medium,
        refraction_increment=refraction_increment,
        stains=int(count) if count else stains or None,
        maps=maps,
        magnification=magnification,
        force=force,
    )
    if as_json:
        lines = ",\n".join(json.dumps(row, allow_nan=False) for row in rows)
        print(f"[\n{lines}\n]" if rows else "[]")
    elif output:
        if warned := sum(bool(row["warnings"]) for row in rows):
            tell(f"Warning: {warned} of {len(rows)} rows have warnings, in the last column.")
        print(output)
    elif rows:
        print(text_table(rows))
