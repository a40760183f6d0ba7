"""Plain threads over kernels that release the GIL."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import TypeVar

from threadpoolctl import threadpool_limits

from reconstruct.errors import ProblemError

T = TypeVar("T")

# For one fit. Its threads wait for each other at every frame, so more cores go to other tiles.
MOST_THREADS = 8
# Waking a thread costs about as much as a plain operation on this many numbers.
LEAST_SAMPLES_PER_THREAD = 200_000
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def default_threads() -> int:
    """For one fit."""
    return min(usable_cores(), MOST_THREADS)


def usable_cores() -> int:
    stated = os.environ.get("HSPHR_THREADS", "").strip()
    if not stated:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return cores or 1
    if not stated.isdecimal() or int(stated) < 1:
        raise ProblemError(f"HSPHR_THREADS is {stated!r}. Set it to 1 or more, or remove it.")
    return int(stated)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads. It starts only as many
    as are busy at once."""
    return ThreadPoolExecutor(1024, thread_name_prefix="hsphr")


@contextmanager
def cancelled_by(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C reaches only the main thread. Work on this one ends when it next shares some out."""
    token = _stop.set(stop)
    try:
        yield
    finally:
        _stop.reset(token)


class _OneBlasThread:
    """The matrices here are thin, and BLAS threads that spin would starve ours.

    The limit is the whole process's, so the first fit to come sets it and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = threadpool_limits(1, "blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


one_blas_thread = _OneBlasThread()


def in_parallel(work: Callable[[int], T], count: int) -> list[T]:
    """`work(0)` to `work(count - 1)`, each on a thread of its own, the first on this one."""
    if (stop := _stop.get()) and stop.is_set():
        raise CancelledError
    others = [_pool(os.getpid()).submit(work, index) for index in range(1, count)]
    try:
        first = work(0)
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def shared_out(work: Callable[[int], T], count: int, samples: int, threads: int) -> list[T]:
    """`work(0)` to `work(count - 1)`, each on that many samples, in as many runs as pay."""
    runs = max(min(threads, count, count * samples // LEAST_SAMPLES_PER_THREAD), 1)

    def run(index: int) -> list[T]:
        return [work(item) for item in range(count * index // runs, count * (index + 1) // runs)]

    return [result for results in in_parallel(run, runs) for result in results]
