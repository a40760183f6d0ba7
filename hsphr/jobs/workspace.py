"""The folder OUT.unfinished, which holds a job's finished tiles and its last checkpoint."""

import json
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from hsphr.errors import HsphrError
from hsphr.jobs.store import StoredField, load_state, plain, save_state
from instrument.formats import atomic
from reconstruct.solution import Fit, Solution

KIND = "unfinished hsphr reconstruction"
RECORD, LOCK = "job.json", "job.lock"


def workspace_of(output: Path) -> Path:
    return output.with_name(output.name + ".unfinished")


class Workspace:
    """Locked from construction until `close`, so that two processes never share a job."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        if folder.exists() and not self._is_ours():
            raise HsphrError(
                f"{folder} is in the way: a running job keeps its state under that name, and this "
                "is something else. Move it, or choose another output."
            )
        folder.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(folder / LOCK, timeout=0)
        try:
            self._lock.acquire()
        except Timeout:
            raise HsphrError(
                f"Another process is working on {folder}. Wait for it, or choose another output."
            ) from None

    def _is_ours(self) -> bool:
        if not self.folder.is_dir():
            return False
        names = {entry.name for entry in self.folder.iterdir()}
        return names <= {LOCK, RECORD + atomic.PARTIAL} or self.record() is not None

    def record(self) -> dict[str, Any] | None:
        """What job this is; None before one has started."""
        try:
            record = json.loads((self.folder / RECORD).read_text(encoding="utf-8"))
        except (FileNotFoundError, ValueError):
            return None
        return record if isinstance(record, dict) and record.get("kind") == KIND else None

    def write_record(self, record: dict[str, Any]) -> None:
        text = json.dumps({"kind": KIND, **record}, default=plain)
        atomic.write_bytes(self.folder / RECORD, text.encode())

    def has_progress(self) -> bool:
        return any(self.folder.glob("*.state"))

    def clear(self) -> None:
        """Forget all progress. The record stays, so the folder is known as ours at any moment."""
        for pattern in ("*.state", "*.field", "*.png", f"*{atomic.PARTIAL}"):
            for file in list(self.folder.glob(pattern)):
                atomic.remove(file)

    def close(self) -> None:
        """Release the folder, and remove it unless it holds work worth resuming."""
        keep = self.has_progress()
        if not keep:
            self.clear()
            atomic.remove(self.folder / RECORD)
        self._lock.release()
        if not keep:
            atomic.discard(self.folder)

    def checkpoint_path(self, name: int | str) -> Path:
        return self.folder / f"checkpoint-{name}.state"

    def save_tile(self, tile: int, solution: Solution) -> None:
        field = np.ascontiguousarray(solution.field, np.complex64)
        atomic.write_bytes(self._tile_path(tile, "field"), field.data)
        state = {
            "shape": field.shape,
            "crc32": zlib.crc32(field.data),
            "fit": asdict(solution.fit),
            "measured": solution.measured,
            "predicted": solution.predicted,
        }
        save_state(self._tile_path(tile, "state"), state)
        atomic.remove(self.checkpoint_path(tile))

    def has_tile(self, tile: int) -> bool:
        """Whether the tile is finished, and still as it was written."""
        state = load_state(self._tile_path(tile, "state"))
        if state is None or not self._tile_path(tile, "field").exists():
            return False
        crc32 = 0
        with self._tile_path(tile, "field").open("rb") as file:
            while block := file.read(2**22):
                crc32 = zlib.crc32(block, crc32)
        return bool(crc32 == state["crc32"])

    def load_tile(self, tile: int, frames: bool) -> tuple[StoredField, Fit, tuple[Any, ...]]:
        """The field, still on disk; its fit; and, if wanted, the measured and predicted frame."""
        state = load_state(self._tile_path(tile, "state"))
        if state is None:
            raise HsphrError(
                f"A finished tile has gone from {self.folder}. Run the same command with --resume."
            )
        field = StoredField(self._tile_path(tile, "field"), tuple(state["shape"]))
        return field, Fit(**state["fit"]), (state["measured"], state["predicted"]) if frames else ()

    def _tile_path(self, tile: int, ending: str) -> Path:
        return self.folder / f"tile-{tile}.{ending}"
