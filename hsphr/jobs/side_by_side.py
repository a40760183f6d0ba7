"""Several tiles at once, on threads of this process: the kernels release Python's lock.

Whatever concerns the user or the job's files is left to the calling thread, which alone hears
Ctrl-C.
"""

import queue
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import partial
from typing import TypeVar

from instrument.stopping import stop_if_asked
from reconstruct.numerics.threads import cancelled_by, one_blas_thread

T = TypeVar("T")
Relay = Callable[[Callable[[], object]], None]  # has the calling thread make a call, soon

POLL_S = 0.1  # on Windows, Ctrl-C does not end a wait that has no limit


def directly(call: Callable[[], object]) -> None:
    """The relay of work that is on the calling thread itself."""
    call()


def side_by_side(
    tiles: Iterable[int],
    count: int,
    solve: Callable[[int, Relay], T],
    accept: Callable[[int, T], None],
) -> None:
    """At most `count` are being solved, or wait to be accepted. The first error ends them all."""
    calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
    stop, waiting, running = threading.Event(), list(tiles), set[int]()

    def relay(call: Callable[[], object]) -> None:
        if stop.is_set():
            raise CancelledError
        calls.put(call)

    def work(tile: int) -> T:
        with cancelled_by(stop):
            return solve(tile, relay)

    def collect(tile: int, task: Future[T]) -> None:
        running.remove(tile)
        accept(tile, task.result())

    def start(tile: int) -> None:
        running.add(tile)
        task = pool.submit(work, tile)
        task.add_done_callback(lambda done: calls.put(partial(collect, tile, done)))

    with one_blas_thread, ThreadPoolExecutor(count, "hsphr-tile") as pool:
        try:
            while waiting or running:
                while waiting and len(running) < count:
                    start(waiting.pop(0))
                try:
                    calls.get(timeout=POLL_S)()
                except queue.Empty:
                    stop_if_asked()
        finally:
            stop.set()
