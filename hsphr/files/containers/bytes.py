"""Any range of bytes of a plain or a deflated part of a file, in little memory.

Nothing is memory-mapped, since mapped pages count as resident memory.
"""

import zlib
from bisect import bisect_right
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from hsphr.errors import HsphrError

BLOCK_BYTES = 2**22
_INPUT_BYTES = 2**15
_MOST_BOOKMARKS = 256


def damaged(path: Path, cause: object) -> HsphrError:
    return HsphrError(f"{path} is damaged or truncated ({cause}). Save or copy it again.")


@dataclass
class PlainBytes:
    path: Path
    start: int
    size: int
    crc32: int | None = None  # None: there is no checksum, or it has been checked

    def read(self, file: BinaryIO, offset: int, count: int) -> bytes:
        file.seek(self.start + offset)
        data = file.read(count) if offset + count <= self.size else b""
        if len(data) != count:
            raise damaged(self.path, "it ends inside an array")
        return data

    def verify(self, file: BinaryIO) -> None:
        expected = self.crc32  # another thread may finish first, and clear it
        if expected is None:
            return
        found = 0
        for offset in range(0, self.size, BLOCK_BYTES):
            block = self.read(file, offset, min(BLOCK_BYTES, self.size - offset))
            found = zlib.crc32(block, found)
        if found != expected:
            raise damaged(self.path, "an array's checksum is wrong")
        self.crc32 = None


class _Bookmark(NamedTuple):
    inflated: int
    consumed: int
    inflater: Any  # copied before use, so that threads can share it


@dataclass
class DeflatedBytes(PlainBytes):
    """Keeps the decompressor's state at intervals, so a read starts near where it is wanted."""

    zlib_header: bool = False
    _end_checked: bool = False
    _bookmarks: list[_Bookmark] = field(default_factory=list, repr=False)
    _latest: _Bookmark | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_bookmarks": [], "_latest": None}

    def read(self, file: BinaryIO, offset: int, count: int) -> bytes:
        data = self._inflate(file, offset, count)[0] if offset + count <= self.size else b""
        if len(data) != count:
            raise damaged(self.path, "it ends inside an array")
        return data

    def verify(self, file: BinaryIO) -> None:
        super().verify(file)
        if self.zlib_header and not self._end_checked:
            _, ended = self._inflate(file, self.size, 8)  # zlib checks its own sum at the end
            if not ended:
                raise damaged(self.path, "a compressed array has no end")
            self._end_checked = True

    def _inflate(self, file: BinaryIO, offset: int, count: int) -> tuple[bytes, bool]:
        """Also whether the stream has ended."""
        position, consumed, inflater = self._nearest(offset)
        inflater, parts, end = inflater.copy(), [], offset + count
        spacing = max(2**20, self.size // _MOST_BOOKMARKS)
        while position < end and not inflater.eof:
            file.seek(self.start + consumed)
            packed = file.read(_INPUT_BYTES)
            try:
                part = inflater.decompress(packed, min(BLOCK_BYTES, end - position))
            except zlib.error as error:
                raise damaged(self.path, error) from error
            if not packed and not part:
                break
            if position + len(part) > offset:
                parts.append(part[max(offset - position, 0) :])
            position += len(part)
            consumed += len(packed) - len(inflater.unconsumed_tail)
            if position >= self._bookmarks[-1].inflated + spacing:
                self._bookmarks.append(_Bookmark(position, consumed, inflater.copy()))
        self._latest = _Bookmark(position, consumed, inflater)
        return b"".join(parts), inflater.eof

    def _nearest(self, offset: int) -> _Bookmark:
        if not self._bookmarks:
            self._bookmarks = [_Bookmark(0, 0, zlib.decompressobj(15 if self.zlib_header else -15))]
        index = bisect_right(self._bookmarks, offset, key=lambda mark: mark.inflated)
        before, latest = self._bookmarks[index - 1], self._latest
        return latest if latest and before.inflated < latest.inflated <= offset else before
