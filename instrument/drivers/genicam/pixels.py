"""From a buffer's bytes to counts. harvesters gets padding and several packed formats wrong."""

import re
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from instrument.errors import DeviceError

Frame = NDArray[np.uint16]
Alignment = Literal["auto", "low", "high"]

# Name: bits of a value, bits on the wire. Best first: deep, then of known depth, then unpacked.
FORMATS = {
    "Mono14": (14, 16),
    "Mono12": (12, 16),
    "Mono16": (16, 16),
    "Mono14p": (14, 14),
    "Mono12p": (12, 12),
    "Mono12Packed": (12, 12),
    "Mono10": (10, 16),
    "Mono10p": (10, 10),
    "Mono10Packed": (10, 12),
    "Mono8": (8, 8),
}


def check_format(name: str) -> None:
    if name in FORMATS:
        return
    colour = re.match("Bayer|RGB|BGR|YUV|YCbCr", name, re.IGNORECASE)
    raise DeviceError(
        f"The pixel format {name} {'is a colour format' if colour else 'is not supported'}. "
        f"Use a monochrome camera, with `pixel_format` one of {', '.join(sorted(FORMATS))}."
    )


def frame_bytes(name: str, shape: tuple[int, int], padding: int) -> int:
    """Without padding, packed rows run on from one another; with it, each starts on a byte."""
    wire_bits = FORMATS[name][1]
    if padding:
        return shape[0] * (-(-shape[1] * wire_bits // 8) + padding) - padding
    return -(-shape[0] * shape[1] * wire_bits // 8)


def decode(data: NDArray[np.uint8], name: str, shape: tuple[int, int], padding: int = 0) -> Frame:
    """A new array from at least `frame_bytes` bytes; `padding` bytes follow each row."""
    rows, columns = shape if padding else (1, shape[0] * shape[1])
    row_bytes = frame_bytes(name, (1, columns), 0)
    if data.size < frame_bytes(name, shape, padding):
        raise ValueError("the buffer is too short")
    lines = np.lib.stride_tricks.as_strided(data, (rows, row_bytes), (row_bytes + padding, 1))
    value_bits, wire_bits = FORMATS[name]
    if wire_bits == 8:
        values = lines.astype(np.uint16)
    elif wire_bits == 16:
        values = lines.copy().view("<u2")
    elif name.endswith("Packed"):
        values = _unpack_pairs(_groups(lines, 3), value_bits)
    else:
        values = _unpack_stream(lines, value_bits)
    return np.ascontiguousarray(values.reshape(rows, -1)[:, :columns]).reshape(shape)


def _groups(lines: NDArray[np.uint8], size: int) -> NDArray[np.uint8]:
    if spare := -lines.shape[1] % size:
        lines = np.pad(lines, ((0, 0), (0, spare)))
    return lines.reshape(len(lines), -1, size)


def _unpack_pairs(groups: NDArray[np.uint8], bits: int) -> Frame:
    """GigE Vision's layout: two pixels' high bytes, and between them a byte of their low bits."""
    values = np.empty((*groups.shape[:2], 2), np.uint16)
    low_bits = bits - 8
    for pixel in (0, 1):
        low = (groups[..., 1] >> 4 * pixel) & (2**low_bits - 1)
        values[..., pixel] = groups[..., 2 * pixel].astype(np.uint16) << low_bits | low
    return values


def _unpack_stream(lines: NDArray[np.uint8], bits: int) -> Frame:
    """The layout of the formats in "p": one stream of bits, the least significant first."""
    groups = _groups(lines, bits // 2)  # of four pixels
    values = np.empty((*groups.shape[:2], 4), np.uint16)
    for pixel in range(4):
        first, skipped = divmod(pixel * bits, 8)
        value = groups[..., first : first + 2].view("<u2")[..., 0] >> skipped
        if skipped + bits > 16:
            value |= groups[..., first + 2].astype(np.uint16) << (16 - skipped)
        values[..., pixel] = value & (2**bits - 1)
    return values


def depth_in_use(frame: Frame) -> int:
    """The depth of a Mono16 frame, whose noise leaves only the unused low bits at zero."""
    if np.unique(frame[:256]).size < 4:
        return 16
    used = int(np.bitwise_or.reduce(frame, axis=None))
    return max(8, 17 - (used & -used).bit_length())


class Aligner:
    """Brings values of `depth` bits, at either end of 16, to the low end."""

    def __init__(self, depth: int, alignment: Alignment) -> None:
        self._depth, self._shift = depth, 16 - depth
        self._alignment = alignment
        self._stated = alignment != "auto"

    def apply(self, frame: Frame) -> Frame:
        if self._shift == 0:
            return frame
        used = int(np.bitwise_or.reduce(frame, axis=None))
        too_large, low_bits_used = used >> self._depth != 0, used % 2**self._shift != 0
        if self._alignment == "auto":
            if too_large or (not low_bits_used and frame.min() != frame.max()):
                self._alignment = "high"
            elif low_bits_used:
                self._alignment = "low"
        # Some cameras repeat the top bits in the unused ones, which fills those only when bright.
        looks_low = low_bits_used and not too_large and not self._stated
        if too_large if self._alignment == "low" else looks_low:
            raise DeviceError(
                f"The camera's values do not keep to the {self._alignment} {self._depth} of their "
                "16 bits. Set `alignment`, and for Mono16 `bit_depth`, as its manual gives them."
            )
        if self._alignment == "high":
            frame >>= self._shift
        return frame
