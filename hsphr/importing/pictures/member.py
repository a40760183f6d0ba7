"""One image of a series."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from reconstruct.numerics.stacks import Array


class Picture(NamedTuple):
    path: Path
    label: str  # for messages
    name: str | None  # of its own file or array; None inside a stack
    read: Callable[[], Array]  # (rows, columns), as stored
    typed: bool = False  # its file was given by name, not found in a folder
