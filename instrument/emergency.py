"""Puts the light out in the few seconds left when the system is about to end or freeze hsphr."""

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from instrument.devices import LightSource
from instrument.safety import switch_off

# The thread that opened the bench has the first try, since some libraries serve no other.
OWN_THREAD_S = 0.5


class EmergencyStop:
    """Made by the thread that opens the bench, and called by any other."""

    def __init__(self) -> None:
        self.cause: str | None = None
        self.light: LightSource | None = None  # once it is open, unless a hand switches it
        self.light_is_out = threading.Event()  # or has been given up, with a warning
        self._is_closing = threading.Lock()
        self._can_interrupt = threading.current_thread() is threading.main_thread()

    def __call__(self, cause: str, allowed_s: float) -> None:
        deadline = time.monotonic() + allowed_s
        if self.cause is None:
            # First, so that no frame from after this counts, and the light does not come back.
            self.cause = cause
            if self._can_interrupt:
                _thread.interrupt_main(signal.SIGTERM)
            if not self.light_is_out.wait(OWN_THREAD_S):
                # That thread is deep in an exposure, a vendor's library or a question to the user.
                threading.Thread(target=self._put_out, daemon=True).start()
        self.light_is_out.wait(deadline - time.monotonic())
        if self._is_closing.acquire(timeout=max(deadline - time.monotonic(), 0)):
            self._is_closing.release()

    @contextmanager
    def closing(self) -> Iterator[None]:
        """Once the light is out. The system is kept waiting, as closing may stop other sources."""
        with self._is_closing:
            self.light_is_out.set()
            yield

    def _put_out(self) -> None:
        if self.light is not None:
            switch_off(self.light)
            self.light_is_out.set()
