import os
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    bench: Annotated[Path, typer.Argument(metavar="BENCH.toml", help="The bench file.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="For all that the page saves. Default: measurements, beside the bench file.",
        ),
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """Align, check, calibrate and measure from a page in a browser."""
    from hsphr.views.live.session import run_live
    from instrument.safety import tell

    def ready(url: str) -> None:
        print(url, flush=True)
        print("Open that address. Ctrl-C stops, and switches the light off.", file=sys.stderr)
        if not no_browser and _at_a_desktop():
            _open_browser(url)

    status = run_live(bench, port, ready, output)
    tell("Stopped. The light is off.")
    raise typer.Exit(status)


def _at_a_desktop() -> bool:
    # Without a display, Linux would start a text browser over this terminal.
    display = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return bool(display) and sys.stdout.isatty()


def _open_browser(url: str) -> None:
    import threading
    import webbrowser

    threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
