"""What several commands are told of the sample."""

from typing import Annotated

import typer

SampleName = Annotated[
    str | None,
    typer.Option("--sample", metavar="NAME", help="Its name, in place of the bench file's."),
]
SampleNotes = Annotated[
    str | None,
    typer.Option("--notes", metavar="TEXT", help="Notes on it, in place of the bench file's."),
]
Magnification = Annotated[
    str | None,
    typer.Option(
        "--magnification",
        metavar="M",
        help="From the object to the sensor, such as an objective's 20, in place of the stored "
        "one. Lengths, masses and --refocus are then the object's. Not the relay's of [geometry].",
    ),
]
