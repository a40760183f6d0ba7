"""Handing tiles to Dask, which places them and runs again those of a lost worker."""

import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import closing
from typing import Any

from distributed import KilledWorker

from hsphr.errors import HsphrError
from hsphr.files.result import ResultRecord
from hsphr.jobs.cluster import Cluster
from hsphr.jobs.job import Job
from hsphr.jobs.outcome import Outcome, explained
from reconstruct.tiling.windows import sendable

POLL_S = 0.05


def dispatch(jobs: Iterator[Job], cluster: Cluster) -> Iterator[Outcome]:
    """Tiles of several jobs are in hand at once, so small inputs keep a cluster busy too."""
    with closing(_Dispatch(jobs, cluster)) as work:
        yield from work.outcomes()


class _Dispatch:
    def __init__(self, jobs: Iterator[Job], cluster: Cluster) -> None:
        self._cluster, self._jobs = cluster, jobs
        self._next = next(jobs, None)
        self._open: list[Job] = []
        self._unsent: list[tuple[Job, int, bool]] = []  # job, tile, whether workers read its input
        self._in_hand: dict[Any, tuple[Job, int]] = {}

    def outcomes(self) -> Iterator[Outcome]:
        while self._next or self._open:
            # A few more than are being solved, so that no worker waits and little piles up.
            room = len(self._in_hand) < 2 * self._cluster.slots()
            done = next((future for future in self._in_hand if future.done()), None)
            if done is not None:
                yield from self._step(self._in_hand[done][0], self._collect, done)
            elif room and self._unsent:
                yield from self._step(self._unsent[0][0], self._send)
            elif room and self._next:
                yield from self._step(self._next, self._start)
            else:
                self._wait()

    def close(self) -> None:
        for job in list(self._open):
            self._close(job)

    def _step(self, job: Job, action: Any, *arguments: Any) -> Iterator[Outcome]:
        outcome: ResultRecord | Exception
        try:
            with explained():
                action(job, *arguments)
                if job.pending:
                    return
                outcome = job.finish()
        except Exception as error:
            outcome = error
        self._close(job)
        yield job.request, outcome

    def _start(self, job: Job) -> None:
        self._open.append(job)
        self._next = next(self._jobs, None)
        readable = self._cluster.can_read(job.source)
        job.start(sends_pixels=not readable)
        if job.pending:
            self._unsent += [(job, tile, readable) for tile in job.pending]
            self._show(job)

    def _send(self, job: Job) -> None:
        _, tile, readable = self._unsent.pop(0)
        problem = sendable(job.tile_problem(tile), readable)
        future = self._cluster.submit(problem, job.settings, job.plan)
        self._in_hand[future] = (job, tile)

    def _collect(self, job: Job, future: Any) -> None:
        try:
            solution = future.result()
        except KilledWorker as error:
            raise HsphrError(
                "Several Dask workers in a row died on one tile, most likely for lack of memory. "
                "Give them more and --resume, or start again with a smaller --tile-px and --force."
            ) from error
        except CancelledError as error:
            raise HsphrError(
                "The Dask scheduler dropped the job; it may have stopped or restarted. Check that "
                "it is running, then run the same command with --resume."
            ) from error
        job.accept(self._in_hand.pop(future)[1], solution)
        future.release()
        self._show(job)

    def _close(self, job: Job) -> None:
        self._open.remove(job)
        job.close()
        self._unsent = [entry for entry in self._unsent if entry[0] is not job]
        for future in [future for future, (owner, _) in self._in_hand.items() if owner is job]:
            del self._in_hand[future]
            future.release()

    def _wait(self) -> None:
        """Until a tile is done, or for a second: workers may come and go meanwhile."""
        deadline = time.monotonic() + 1
        while time.monotonic() < deadline and not any(future.done() for future in self._in_hand):
            time.sleep(POLL_S)

    def _show(self, job: Job) -> None:
        count = job.plan.layout.count
        job.reporter.progress("Tiles done", count - len(job.pending), count)
