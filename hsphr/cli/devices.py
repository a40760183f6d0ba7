"""hsphr devices"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    cti: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The camera's GenTL producer. Default: those on GENICAM_GENTL64_PATH.",
        ),
    ] = None,
) -> None:
    """List cameras, monitors and serial ports, as a bench file names them."""
    from instrument.drivers.discovery import describe_devices

    print(describe_devices(cti))
