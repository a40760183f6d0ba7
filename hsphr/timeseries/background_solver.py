"""Has time points solved by another process, which gives way to the acquisition.

A thread would share the interpreter's lock with the acquisition, and a crash with it too.
"""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue
from typing import Self

import psutil

from instrument.stopping import uninterrupted

ANSWER = "hsphr answers: "  # marks its lines among whatever a library prints
# Linux then gives the solver a tenth of a contested core: little, but it still ends on a busy one.
NICENESS = 10


@dataclass(frozen=True)
class Solved:
    index: int
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None


class BackgroundSolver:
    """Solves in the order asked. No call but the last waits, and that ends the process."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self._asked: SimpleQueue[int | None] = SimpleQueue()
        self._answers: SimpleQueue[Solved] = SimpleQueue()
        self._process: subprocess.Popen[str] | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self.waiting = 0

    def __enter__(self) -> Self:
        uninterrupted(self._thread.start)
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._asked.put(None)
        while self._thread.is_alive():  # it may be about to start a process
            if process := self._process:
                process.kill()
            uninterrupted(self._thread.join, 0.05)

    def submit(self, index: int) -> None:
        self.waiting += 1
        self._asked.put(index)

    def answers(self) -> Iterator[Solved]:
        while not self._answers.empty():
            self.waiting -= 1
            yield self._answers.get()

    def _relay(self) -> None:
        while (index := self._asked.get()) is not None and not self._closing:
            try:
                solved = self._ask(index)
            except (OSError, ValueError) as error:
                self._end_process()
                solved = Solved(index, failure=f"The solver could not be run: {error}")
            if not (self._closing and solved.failure):
                self._answers.put(solved)
        self._end_process()

    def _ask(self, index: int) -> Solved:
        if self._process is None or self._process.poll() is not None:
            self._end_process()
            self._process = _start(self._folder)
        process, last_words = self._process, ""
        print(index, file=process.stdin, flush=True)
        for line in process.stdout or ():
            if line.startswith(ANSWER):
                return Solved(index, **json.loads(line.removeprefix(ANSWER)))
            last_words = line.strip() or last_words
        cause = last_words or "The memory may have run out."
        return Solved(index, failure=f"The solver ended with code {process.wait()}. {cause}")

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            with suppress(OSError), process:  # which closes its pipes, and waits
                process.kill()


def _start(folder: Path) -> "subprocess.Popen[str]":
    """In a group of its own, so that Ctrl-C reaches only the process that guards the light."""
    flags, group = 0, None
    if sys.platform == "win32":
        flags = subprocess.BELOW_NORMAL_PRIORITY_CLASS | subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        group = 0
    # With -P and this process's own path, a user's calibration.py cannot hide our package.
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)  # noqa: PTH100
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", "hsphr.timeseries.solver_process", folder, str(os.getpid())],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | {"PYTHONPATH": path},
        errors="replace",
        creationflags=flags,
        process_group=group,
    )
    if sys.platform != "win32":
        with suppress(psutil.Error):
            psutil.Process(process.pid).nice(max(NICENESS, os.nice(0)))
    return process
