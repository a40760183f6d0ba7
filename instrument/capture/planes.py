"""A Zarr array of images, one plain chunk each, with a journal of those that are finished.

The zarr library reads these arrays. It does not write or read them here, because it cannot sync
to disk and gives zeros for a missing chunk. The journal holds a CRC-32 for each strip of rows, so
a tile is checked without reading its whole frame, and a chunk under another's name is caught.
"""

import json
import operator
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from instrument.errors import InstrumentError
from instrument.formats import atomic

JOURNAL = "journal.txt"
STRIP_ROWS = 64
NOUNS = {"frames": "frame", "masks": "mask", "darks": "dark frame", "reference": "reference frame"}


class DamageError(InstrumentError):
    """What is on disk is not what was recorded."""


@dataclass(frozen=True, eq=False)
class Planes:
    """Images (n, y, x), read on demand and checked as they are read. Picklable."""

    folder: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    records: dict[int, dict[str, Any]] = field(repr=False)  # of the finished planes

    @classmethod
    def create(cls, folder: Path, shape: tuple[int, ...], dtype: DTypeLike) -> "Planes":
        count, height, width = map(int, shape)
        stored = np.dtype(dtype).newbyteorder("<")
        folder.mkdir(exist_ok=True)
        atomic.write_bytes(folder / JOURNAL, b"")
        atomic.write_json(folder / "zarr.json", _array_metadata([count, height, width], stored))
        atomic.sync_folder(folder.parent)
        return cls(folder, (count, height, width), stored, {})

    @classmethod
    def open(cls, folder: Path) -> "Planes":
        try:
            metadata = json.loads((folder / "zarr.json").read_bytes())
            count, height, width = map(operator.index, metadata["shape"])
            dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
            if dtype.kind not in "buifc" or min(count, height, width) < 1:
                raise ValueError("not an array of numbers")
            records = dict(_journal_entries((folder / JOURNAL).read_bytes(), count))
        except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
            raise DamageError(
                f"{folder} is damaged: its zarr.json or {JOURNAL} is missing or unreadable. "
                "Copy the whole capture folder again from its source or a backup."
            ) from error
        return cls(folder, (count, height, width), dtype, records)

    @property
    def missing(self) -> list[int]:
        return [index for index in range(len(self)) if index not in self.records]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index] for index in range(len(self)))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype=dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        """Index by a plane or a slice of planes, then by slices of rows and columns."""
        parts = index if isinstance(index, tuple) else (index,)
        planes, rows, columns = (*parts, slice(None), slice(None))[:3]
        chosen = range(len(self))[planes]
        if isinstance(chosen, int):
            return self[chosen : chosen + 1, rows, columns][0]
        row_numbers = range(self.shape[1])[rows]
        width = len(range(self.shape[2])[columns])
        region = np.empty((len(chosen), len(row_numbers), width), self.dtype)
        if region.size:
            top = min(row_numbers) // STRIP_ROWS * STRIP_ROWS
            wanted = slice(row_numbers[0] - top, None, row_numbers.step)
            for position, plane in enumerate(chosen):
                strips = self._read_strips(plane, top, max(row_numbers) + 1)
                region[position] = strips[wanted, columns][: len(row_numbers)]
        return region

    def first(self, count: int) -> "Planes":
        return Planes(self.folder, (count, *self.shape[1:]), self.dtype, self.records)

    def damaged(self) -> list[int]:
        """Read every finished plane, and list those that fail their checksums."""
        return [index for index in sorted(self.records) if not self._is_intact(index)]

    def write(
        self,
        index: int,
        plane: np.ndarray,
        facts: dict[str, Any] | None = None,
        confirm: Callable[[], None] | None = None,
    ) -> None:
        """Return once the plane, its checksums and `facts` about it are on the disk.

        `confirm` is called just before the plane counts as finished, and may raise to stop that.
        """
        if plane.shape != self.shape[1:] or not 0 <= index < len(self):
            raise ValueError(f"plane {index} of shape {plane.shape} does not fit {self.shape}")
        plane = np.ascontiguousarray(plane.astype(self.dtype, casting="same_kind", copy=False))
        record = {"index": index, **(facts or {}), "crc32": _checksums(plane)}
        atomic.write_bytes(self._chunk(index), _bytes_of(plane))
        if confirm:
            confirm()
        entry = json.dumps(record, separators=(",", ":")).encode("ascii")
        atomic.append_line(self.folder / JOURNAL, b"%08x %s" % (zlib.crc32(entry), entry))
        self.records[index] = record

    def _chunk(self, index: int) -> Path:
        return self.folder / f"c.{index}.0.0"

    def _is_intact(self, index: int) -> bool:
        try:
            self._read_strips(index, 0, self.shape[1])
        except DamageError:
            return False
        return True

    def _read_strips(self, index: int, top: int, bottom: int) -> np.ndarray:
        if index not in self.records:
            raise self._damage(index, "was never finished, or its record is lost")
        _, height, width = self.shape
        bottom = min(-(-bottom // STRIP_ROWS) * STRIP_ROWS, height)
        row_bytes = width * self.dtype.itemsize
        try:
            if self._chunk(index).stat().st_size != height * row_bytes:
                raise self._damage(index, "is damaged (its file has the wrong length)")
            strips = np.empty((bottom - top, width), self.dtype)
            with self._chunk(index).open("rb") as file:
                file.seek(top * row_bytes)
                file.readinto(_bytes_of(strips))
        except OSError as error:
            raise self._damage(index, f"is damaged ({error.strerror})") from error
        found = _checksums(strips)
        if found != self.records[index]["crc32"][top // STRIP_ROWS :][: len(found)]:
            raise self._damage(index, "is damaged (its checksum does not match)")
        return strips

    def _damage(self, index: int, fault: str) -> DamageError:
        noun = NOUNS.get(self.folder.name, f"{self.folder.name} image")
        return DamageError(
            f"{noun} {index} (counting from 0) {fault}: {self._chunk(index)}. Restore that file "
            "from a copy, or record it again with `hsphr acquire --resume`."
        )


def _bytes_of(plane: np.ndarray) -> memoryview:
    return plane.reshape(-1).view(np.uint8).data


def _checksums(plane: np.ndarray) -> list[int]:
    tops = range(0, len(plane), STRIP_ROWS)
    return [zlib.crc32(_bytes_of(plane[top : top + STRIP_ROWS])) for top in tops]


def _journal_entries(journal: bytes, count: int) -> Iterator[tuple[int, dict[str, Any]]]:
    """A torn or damaged line is passed over, which leaves its plane unfinished."""
    for line in journal.splitlines():
        checksum, _, entry = line.partition(b" ")
        if entry and checksum == b"%08x" % zlib.crc32(entry):
            record = json.loads(entry)
            if record["index"] in range(count):
                yield record["index"], record


def _array_metadata(shape: list[int], dtype: np.dtype) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [1, *shape[1:]]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": {"b": False, "c": [0, 0]}.get(dtype.kind, 0),
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "dimension_names": ["t", "y", "x"],
        "attributes": {},
    }
