"""Arrays and plain values in files that are whole or absent, and that show damage."""

import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from hsphr.jobs.spill import Spilled
from instrument.formats.atomic import atomic_write
from reconstruct.numerics.stacks import Array

VALUES = "values.json"


def plain(value: Any) -> Any:
    """For `json.dumps(default=...)`: NumPy's numbers as Python's."""
    return value.tolist()


def save_state(path: Path, state: dict[str, Any], durable: bool = True) -> None:
    endings = {key: ending for key, value in state.items() if (ending := _ending(value))}
    values = {key: value for key, value in state.items() if key not in endings}
    with atomic_write(path, sync=durable) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(VALUES, json.dumps(values, default=plain))
        for key, ending in endings.items():
            with archive.open(f"{key}.{ending}", "w", force_zip64=True) as member:
                _write_member(member, state[key])


def load_state(path: Path) -> dict[str, Any] | None:
    """None if the file is absent or fails its checksums: that work is then done again."""
    try:
        with zipfile.ZipFile(path) as archive:
            state: dict[str, Any] = json.loads(archive.read(VALUES))
            for name in set(archive.namelist()) - {VALUES}:
                key, _, ending = name.rpartition(".")
                with archive.open(name) as member:
                    state[key] = _read_member(member, ending)
            return state
    except (FileNotFoundError, zipfile.BadZipFile, EOFError, KeyError, ValueError, TokenError):
        return None


def _ending(value: Any) -> str | None:
    # NumPy's scalars are kept as they are: as Python floats they would round differently later.
    kinds = {"npy": np.ndarray, "scalar": np.generic, "spilled": Spilled}
    return next((ending for ending, kind in kinds.items() if isinstance(value, kind)), None)


def _write_member(member: IO[bytes], value: Any) -> None:
    if isinstance(value, Spilled):
        _write_member(member, len(value))
        for index in range(len(value)):
            _write_member(member, value[index])
    else:
        np.lib.format.write_array(member, np.asarray(value), allow_pickle=False)


def _read_member(member: IO[bytes], ending: str = "npy") -> Any:
    array = np.lib.format.read_array(member, allow_pickle=False)
    if ending != "spilled":
        return array[()] if ending == "scalar" else array
    count, first = int(array), _read_member(member)
    spilled = Spilled((count, *first.shape), first.dtype)
    spilled[0] = first
    for index in range(1, count):
        spilled[index] = _read_member(member)
    return spilled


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
