"""Writing, replacing and deleting files: whole or not at all, through a kill or a power cut.

On Windows a virus scanner or an indexer opens each new file for a moment, and until it lets go
the file, and the folder above it, can be neither renamed nor deleted. Every step here waits for
that. So does a Windows share that is mounted elsewhere, so no system is exempt.
"""

import errno
import json
import os
import secrets
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypeVar

T = TypeVar("T")

PARTIAL = ".partial"  # ends the name of a file while it is being written
# Five seconds in all: a scanner reads the whole of a file, and a frame may be 100 MB.
PAUSES_S = (0.01, 0.02, 0.07, 0.1, 0.3, 0.5, 1.0, 1.0, 1.0, 1.0)
ERROR_DIR_NOT_EMPTY = 145  # Windows keeps a deleted file's name until its last reader has left


@contextmanager
def atomic_write(path: Path, *, sync: bool = True) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` if the block ends well.

    Without `sync`, which waits for the disk, it outlives a kill but maybe not a power cut.
    """
    partial = path.with_name(path.name + PARTIAL)
    try:
        with partial.open("wb") as file:
            yield file
            if sync:
                _flush(file)
        replace(partial, path, sync=sync)
    except BaseException:
        discard(partial)
        raise


def write_bytes(path: Path, data: bytes | memoryview) -> None:
    with atomic_write(path) as file:
        file.write(data)


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_bytes(path, json.dumps(document, indent=1, allow_nan=False).encode("ascii"))


def append_line(path: Path, line: bytes) -> None:
    with _outlasting_locks(lambda: path.open("ab")) as file:
        # The leading newline ends any line that an earlier run left torn.
        file.write(b"\n" + line)
        _flush(file)


def replace(source: Path, target: Path, *, sync: bool = True) -> None:
    _outlasting_locks(lambda: source.replace(target))
    if sync:
        sync_folder(target.parent)


def replace_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """Move each finished file or folder onto its target: all of them, or none."""
    for new, _ in moves:
        if new.is_file():
            _sync_file(new)
    if len(moves) == 1 and moves[0][0].is_file():
        replace(*moves[0])
        return
    # A folder, or a set of files, cannot be swapped in one step: set the old ones aside first.
    mark = f".old-{secrets.token_hex(4)}"
    aside = [(old, old.with_name(old.name + mark)) for _, old in moves if os.path.lexists(old)]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in (*aside, *moves):
            replace(source, target, sync=False)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            replace(target, source, sync=False)
        raise
    for folder in {target.parent for _, target in moves}:
        sync_folder(folder)
    for _, old in aside:
        discard(old)


def remove(path: Path) -> None:
    """Delete a file, a link or a whole folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, onerror=_delete_again)
    else:
        _outlasting_locks(lambda: path.unlink(missing_ok=True))


def _delete_again(step: Callable[..., Any], name: str, failure: Any) -> None:
    """Each entry gets the whole wait, since a scanner holds one file after another."""
    if step not in (os.unlink, os.rmdir):
        raise failure[1]
    with suppress(FileNotFoundError):
        _outlasting_locks(lambda: step(name))


def remove_empty_folder(path: Path) -> None:
    _outlasting_locks(path.rmdir)


def discard(path: Path) -> None:
    """As `remove`, for leftovers whose staying must not fail the work or hide its error."""
    with suppress(OSError):
        remove(path)


@contextmanager
def scratch_folder(place: Path | None = None) -> Iterator[Path]:
    """By default in the system's temporary folder. Its removal cannot fail the work done in it."""
    # Not mkdtemp, which on Windows takes a refusal for a name in use, 2**31 times over.
    folder = (place or Path(tempfile.gettempdir())) / f"hsphr-{secrets.token_hex(4)}"
    folder.mkdir(mode=0o700)
    try:
        yield folder
    finally:
        discard(folder)


def sync_folder(folder: Path) -> None:
    if sys.platform == "win32":  # which cannot open a folder, and journals its names itself
        return
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # a drop box may be written to but not read
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def _sync_file(path: Path) -> None:
    with _outlasting_locks(lambda: path.open("rb+")) as file:
        _flush(file)


def _flush(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())


def _outlasting_locks(step: Callable[[], T]) -> T:
    for pause_s in PAUSES_S:
        try:
            return step()
        except OSError as error:
            if not _may_be_a_lock(error):
                raise
        time.sleep(pause_s)
    return step()


def _may_be_a_lock(error: OSError) -> bool:
    return (
        isinstance(error, PermissionError)
        or error.errno == errno.EBUSY
        or getattr(error, "winerror", None) == ERROR_DIR_NOT_EMPTY
    )
