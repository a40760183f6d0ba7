"""A version 5 MAT-file, which everything reads; 7.3 only for a field too large for that.

SciPy writes all but the field, which it would need whole in memory, twice. It cannot write 7.3.
"""

import struct
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hsphr.files.containers.mat_files import COMPLEX_FLAG, HEADER_BYTES, MATRIX
from hsphr.files.result import ResultRecord
from hsphr.files.writers.contents import STRIP_ROWS, ExportContents
from reconstruct.numerics.stacks import Array

LARGEST_VERSION_5_BYTES = 2**31 - 2**10
TILE_BYTES = 2**25
_INT8, _INT32, _UINT32, _SINGLE = 1, 5, 6, 7  # types of element
_SINGLE_CLASS = 7


def write(contents: ExportContents, path: Path) -> None:
    if 8 * prod(contents.result.shape) > LARGEST_VERSION_5_BYTES:
        _write_version_73(contents, path)
        return
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, contents.variables())
        _append_field(contents.result, file)


def _tiles(result: ResultRecord) -> Iterator[tuple[int, int, Array]]:
    """Left, top and (x, y, band) values: in MATLAB's layout the band varies fastest."""
    bands, height, width = result.shape
    side = STRIP_ROWS
    while side > 1 and 8 * bands * side**2 > TILE_BYTES:
        side //= 2
    for left in range(0, width, side):
        for top in range(0, height, side):
            tile = result.read(rows=slice(top, top + side), columns=slice(left, left + side))
            yield left, top, tile.T


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _append_field(result: ResultRecord, file: BinaryIO) -> None:
    bands, height, _ = result.shape
    part_bytes = 4 * prod(result.shape)
    part_span = 8 + part_bytes + -part_bytes % 8
    header = (
        _element(_UINT32, struct.pack("=II", COMPLEX_FLAG | _SINGLE_CLASS, 0))
        + _element(_INT32, struct.pack("=3i", *result.shape))
        + _element(_INT8, b"field")
    )
    file.write(struct.pack("=II", MATRIX, len(header) + 2 * part_span) + header)
    starts = (file.tell(), file.tell() + part_span)
    file.truncate(starts[1] + part_span)
    for start in starts:
        file.seek(start)
        file.write(struct.pack("=II", _SINGLE, part_bytes))
    for left, top, tile in _tiles(result):
        for start, part in zip(starts, (tile.real, tile.imag), strict=True):
            for x, column in enumerate(part, start=left):
                file.seek(start + 8 + 4 * bands * (x * height + top))
                file.write(column.tobytes())


def _write_version_73(contents: ExportContents, path: Path) -> None:
    import h5py

    pair = np.dtype([("real", np.float32), ("imag", np.float32)])
    with h5py.File(path, "w", userblock_size=512) as file:
        field = file.create_dataset("field", contents.result.shape[::-1], pair)
        field.attrs["MATLAB_class"] = np.bytes_("single")
        for left, top, tile in _tiles(contents.result):
            region = np.s_[left : left + tile.shape[0], top : top + tile.shape[1]]
            field[region] = np.ascontiguousarray(tile).view(pair)
        for name, value in contents.variables().items():
            _store_version_73(file, name, value)
    with path.open("r+b") as raw:
        title = b"MATLAB 7.3 MAT-file, written by hsphr. HDF5 schema 1.00 ."
        raw.write(title.ljust(HEADER_BYTES - 12) + bytes(8) + b"\x00\x02IM")


def _store_version_73(file: Any, name: str, value: Any) -> None:
    if isinstance(value, str):
        file[name] = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
        file[name].attrs["MATLAB_int_decode"] = np.int32(2)
        matlab_class = "char"
    else:
        file[name] = np.atleast_2d(value).T
        matlab_class = "single" if file[name].dtype == np.float32 else "double"
    file[name].attrs["MATLAB_class"] = np.bytes_(matlab_class)
