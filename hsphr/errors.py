"""One error type for users, whichever package found the fault."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from calibration.errors import CalibrationError
from instrument.errors import InstrumentError
from reconstruct.errors import ProblemError
from reconstruct.settings import Settings


class HsphrError(Exception):
    """Something that the user can put right. The message names the cause and the cure."""

    def _render_traceback_(self) -> list[str]:
        """What IPython shows: the user's own lines and the message, without hsphr's insides."""
        from hsphr.notebook.tracebacks import short_traceback

        return short_traceback(self)


def flag(name: str) -> str:
    """The command line's name for a setting."""
    return f"--no-{name}" if name in ("ccf", "multipliers") else "--" + name.replace("_", "-")


def with_flags(text: str) -> str:
    """`reconstruct` knows no flags, and names its settings in backquotes."""
    names = "|".join(["tile_px", *(setting.name for setting in fields(Settings))])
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
