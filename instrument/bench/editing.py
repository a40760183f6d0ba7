"""Changes the exposure in a bench file, and no other byte of it.

A TOML writer would refuse or tidy what `load_bench` puts up with: code pages, odd spaces, mixed
line endings. So each likely edit is tried on the bytes, and the reader says which one is right.
"""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from instrument.bench.loading import bench_from, load_bench, parse_toml
from instrument.errors import InstrumentError
from instrument.formats import atomic
from instrument.formats.text_files import lossless_encoding, text_of

KEY = "exposure_ms"
_GAP = r"[^=\[\]{}#\r\n\w]*"  # spaces of any kind, and a key's closing quote
STATED = re.compile(
    rf"""{KEY}{_GAP}=[^"'\w+\r\n]*("{{3}}\w+"{{3}}|"[^"]*"|'[^']*'|[-+.\w]+)""", re.ASCII
)
HEADER = re.compile(rf"\[{_GAP}camera{_GAP}\][^\r\n]*(\r*\n|\r)", re.ASCII)
INLINE = re.compile(rf"camera{_GAP}={_GAP}\{{", re.ASCII)
DOTTED = re.compile(r"""["']?camera["']?\s*\.[^\r\n]*(\r*\n|\r)""", re.ASCII)


def save_exposure(path: Path, exposure_ms: float | Literal["auto"]) -> None:
    """Into the file as it is now. A link to it stays a link."""
    load_bench(path)  # for its word on a file that is missing, or faulty already
    target = path.resolve()
    try:
        before = target.read_bytes()
        after = _edited(before, exposure_ms, path)
        if after == before:
            return
        if not os.access(target, os.W_OK):
            raise InstrumentError(f"{path} is read-only. Allow writing to it, then save again.")
        with atomic.atomic_write(target) as file:
            shutil.copymode(target, file.name)
            file.write(after)
            if target.read_bytes() != before:
                raise InstrumentError(f"{path} was changed just now, so it was left. Save again.")
    except OSError as error:
        raise InstrumentError(
            f"{path} could not be saved: {error.strerror or error}. Check its permissions, and "
            "close it in other programs."
        ) from error


def _edited(data: bytes, exposure_ms: float | str, path: Path) -> bytes:
    wanted = _values(data, path)
    if wanted["camera"].get(KEY, "auto") == exposure_ms:
        return data
    wanted["camera"][KEY] = exposure_ms
    bench_from(wanted, path)
    encoding = lossless_encoding(data)
    for text in _likely_edits(data.decode(encoding), json.dumps(exposure_ms)):
        with suppress(InstrumentError):
            if _values(edited := text.encode(encoding), path) == wanted:
                return edited
    raise InstrumentError(
        f"{path} is laid out in a way that cannot be changed safely. Type {KEY} = "
        f"{json.dumps(exposure_ms)} under [camera] yourself."
    )


def _values(data: bytes, path: Path) -> dict[str, Any]:
    values = parse_toml(text_of(data, path), path)
    values.pop("format_version", None)  # which only `load_bench` takes in every spelling
    return values


def _likely_edits(text: str, value: str) -> Iterator[str]:
    for found in STATED.finditer(text):
        yield text[: found.start(1)] + value + text[found.end(1) :]
    for found in HEADER.finditer(text):
        yield f"{text[: found.end()]}{KEY} = {value}{found[1]}{text[found.end() :]}"
    for found in INLINE.finditer(text):
        yield f"{text[: found.end()]} {KEY} = {value},{text[found.end() :]}"
    for found in DOTTED.finditer(text):
        yield f"{text[: found.start()]}camera.{KEY} = {value}{found[1]}{text[found.start() :]}"
