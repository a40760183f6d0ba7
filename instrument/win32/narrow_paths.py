"""Paths for libraries that read them in Windows' code page, where Python sends UTF-8.

The two agree only on ASCII, and the temporary folder has the user's name in it.
"""

import os
import tempfile
from pathlib import Path

from instrument.win32 import libraries

OPEN_TO_ALL = ("PUBLIC", "PROGRAMDATA")  # variables that name folders where anyone may write


def opens_narrowly(path: str) -> bool:
    return path.isascii() or libraries.load() is None


def narrow_scratch_place() -> Path:
    """The temporary folder, or else one that such a library can open."""
    usual = tempfile.gettempdir()
    places = (usual, *(os.environ.get(name, "") for name in OPEN_TO_ALL))
    fitting = (place for place in places if opens_narrowly(place) and os.access(place, os.W_OK))
    return Path(next(fitting, usual))
