"""Arrays and plain values in files that are whole or absent, and that show damage."""

import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from reconstruct.stacks import Array

VALUES = "values.json"


@contextmanager
def written_whole(path: Path) -> Iterator[IO[bytes]]:
    partial = path.with_name(path.name + ".part")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """For `json.dumps(default=...)`: NumPy's numbers as Python's."""
    return value.tolist()


def save_state(path: Path, state: dict[str, Any]) -> None:
    # NumPy's scalars are kept as they are: as Python floats they would round differently later.
    arrays = {key: v for key, v in state.items() if isinstance(v, np.ndarray | np.generic)}
    values = {key: v for key, v in state.items() if key not in arrays}
    with written_whole(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(VALUES, json.dumps(values, default=plain))
        for key, array in arrays.items():
            ending = ".npy" if isinstance(array, np.ndarray) else ".scalar"
            with archive.open(key + ending, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def load_state(path: Path) -> dict[str, Any] | None:
    """None if the file is absent or fails its checksums: that work is then done again."""
    try:
        with zipfile.ZipFile(path) as archive:
            state: dict[str, Any] = json.loads(archive.read(VALUES))
            for name in set(archive.namelist()) - {VALUES}:
                key, _, ending = name.rpartition(".")
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                state[key] = array[()] if ending == "scalar" else array
            return state
    except (FileNotFoundError, zipfile.BadZipFile, EOFError, KeyError, ValueError):
        return None


@dataclass(frozen=True)
class StoredField:
    """A tile's field as bare complex64 values, read a few rows at a time."""

    path: Path
    shape: tuple[int, ...]

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        count, height, width = self.shape
        bands, rows = range(count)[index[0]], range(height)[index[1]]
        part = np.empty((len(bands), len(rows), len(range(width)[index[2]])), np.complex64)
        with self.path.open("rb") as file:
            for plane, band in zip(part, bands, strict=True):
                file.seek((band * height + rows.start) * width * part.itemsize)
                strip = np.fromfile(file, np.complex64, len(rows) * width)
                plane[:] = strip.reshape(len(rows), width)[:, index[2]]
        return part
