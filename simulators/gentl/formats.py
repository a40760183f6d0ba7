"""Pixel formats as a camera puts them on the wire, written without the driver's code."""

import numpy as np
from numpy.typing import NDArray

# Name: its number in the Pixel Format Naming Convention, and the bits of a value.
FORMATS = {
    "Mono8": (0x01080001, 8),
    "Mono10": (0x01100003, 10),
    "Mono10Packed": (0x010C0004, 10),
    "Mono10p": (0x010A0046, 10),
    "Mono12": (0x01100005, 12),
    "Mono12Packed": (0x010C0006, 12),
    "Mono12p": (0x010C0047, 12),
    "Mono14": (0x01100025, 14),
    "Mono14p": (0x010E0104, 14),
    "Mono16": (0x01100007, 16),
    "BayerRG8": (0x01080009, 8),
    "Mono12g24IDS": (0x40000010, 12),  # stands for any vendor's own; it cannot be encoded
}


def payload_size(name: str, shape: tuple[int, int], padding: int) -> int:
    bits = FORMATS[name][0] >> 16 & 0xFF  # a format's number holds its bits on the wire
    if padding:
        return shape[0] * ((shape[1] * bits + 7) // 8 + padding)
    return (shape[0] * shape[1] * bits + 7) // 8


def encode(values: NDArray[np.uint16], name: str, padding: int = 0) -> bytes:
    if not padding:
        return _encode_run(values.ravel(), name)
    return b"".join(_encode_run(row, name) + b"\xee" * padding for row in values)


def _encode_run(values: NDArray[np.uint16], name: str) -> bytes:
    bits = FORMATS[name][1]
    if name.endswith("Packed"):
        first, second = np.resize(values, (-(-values.size // 2), 2)).T
        extra, low = bits - 8, 2 ** (bits - 8) - 1
        triples = np.stack([first >> extra, first & low | (second & low) << 4, second >> extra], 1)
        return triples.astype(np.uint8).tobytes()[: (3 * values.size + 1) // 2]
    if name.endswith("p"):
        stream = (values[:, None] >> np.arange(bits, dtype=np.uint16) & 1).astype(np.uint8)
        return np.packbits(stream, bitorder="little").tobytes()
    return values.astype("u1" if bits == 8 else "<u2", copy=False).tobytes()
