"""Paths as a user lists them."""

import glob
import re
from collections.abc import Iterable
from pathlib import Path


def expanded(inputs: Iterable[Path]) -> list[Path]:
    """Windows shells leave wildcards to the program. What matches nothing stays as it is."""
    paths: list[Path] = []
    for path in inputs:
        # They know no brackets either, which are common in names.
        patterns = [] if path.exists() else [str(path).replace("[", "[[]"), str(path)]
        matches = next(filter(None, map(glob.glob, patterns)), [])
        paths += in_natural_order(map(Path, matches)) or [path]
    return paths


def in_natural_order(paths: Iterable[Path]) -> list[Path]:
    """As a file manager lists them: slide 2 before slide 10."""

    def key(path: Path) -> list[object]:
        parts = re.split(r"([0-9]+)", str(path).casefold())
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    return sorted(sorted(paths), key=key)
