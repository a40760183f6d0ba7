"""Writes that survive a kill or a power cut: whole or not at all, and on the disk at return."""

import errno
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

REPLACE_TRIES = 20


def write_file(path: Path, data: bytes | memoryview) -> None:
    unfinished = path.with_name(path.name + ".partial")
    try:
        with unfinished.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        rename(unfinished, path)
    finally:
        unfinished.unlink(missing_ok=True)


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_file(path, json.dumps(document, indent=1, allow_nan=False).encode("ascii"))


def append_line(path: Path, line: bytes) -> None:
    with path.open("ab") as file:
        # The leading newline ends any line that an earlier run left torn.
        file.write(b"\n" + line)
        file.flush()
        os.fsync(file.fileno())


def rename(source: Path, target: Path) -> None:
    for tries_left in reversed(range(REPLACE_TRIES)):
        try:
            source.replace(target)
            break
        except PermissionError:
            # On Windows a virus scanner or a reader holds a new file for a moment.
            if not tries_left or sys.platform != "win32":
                raise
            time.sleep(0.1)
    sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    if sys.platform == "win32":
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        # Some network file systems cannot sync a folder.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)
