"""Whether any browser has the page open.

Each page holds a connection open. A heartbeat would not do: browsers slow a hidden tab's timers to
one a minute.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

RELOAD_S = 3.0  # a page that is back within this time was not closed
MOST_COUNTED = 3  # a browser opens six connections to one server, and the buttons need some too


class OpenPages:
    def __init__(self, on_all_closed: Callable[[], None]) -> None:
        self._on_all_closed = on_all_closed
        self._lock = threading.Lock()
        self._arrivals = 0
        self.count = 0

    @property
    def ever_opened(self) -> bool:
        return self._arrivals > 0

    @contextmanager
    def one_more(self) -> Iterator[bool]:
        """Gives whether it is counted. One that is not asks again, sooner than `RELOAD_S`."""
        with self._lock:
            counted = self.count < MOST_COUNTED
            self.count += counted
            self._arrivals += counted
        try:
            yield counted
        finally:
            with self._lock:
                self.count -= counted
                was_last, arrivals = self.count == 0, self._arrivals
            if was_last:
                time.sleep(RELOAD_S)
                if self._arrivals == arrivals:
                    self._on_all_closed()
