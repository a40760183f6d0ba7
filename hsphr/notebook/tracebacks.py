"""An error that the user can put right, as a notebook shows it."""

import re
import traceback
from itertools import takewhile

from hsphr.errors import HsphrError

# Flags that messages offer as the cure, and that are switches of the Python functions too.
SWITCHES = ("force", "resume")


def short_traceback(error: HsphrError) -> list[str]:
    frames = list(traceback.walk_tb(error.__traceback__))
    packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames]
    outside = takewhile(lambda pair: pair[1] != "hsphr", zip(frames, packages, strict=True))
    own = [frame for frame, package in outside if package not in ("IPython", "contextlib")]
    lines = [entry.rstrip() for entry in traceback.StackSummary.extract(iter(own)).format()]
    lines.append(f"HsphrError: {error}")
    named = [name for name in SWITCHES if re.search(rf"--{name}\b", str(error))]
    return lines + [f"In Python, --{name} is {name}=True." for name in named]
