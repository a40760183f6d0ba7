"""hsphr check"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from instrument.acquisition.findings import Finding


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Also try the devices' contract, and write versions, settings, exchanges and a "
            "few small frames to this .json or .zip file. It is sent nowhere.",
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing report.")] = False,
) -> None:
    """Say whether the bench is fit to measure, and if not, why. Switches the light on."""
    from hsphr.bench.checking import as_lines, checked

    shown: list[str] = []

    def show_plan(findings: list["Finding"]) -> None:
        shown.append("\n".join(as_lines(findings)) + "\n")
        print(shown[0], end="", flush=True)

    checkup = checked(bench, report, force, True, show_plan)
    print(str(checkup).removeprefix("".join(shown)))
    if report:
        print(f"The report is in {report}.")
    if not checkup.fit:
        raise typer.Exit(1)
