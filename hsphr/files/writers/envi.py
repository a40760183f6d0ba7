"""ENVI cubes: NAME.hdr for amplitude, NAME_phase_rad.hdr for phase, each beside its .img."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from unicodedata import combining, normalize

from hsphr.files.writers.contents import PARTS, ExportContents


def files(path: Path, maps: Iterable[str] = ()) -> list[Path]:
    headers = [_header_path(path, name) for name in (*PARTS, *maps)]
    return headers + [header.with_suffix(".img") for header in headers]


def write(contents: ExportContents, path: Path) -> None:
    for name in (*PARTS, *contents.maps):
        # A header names no encoding, and each reader assumes its own system's. Only ASCII is safe.
        _header_path(path, name).write_text(_header(contents, name), "ascii", "backslashreplace")
    with ExitStack() as stack:
        cubes = [stack.enter_context(_data_path(path, name).open("wb")) for name in PARTS]
        for _, _, strip in contents.strips():
            for cube, part in zip(cubes, PARTS.values(), strict=True):
                cube.write(part(strip).astype("<f4").tobytes())
    for name, image in contents.maps.items():
        _data_path(path, name).write_bytes(image.astype("<f4").tobytes())


def _header_path(path: Path, name: str) -> Path:
    return path if name == "amplitude" else path.with_stem(f"{path.stem}_{name}")


def _data_path(path: Path, name: str) -> Path:
    return _header_path(path, name).with_suffix(".img")


def _header(contents: ExportContents, name: str) -> str:
    bands, height, width = contents.result.shape
    pitch_m = f"{contents.result.pixel_pitch_um * 1e-6:.9g}"
    # ENVI has no escapes: a brace would end the value, and some readers split lines at "=".
    sample = "".join(map(_plain, contents.result.sample)).translate(str.maketrans("{}=", "():"))
    sample = " ".join(sample.split())
    sample = "".join(filter(str.isprintable, sample))
    entries = {
        "description": f"{{hsphr {name}{f' of {sample}' if sample else ''}}}",
        "samples": width,
        "lines": height,
        "bands": bands if name in PARTS else 1,
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "pixel size": _list([pitch_m, pitch_m, "units=Meters"]),
        # GDAL takes the size of a pixel from here alone.
        "map info": f"{{Arbitrary, 1, 1, 0, 0, {pitch_m}, {pitch_m}, 0, North, units=Meters}}",
        "band names": _list(contents.band_names() if name in PARTS else [name]),
    }
    if name in PARTS:
        entries["wavelength units"] = "Nanometers"
        entries["wavelength"] = _list([f"{nm:.9g}" for nm in contents.result.wavelengths_nm])
    return "ENVI\n" + "".join(f"{key} = {value}\n" for key, value in entries.items())


def _plain(letter: str) -> str:
    """Without its accent, and u for micro. A letter of another script stays as it is."""
    plain = "".join(part for part in normalize("NFKD", letter) if not combining(part))
    plain = plain.replace("\N{GREEK SMALL LETTER MU}", "u")
    return plain if plain.isascii() else letter


def _list(items: list[str]) -> str:
    """Some readers limit the length of a line."""
    lines = (", ".join(items[start : start + 8]) for start in range(0, len(items), 8))
    return "{" + ",\n  ".join(lines) + "}"
