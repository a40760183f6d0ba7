"""The monitor of a solver that runs in this process: progress, checkpoints and the memory cap."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hsphr.errors import HsphrError
from hsphr.jobs.memory import format_cap, format_size, resident_bytes
from hsphr.jobs.spill import SpillingMonitor
from hsphr.jobs.store import load_state, save_state
from hsphr.progress import OnProgress
from reconstruct.monitor import Picture, State

CHECKPOINT_INTERVAL_S = 2.0
CHECKPOINT_TIME_SHARE = 0.02  # a slow disk or a large field gets fewer checkpoints
CHECKPOINT_BYTES_PER_S = 400e6  # as measured, with their checksums


class Watch(SpillingMonitor):
    def __init__(
        self,
        on_progress: OnProgress,
        checkpoint: Path | None,
        cap_bytes: int | None,
        on_picture: Callable[[Picture], None] = lambda _: None,
        last_fit: Path | None = None,
    ) -> None:
        self._on_picture, self._last_fit = on_picture, last_fit
        self._on_progress, self._path, self._cap_bytes = on_progress, checkpoint, cap_bytes
        self._started = time.monotonic()
        self._due = self._started + CHECKPOINT_INTERVAL_S

    def progress(self, stage: str, done: int, total: int) -> None:
        self._on_progress(stage, done, total)
        if self._cap_bytes and (held := resident_bytes()) > self._cap_bytes:
            raise HsphrError(
                f"Stopped at {format_size(held)} of memory, which is more than was expected and "
                f"than --memory allows ({format_cap(self._cap_bytes)}). Give a larger --memory "
                "with --resume, or a smaller --tile-px with --force."
            )

    def note(self, text: str) -> None:
        logging.getLogger("hsphr").warning("Note: %s", text)

    def first_picture(self, picture: Picture) -> None:
        self._on_picture(picture)

    def restore(self) -> State | None:
        return load_state(self._path) if self._path else None

    def checkpoint(self, state: Callable[[], State]) -> None:
        start = time.monotonic()
        if not self._path or start < self._due:
            return
        contents = state()
        size = sum(getattr(value, "nbytes", 0) for value in contents.values())
        if size / CHECKPOINT_BYTES_PER_S > CHECKPOINT_TIME_SHARE * (start - self._started):
            return  # too little work has been done to be worth this much writing
        save_state(self._path, contents, durable=False)
        spent = time.monotonic() - start
        self._due = start + max(CHECKPOINT_INTERVAL_S, spent / CHECKPOINT_TIME_SHARE)

    def earlier_fit(self) -> State | None:
        return load_state(self._last_fit) if self._last_fit else None

    def keep_fit(self, state: Callable[[], State]) -> None:
        if self._last_fit:
            with suppress(OSError):  # it only saves time, and must not cost a result
                self._last_fit.parent.mkdir(exist_ok=True)
                save_state(self._last_fit, state(), durable=False)
