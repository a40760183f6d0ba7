"""Says so when a job turns out to take much longer than was stated."""

import time
from collections.abc import Callable

from hsphr.jobs.budget import format_duration

SETTLING_STEPS = 2  # the first also compile the kernels and read the frames
TIMED_STEPS = 2  # at the least
OVERRUN = 1.6
WORTH_SAYING_S = 10.0


class Pace:
    """The estimate is from the job's shape. A slow machine, or a fit that needs more steps than
    most, shows only on the way."""

    def __init__(
        self,
        stated_s: float,
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._stated_s, self._say, self._clock = stated_s, say, clock
        self._started = clock()
        self._mark: tuple[int, int, float] | None = None  # later tiles, steps done, and when

    def step(self, done: int, total: int, later_tiles: int) -> None:
        now = self._clock()
        if (
            self._mark is None or self._mark[0] != later_tiles or done < self._mark[1]
        ):  # or a new stage
            self._mark = (later_tiles, done, now) if done >= SETTLING_STEPS else None
        if self._mark is None or (steps := done - self._mark[1]) < TIMED_STEPS:
            return
        left_s = (now - self._mark[2]) / steps * (total - done + total * later_tiles)
        whole_s = now - self._started + left_s
        if whole_s > OVERRUN * self._stated_s and left_s > WORTH_SAYING_S:
            self._stated_s = whole_s
            self._say(
                f"This takes longer than stated. Expect about {format_duration(left_s)} more."
            )
