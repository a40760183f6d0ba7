"""Planes kept in a temporary file, for a job that streams because it cannot hold them."""

import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from reconstruct.errors import ProblemError
from reconstruct.monitor import Monitor
from reconstruct.numerics.stacks import Array, Planes, Stack, read_plane
from reconstruct.problem import Problem


class Spilled:
    """An array of zeros whose parts along the first axis are read and written one at a time.

    Not memory-mapped, since mapped pages count as resident memory.
    """

    def __init__(self, shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> None:
        self.shape, self.dtype = tuple(shape), np.dtype(dtype)
        self._part_bytes = math.prod(self.shape[1:]) * self.dtype.itemsize
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: int) -> Array:
        """A copy: to change it, assign it back."""
        part = np.zeros(self.shape[1:], self.dtype)
        with self._at(index) as file:
            file.readinto(part.data.cast("B"))  # type: ignore[attr-defined]
        return part

    def __setitem__(self, index: int, part: Array) -> None:
        part = np.ascontiguousarray(np.broadcast_to(part, self.shape[1:]), self.dtype)
        with self._at(index) as file:
            file.write(part.data.cast("B"))
            file.flush()

    @contextmanager
    def _at(self, index: int) -> Iterator[IO[bytes]]:
        start = range(len(self))[index] * self._part_bytes
        try:
            with self._lock:
                self._file.seek(start)
                yield self._file
        except OSError as error:
            raise ProblemError(
                f"Streaming needs {len(self) * self._part_bytes / 1e9:.2g} GB more in "
                f"{tempfile.gettempdir()}: {error.strerror}. Free some space there, or point TEMP "
                "or TMPDIR at a larger disk."
            ) from error


class SpillingMonitor(Monitor):
    def scratch(self, shape: tuple[int, ...], dtype: DTypeLike) -> Spilled:
        return Spilled(shape, dtype)


def ready_to_stream(problem: Problem) -> Problem:
    """With frames and masks worked out once: resampling or unpacking them outlasts a pass."""
    copies: dict[str, Any] = {
        name: _spilled(stack)
        for name in ("frames", "mask_phase_rad", "mask_amplitude", "valid")
        if (stack := getattr(problem, name)) is not None and not isinstance(stack, np.ndarray)
    }
    return replace(problem, **copies)


def _spilled(stack: Stack) -> Planes:
    planes = Spilled(stack.shape, read_plane(stack, 0).dtype)
    for index in range(len(planes)):
        planes[index] = read_plane(stack, index)
    return Planes(planes)
