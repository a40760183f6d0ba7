"""One error type for users, whichever package found the fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from calibration.errors import CalibrationError
from instrument.errors import InstrumentError
from reconstruct.errors import ProblemError


class HsphrError(Exception):
    """Something that the user can put right. The message names the cause and the cure."""


@contextmanager
def user_errors() -> Iterator[None]:
    """Raise the inner packages' errors as `HsphrError`. Also works as a decorator."""
    try:
        yield
    except (CalibrationError, InstrumentError, ProblemError) as error:
        raise HsphrError(str(error)) from error
