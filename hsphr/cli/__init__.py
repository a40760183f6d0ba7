"""The command line: one module a command, each importing its heavy libraries only when run."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from hsphr.cli.list_options import ListOptionsCommand
from hsphr.errors import HsphrError, user_errors

# Command name: its module here, which defines `command`.
COMMANDS: dict[str, str] = {
    "init": "init",
    "plan": "plan",
    "devices": "devices",
    "check": "check",
    "calibrate": "calibrate",
    "focus": "focus",
    "acquire": "acquire",
    "import": "import_",
    "export": "export",
    "info": "info",
    "reconstruct": "reconstruct",
    "report": "report",
    "measure": "measure",
    "live": "live",
    "run": "run",
    "demo": "demo",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(version("hsphr"))
        raise typer.Exit


def _top_level(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print it."),
    ] = False,
) -> None:
    """Acquire, calibrate and reconstruct on a lensless hyperspectral bench."""


def build_app(wanted: str | None = None) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_top_level)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        module = import_module(f"hsphr.cli.{COMMANDS[name]}")
        app.command(name, cls=ListOptionsCommand)(module.command)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        # A Windows code page cannot hold every file name.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with user_errors():
            build_app(arguments[0] if arguments else None)(arguments, prog_name="hsphr")
    except HsphrError as error:
        sys.exit(_failed(str(error)))
    except MemoryError as error:
        cure = "Check the units of the distance and the pitches, or use a part of the frame."
        sys.exit(_failed(f"There is not enough memory ({str(error) or 'it is full'}). {cure}"))
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        sys.exit(_failed(f"{place}{cause}. Check the path, its permissions and the free space."))


def _failed(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return 1
