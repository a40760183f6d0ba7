"""`hsphr info`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

_LONGEST_LIST = 12


def command(
    file: Annotated[Path, typer.Argument(help="Any file or folder that hsphr reads.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what is understood of a capture, result, series, bench file, calibration or table."""
    from hsphr.views.info import file_info, refuse_damaged

    facts = file_info(file)
    print(json.dumps(facts, indent=2) if as_json else "\n".join(_lines(facts)))
    refuse_damaged(file, facts)


def _lines(facts: dict[str, Any], indent: str = "") -> Iterator[str]:
    for key, value in facts.items():
        if value in (None, "", [], {}):
            continue
        if isinstance(value, dict):
            yield f"{indent}{_shown(key)}:"
            yield from _lines(value, indent + "  ")
        elif isinstance(value, list) and isinstance(value[0], str):
            yield f"{indent}{_shown(key)}:"
            yield from (f"{indent}  - {_shown(item)}" for item in value)
        elif key == "time_points":
            yield f"{indent}{key}:"
            yield from (f"{indent}  {line}" for line in _table(value))
        else:
            yield f"{indent}{_shown(key)}: {_shown(value)}"


def _table(rows: list[dict[str, Any]]) -> Iterator[str]:
    """Warnings are only counted, since they follow."""
    cells = [list(rows[0]), *([_cell(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for line in cells:
        yield "  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.3f}"
    return "-" if value is None else _shown(len(value) if isinstance(value, list) else value)


def _shown(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, list):
        if len(value) > _LONGEST_LIST:
            return f"{_shown(value[:3])}, ..., {_shown(value[-1])} ({len(value)} values)"
        return ", ".join(map(_shown, value))
    # A note from someone else's file must not steer the terminal.
    return "".join(mark if mark.isprintable() else repr(mark)[1:-1] for mark in str(value))
