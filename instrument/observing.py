"""Lets someone follow the work, answer its questions and stop it, away from the terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Protocol


class Observer(Protocol):
    """Called by the thread that does the work. The terminal is still told everything."""

    @property
    def wants_stop(self) -> bool: ...

    def hear(self, message: str) -> None: ...

    def see_progress(self, stage: str, done: int, total: int) -> None: ...

    def see_light(self, on: bool | None) -> None:
        """None: it is being switched, or that has failed."""

    def see_alarm(self, cause: str) -> None:
        """The light may be on, and cannot be switched off."""

    def confirms(self, request: str, word: str, timeout_s: float) -> bool: ...


_observer: ContextVar[Observer | None] = ContextVar("observer", default=None)


def observer() -> Observer | None:
    return _observer.get()


@contextmanager
def observed_by(someone: Observer) -> Iterator[None]:
    """For the work of this thread."""
    before = _observer.set(someone)
    try:
        yield
    finally:
        _observer.reset(before)
