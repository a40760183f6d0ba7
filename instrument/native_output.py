"""Keeps what vendors' libraries print off standard output, which is for results."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

STDOUT, STDERR = 1, 2

_diverted = threading.Lock()


@contextmanager
def native_output_to_stderr() -> Iterator[None]:
    """C's `printf` goes to standard error meanwhile. Python's `print` goes where it did."""
    with ExitStack() as undo:
        if _diverted.acquire(blocking=False):
            undo.callback(_diverted.release)
            with suppress(OSError):  # a program without a console has neither stream
                _divert(undo)
        yield


def _divert(undo: ExitStack) -> None:
    _flush_c_streams()
    original = os.dup(STDOUT)
    undo.callback(os.close, original)
    if (stdout := sys.stdout) is sys.__stdout__ and stdout:
        stdout.flush()
        same_place = os.fdopen(original, "w", 1, stdout.encoding, stdout.errors, closefd=False)
        undo.enter_context(redirect_stdout(undo.enter_context(same_place)))
    os.dup2(STDERR, STDOUT)
    undo.callback(os.dup2, original, STDOUT)
    undo.callback(_flush_c_streams)


def _flush_c_streams() -> None:
    """Into a pipe or a file, C holds its output back until its buffer is full."""
    ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
