"""How a job ends: with its result, or with what stopped it, in words for the user."""

from collections.abc import Iterator
from contextlib import contextmanager

from hsphr.errors import HsphrError, user_errors
from hsphr.files.result import ResultRecord
from hsphr.jobs.job import Request

Outcome = tuple[Request, ResultRecord | Exception]


@contextmanager
def explained() -> Iterator[None]:
    try:
        with user_errors():
            yield
    except MemoryError as error:
        raise HsphrError(
            "The machine ran out of memory. Close other programs and run again with --resume, or "
            "start again with a smaller --memory and --force."
        ) from error
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise HsphrError(
            f"{place}{error.strerror or error}. Check the path, its permissions and the free "
            "space, then run again with --resume."
        ) from error
