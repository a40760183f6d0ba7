"""One image of a series, and the numbers in the names of a series."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from reconstruct.stacks import Array


class Picture(NamedTuple):
    path: Path
    label: str  # for messages
    name: str | None  # of its own file or array; None inside a stack
    read: Callable[[], Array]  # (rows, columns), as stored
    typed: bool = False  # its file was given by name, not found in a folder


def natural_key(name: str) -> list[tuple[int, int, str]]:
    """Sorts frame_2 before frame_10, whatever the letter case."""
    return [
        (0, int(part), "") if part.isdecimal() else (1, 0, part)
        for part in re.findall(r"\d+|\D+", name.casefold())
    ]


def series_of(name: str) -> str:
    """What the members of a numbered series share: frame_* for frame_2."""
    return re.sub(r"\d+", "*", name.casefold())
