"""Ctrl-C and other requests to stop become exceptions, but only where one does no harm."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from types import FrameType
from typing import Any, Self, TypeVar

from instrument.observing import observer

T = TypeVar("T")

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
# Further Ctrl-Cs wait this long, so that an impatient hand cannot cut the switching off short.
DEAF_AFTER_SIGNAL_S = 0.5
DEAF_WHILE_CLOSING_S = 10.0
STOP_POLL_S = 0.05

# Signals are handled in the main thread, so that thread's `waiting` is the one that they see.
_postponed = threading.local()


class StopAsked(KeyboardInterrupt):
    """The observer's stop. It unwinds as Ctrl-C does, so it keeps all that Ctrl-C keeps."""


def stop_if_asked() -> None:
    """Long work calls this often, and never on its way to switching the light off."""
    if (someone := observer()) and someone.wants_stop:
        raise StopAsked


def wait_unless_stopped(seconds: float) -> None:
    while observer() and seconds > STOP_POLL_S:
        stop_if_asked()
        time.sleep(STOP_POLL_S)
        seconds -= STOP_POLL_S
    time.sleep(seconds)


class StopSignals:
    """Turns each request to stop into an exception, and holds them back while devices close."""

    def __init__(self) -> None:
        self._deaf_until = 0.0
        self._held: int | None = None

    def hold(self) -> None:
        self._deaf_until = time.monotonic() + DEAF_WHILE_CLOSING_S

    @contextmanager
    def installed(self) -> Iterator[None]:
        previous: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)):
                # A signal that is ignored, as under nohup, stays ignored.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        if self._held is not None:
            raise _stop_for(self._held)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if time.monotonic() < self._deaf_until:
            self._held = number
            return
        self._deaf_until = time.monotonic() + DEAF_AFTER_SIGNAL_S
        # Only the first waits, so that a disk or a window that hangs can still be left.
        if getattr(_postponed, "waiting", None) == []:
            _postponed.waiting.append(number)
        else:
            raise _stop_for(number)


def _stop_for(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)


def uninterrupted(call: Callable[..., T], *arguments: Any) -> T:
    """A stop that arrives during the call is raised after it."""
    waiting: list[int] = []
    outer = getattr(_postponed, "waiting", None)
    try:
        _postponed.waiting = waiting
        return call(*arguments)
    finally:
        _postponed.waiting = outer
        if waiting:
            raise _stop_for(waiting[0])


class WorkerThreads:
    """Threads for use while the light is on.

    An exception that strikes inside `threading` can leave one of its locks held. The program then
    hangs instead of putting the light out, so no stop is raised in there.
    """

    def __init__(self, count: int) -> None:
        self._pool = ThreadPoolExecutor(count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.finish()

    def start(self, work: Callable[..., T], *arguments: Any) -> Callable[..., T]:
        """Returns a function that waits for the result, for at most any seconds given."""
        task: Future[T] = uninterrupted(self._pool.submit, work, *arguments)
        return partial(uninterrupted, task.result)

    def finish(self) -> None:
        uninterrupted(self._pool.shutdown)
