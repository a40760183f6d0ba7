"""One writer to a capture. The system frees the lock when its holder dies."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from instrument.errors import InstrumentError
from instrument.formats import atomic


@contextmanager
def sole_writer(capture: Path) -> Iterator[None]:
    capture = capture.resolve()
    # Beside the capture, since Windows cannot rename a folder that holds an open file.
    path = capture.with_name(f".{capture.name}.lock")
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InstrumentError(
            f"Another process is writing {capture}. Wait for it or stop it, or choose another name."
        ) from None
    try:
        yield
    finally:
        # Elsewhere it goes first, or the next writer could lock a file that is then deleted.
        if sys.platform == "win32":  # which cannot delete a file while it is open
            lock.release()
        atomic.discard(path)
        lock.release()
