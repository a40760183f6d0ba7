"""The one damage to LZW data that imagecodecs (2026.3) does not notice, and may crash on.

After a Clear code the table is empty, so the next code must stand for a single byte. The decoder
trusts that, and follows any other code to memory that it never filled. A strip has a Clear every
few kilobytes, and each code's width follows from its distance to the last one.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

CLEAR, END = 256, 257
# Writers clear a full table, of 4096 entries. The decoder bears with 5120, and then gives up.
_CODES_SEARCHED = (4096, 5120)


def garbled_at(strip: bytes) -> int | None:
    """The byte at which a Clear is followed by an entry of the table, if there is one."""
    is_old_style = len(strip) > 1 and strip[0] == 0 and bool(strip[1] & 1)  # before TIFF 5
    # The four bytes from each byte on, as one number.
    words = np.ndarray(len(strip), "<u4" if is_old_style else ">u4", strip + bytes(3), strides=1)
    bit = 0
    while True:
        for count in _CODES_SEARCHED:
            codes, ends = _codes(words, bit, count, is_old_style)
            marks = np.flatnonzero((codes == CLEAR) | (codes == END))
            if len(marks):
                break
        if len(codes) and codes[0] > END:
            return bit // 8
        if not len(marks) or codes[marks[0]] == END:
            return None
        bit += int(ends[marks[0]])


def _codes(
    words: NDArray[np.uint32], bit: int, count: int, is_old_style: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Those that follow a Clear which ends at this bit, and how many bits later each ends."""
    widths, ends = _layout(is_old_style)
    count = min(count, int(np.searchsorted(ends, 8 * len(words) - bit, "right")))
    widths, ends = widths[:count], ends[:count]
    starts = ends - widths + bit
    shifts = starts & 7 if is_old_style else 32 - widths - (starts & 7)
    return (words[starts >> 3] >> shifts) & ((1 << widths) - 1), ends


@cache
def _layout(is_old_style: bool) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each code adds an entry, and codes widen as the table doubles; since TIFF 5, one early."""
    entries = END + np.arange(_CODES_SEARCHED[-1]) + (not is_old_style)
    widths = 9 + np.searchsorted([512, 1024, 2048], entries, "right")
    return widths, np.cumsum(widths)
