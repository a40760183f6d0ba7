"""What `acquire` and `run` both take."""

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
