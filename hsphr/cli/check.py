"""hsphr check"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
) -> None:
    """Say whether the bench is fit to measure, and if not, why. Switches the light on."""
    from hsphr.checking import check

    checkup = check(bench)
    print(checkup)
    if not checkup.fit:
        raise typer.Exit(1)
