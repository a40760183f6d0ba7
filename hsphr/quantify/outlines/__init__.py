"""Regions that were drawn as outlines: ImageJ's .roi and .zip, and GeoJSON as QuPath saves it."""

import gzip
import logging
import re
import zipfile
from pathlib import Path

import numpy as np

from hsphr.errors import HsphrError
from hsphr.quantify.outlines.geojson import geojson_outlines
from hsphr.quantify.outlines.imagej import SIGNATURE, imagej_outline
from hsphr.quantify.outlines.outline import Outline
from instrument.formats import file_formats
from instrument.formats.text_files import MAX_TEXT_BYTES, read_text, text_of

__all__ = ["Outline", "read_outlines"]

_JSON_ENDINGS = (".geojson", ".json")
_FARTHEST_PX = 1e9

log = logging.getLogger("hsphr")


def read_outlines(path: Path) -> list[Outline] | None:
    """In the file's order, which numbers them. None if it is another kind of file."""
    try:
        outlines = _outlines(path)
        for ring in (ring for outline in outlines or () for ring in outline.rings):
            if ring.shape[1:] != (2,) or not np.all(np.abs(ring) < _FARTHEST_PX):
                raise ValueError("a corner is not a pair of coordinates")
    except (HsphrError, MemoryError, PermissionError):
        raise
    except NotImplementedError as error:
        raise HsphrError(
            f"{path} has an outline that hsphr does not read ({error}). Make it a polygon, or "
            "save the regions as a label image."
        ) from error
    except Exception as error:  # in the archive, the JSON or roifile, each with types of its own
        raise HsphrError(
            f"{path} is damaged, or holds no outlines of ImageJ or GeoJSON ({error}). Save the "
            "outlines again, or save the regions as a label image."
        ) from error
    if not outlines:
        return outlines
    skipped = [str(number) for number, outline in enumerate(outlines, 1) if not outline.rings]
    if len(skipped) == len(outlines):
        raise HsphrError(
            f"{path} has no outline that encloses an area. Draw round each region: lines and "
            "points cannot be measured."
        )
    if skipped:
        listed = ", ".join(skipped[:10]) + ", ..." * (len(skipped) > 10)
        log.warning("Note: %s: these enclose no area, and are left out: %s.", path, listed)
    return outlines


def _outlines(path: Path) -> list[Outline] | None:
    kind = file_formats.file_format(path)
    with path.open("rb") as file:
        head = file.read(len(SIGNATURE))
    if head == SIGNATURE or (path.suffix.lower() == ".roi" and kind.kind == "other"):
        return [imagej_outline(path.read_bytes())]
    if kind is file_formats.TEXT:
        text = read_text(path)
        is_json = path.suffix.lower() in _JSON_ENDINGS or re.match(r"[\s\[]*\{", text)
        return geojson_outlines(text) if is_json else None
    if "json" in path.stem.lower() and head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as unpacked:
            return geojson_outlines(text_of(unpacked.read(MAX_TEXT_BYTES), path))
    return _in_archive(path) if kind.kind == "other" and head.startswith(b"PK") else None


def _in_archive(path: Path) -> list[Outline]:
    outlines = []
    with zipfile.ZipFile(path) as archive:
        # Beside outlines, a .json file is more likely some program's settings.
        members = _members(archive, (".roi", ".geojson")) or _members(archive, (".json",))
        if not members:
            raise HsphrError(
                f"{path} holds no .roi or .geojson file. Unpack it, and name the labels."
            )
        for member in members:
            with archive.open(member) as file:
                data = file.read(MAX_TEXT_BYTES)
            if member.filename.lower().endswith(".roi"):
                outlines.append(imagej_outline(data))
            else:
                outlines += geojson_outlines(text_of(data, path / member.filename))
    return outlines


def _members(archive: zipfile.ZipFile, endings: tuple[str, ...]) -> list[zipfile.ZipInfo]:
    """macOS adds a hidden twin of each file that it packs."""
    return [
        member
        for member in archive.infolist()
        if member.filename.lower().endswith(endings) and not re.search(r"(^|/)\._", member.filename)
    ]
