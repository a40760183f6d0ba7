"""What stand-ins share: a thread that plays the device, a plug, and faults.

A stand-in sits below a driver's library, at the far end of a pseudo-terminal or a socket. It serves
this process and others alike, so it outlives a program that is killed. They need Linux or macOS.
"""

import select
import tempfile
import threading
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, ClassVar, Self

from simulators.faults import Faults

IDLE_S = 0.02


class StandIn(ABC):
    """Runs from `__enter__` to `__exit__`, which raises whatever went wrong in its thread."""

    FAULTS: ClassVar[tuple[str, ...]]

    def __init__(self, faults: Faults | None) -> None:
        self.faults = faults or Faults()
        self.plugged = False
        self._lock = threading.RLock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=type(self).__name__, daemon=True)
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        self._temporary = tempfile.TemporaryDirectory(prefix="hsphr-")
        self._folder = Path(self._temporary.name)
        self.replug()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._thread.join()
        self.unplug()
        self._temporary.cleanup()
        if self._failure:
            raise self._failure

    def unplug(self) -> None:
        with self._lock:
            if self.plugged:
                self.plugged = False
                self._disconnect()

    def replug(self) -> None:
        """Be there again, under the same name."""
        with self._lock:
            if not self.plugged:
                self._connect()
                self.plugged = True

    @abstractmethod
    def _connect(self) -> None: ...

    @abstractmethod
    def _disconnect(self) -> None: ...

    @abstractmethod
    def _inputs(self) -> list[Any]:
        """The descriptors to wait on."""

    @abstractmethod
    def _serve(self, ready: Any) -> None: ...

    def _tick(self) -> float:
        """Do what is due by the clock, and return the seconds until more is."""
        return IDLE_S

    def _draw_fault(self) -> str | None:
        fault = self.faults.draw(self.FAULTS)
        if fault == "unplug":
            self.unplug()
        return fault

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                self._step()
        except Exception as error:
            self._failure = error
            self.unplug()

    def _step(self) -> None:
        with self._lock:
            wait_s = min(max(self._tick(), 0), IDLE_S)
            inputs = self._inputs() if self.plugged else []
        with suppress(OSError, ValueError):  # unplugged meanwhile
            select.select(inputs, [], [], wait_s)
        with self._lock:
            if self.plugged and (ready := select.select(self._inputs(), [], [], 0)[0]):
                self._serve(ready[0])
