"""One error type for users, whichever package found the fault."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import takewhile

from calibration.errors import CalibrationError
from instrument.errors import InstrumentError
from reconstruct.errors import ProblemError
from reconstruct.settings import Settings

# Flags that messages offer as the cure, and that are switches of the Python functions too.
SWITCHES = ("force", "resume")


class HsphrError(Exception):
    """Something that the user can put right. The message names the cause and the cure."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows: the user's own lines and the message, without hsphr's insides."""
        frames = list(traceback.walk_tb(self.__traceback__))
        packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame, _ in frames]
        outside = takewhile(lambda pair: pair[1] != "hsphr", zip(frames, packages, strict=True))
        own = [frame for frame, package in outside if package not in ("IPython", "contextlib")]
        lines = [entry.rstrip() for entry in traceback.StackSummary.extract(iter(own)).format()]
        lines.append(f"HsphrError: {self}")
        named = [name for name in SWITCHES if re.search(rf"--{name}\b", str(self))]
        return lines + [f"In Python, --{name} is {name}=True." for name in named]


def flag(name: str) -> str:
    """The command line's name for a setting."""
    return f"--no-{name}" if name in ("ccf", "multipliers") else "--" + name.replace("_", "-")


def with_flags(text: str) -> str:
    """`reconstruct` knows no flags, and names its settings in backquotes."""
    names = "|".join(["tile_px", "upsample", *(setting.name for setting in fields(Settings))])
    return re.sub(f"`({names})`", lambda found: flag(found[1]), text)


@contextmanager
def user_errors() -> Iterator[None]:
    """Raise the inner packages' errors as `HsphrError`. Also works as a decorator."""
    try:
        yield
    except ProblemError as error:
        raise HsphrError(with_flags(str(error))) from error
    except (CalibrationError, InstrumentError) as error:
        raise HsphrError(str(error)) from error
