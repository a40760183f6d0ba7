"""PGM, with its relatives PBM and PPM. Pillow would stretch 12-bit counts to 16 bits."""

import re
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.formats.images.decoding import Decoder, ImageFile, check_image_size, read_packed

_NUMBER = rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)"
_BITMAP_HEADER = re.compile(rb"\s*P([14])" + _NUMBER * 2 + rb"\s")
_HEADER = re.compile(rb"\s*P([2356])" + _NUMBER * 3 + rb"\s")
_LONGEST_HEADER = 2**16


def open_netpbm(path: Path) -> ImageFile:
    """A binary file may hold several images, one after another."""
    size, start = path.stat().st_size, 0
    images: list[tuple[tuple[int, ...], Decoder]] = []
    with path.open("rb") as file:
        while head := file.read(_LONGEST_HEADER):
            header = _HEADER.match(head) or _BITMAP_HEADER.match(head)
            if not header:
                if images and not head.strip():
                    break
                raise ValueError(f"there is no image header at byte {start}")
            kind, columns, rows, top = [*map(int, header.groups()), 1][:4]
            check_image_size(path, rows, columns)
            shape = (rows, columns, 3) if kind in (3, 6) else (rows, columns)
            dtype = np.dtype(">u2" if top > 255 else "u1")
            start += header.end()
            length = rows * -(-columns // 8) if kind == 4 else prod(shape) * dtype.itemsize
            if kind > 3 and size - start == length + 1 and head[header.end() - 1 :][:2] == b"\r\n":
                start += 1  # a header written as text on Windows
            images.append((shape, partial(_read, path, start, kind, shape, dtype, top)))
            start += length if kind > 3 else size
            if kind > 3 and start > size:
                raise ValueError("it ends inside an image")
            file.seek(start)
    return ImageFile(path, images[0][0][:2], [decoder for _, decoder in images])


def _read(
    path: Path, start: int, kind: int, shape: tuple[int, ...], dtype: np.dtype[Any], top: int
) -> NDArray[Any]:
    pixels: NDArray[Any]
    if kind == 4:
        packed = read_packed(path, start, (shape[0], -(-shape[1] // 8)), np.uint8)
        pixels = np.unpackbits(packed, axis=1, count=shape[1])
    elif kind > 4:
        pixels = read_packed(path, start, shape, dtype)
    else:
        text = re.sub(rb"#[^\r\n]*", b"", path.read_bytes()[start:])
        numbers = re.findall(rb"\S" if kind == 1 else rb"\S+", text)
        pixels = np.array(numbers).astype(np.int64).reshape(shape)
    if pixels.min() < 0 or pixels.max() > top or top > 65535:
        raise ValueError(f"it holds {pixels.max()}, and its header allows up to {top}")
    return pixels == 0 if kind in (1, 4) else pixels.astype(dtype)  # in a PBM, 1 is black
