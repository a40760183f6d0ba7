"""When each time point is due, and the clock that a series is timed by."""

import math
import sys
import time
from collections.abc import Callable
from datetime import UTC, datetime

RECORDED_STEP_S = 0.001
# Windows does not wake a sleeping thread for a request to stop.
LONGEST_NAP_S = 0.2
# Other work is done during a wait only while this much of it is left.
CHORES_NEED_S = 0.5


def next_due_s(last_started_s: float, every_s: float) -> float:
    """The next multiple of the interval, so that a delay is never handed on.

    Multiples that have passed are given up: a burst to make up for them would show nothing new.
    """
    if not every_s:
        return last_started_s
    return (math.floor((last_started_s + RECORDED_STEP_S) / every_s) + 1) * every_s


def steady_s() -> float:
    """A clock that nobody can set, and that runs on while the computer sleeps."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.perf_counter()


class SeriesClock:
    """Seconds since the first time point began."""

    def __init__(self, elapsed_s: float = 0.0) -> None:
        self._zero_s = steady_s() - elapsed_s

    @classmethod
    def resumed(cls, last_started: str, last_started_s: float, lasted_s: float) -> "SeriesClock":
        """Only the calendar spans a restart. Should it have been set back, time still goes on."""
        since_s = (datetime.now(UTC) - datetime.fromisoformat(last_started)).total_seconds()
        return cls(last_started_s + max(since_s, lasted_s, RECORDED_STEP_S))

    def now_s(self) -> float:
        return steady_s() - self._zero_s

    def wait_until(self, due_s: float, chores: Callable[[], None]) -> None:
        while (left_s := due_s - self.now_s()) > 0:
            if left_s > CHORES_NEED_S:
                chores()
            time.sleep(min(max(due_s - self.now_s(), 0), LONGEST_NAP_S))
