"""Memory and threads for tracing. Neither changes a frame by a single bit."""

import os
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from numpy.typing import NDArray

Item = TypeVar("Item")
Answer = TypeVar("Answer")

CACHE_BYTES = 600e6
STRIP_POINTS = 2**15  # a strip and its temporaries stay in a core's own cache
LEAST_THREADED_POINTS = 2**17  # on a smaller grid, threads mostly wait for the interpreter
MOST_POINTS_AT_ONCE = 2**25  # over all threads; a point takes about 30 bytes while it is traced


def strips(shape: tuple[int, ...]) -> list[slice]:
    rows = 8 * max(STRIP_POINTS // shape[1] // 8, 1)  # scipy transforms several rows as one vector
    return [slice(top, top + rows) for top in range(0, shape[0], rows)]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(
    work: Callable[[Item], Answer], items: Sequence[Item], points: int
) -> Iterator[Answer]:
    """`map`, on threads if each item's grid of that many `points` is worth it."""
    threads = min(cores(), len(items), MOST_POINTS_AT_ONCE // points)
    if threads < 2 or points < LEAST_THREADED_POINTS:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(threads) as pool:
        begun: deque[Future[Answer]] = deque()
        for item in items:
            begun.append(pool.submit(work, item))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


class PlaneCache:
    """What is the same for every frame, as far as it fits.

    Each frame asks for the same planes in turn, so dropping the oldest would drop the next one
    wanted. Only planes that neither this frame nor the last has used make room.
    """

    def __init__(self) -> None:
        self._planes: dict[Hashable, NDArray[Any]] = {}
        self._last_used: dict[Hashable, int] = {}
        self._frame, self._lock = 0, threading.Lock()

    def begin_frame(self) -> None:
        self._frame += 1

    def get(self, key: Hashable, make: Callable[[], NDArray[Any]]) -> NDArray[Any]:
        with self._lock:
            if key in self._planes:
                self._last_used[key] = self._frame
                return self._planes[key]
        plane = make()
        with self._lock:
            room = CACHE_BYTES - sum(kept.nbytes for kept in self._planes.values())
            for old, frame in sorted(self._last_used.items(), key=lambda entry: entry[1]):
                if room < plane.nbytes and frame < self._frame - 1:
                    room += self._planes.pop(old).nbytes
                    del self._last_used[old]
            if room >= plane.nbytes:
                self._planes[key], self._last_used[key] = plane, self._frame
        return plane
