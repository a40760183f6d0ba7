"""From the paths on a command line to files, in the order of their numbers."""

import glob
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hsphr.errors import HsphrError
from hsphr.files import containers
from hsphr.files.images.picture import natural_key, series_of
from hsphr.files.outputs import PathLike

IMAGE_ENDINGS = (".tif", ".tiff", ".png", ".bmp")
_FORMATS = "TIFF, PNG, BMP, .npy, .npz, .mat or HDF5"
_KEYED = re.compile(rf"(.+(?:{'|'.join(map(re.escape, containers.ENDINGS))})):(.+)", re.IGNORECASE)


class Listed(NamedTuple):
    path: Path
    key: str | None  # the NAME of FILE:NAME
    typed: bool


def list_files(paths: Iterable[PathLike], notes: list[str]) -> list[Listed]:
    listed = [entry for path in paths for entry in _expand(str(path), notes)]
    if len(listed) > 1:  # a shell's * takes stray files along
        strays = [entry.path for entry in listed if not _is_readable(entry.path)]
        if len(strays) < len(listed):
            _note_left_out(strays, notes)
            listed = [entry for entry in listed if entry.path not in strays]
    for entry in listed:
        if entry.path.suffix.lower() in (".jpg", ".jpeg"):
            raise HsphrError(f"{entry.path} is a JPEG, which alters values. Save it as {_FORMATS}.")
    return _undo_shell_order(listed, notes)


def _undo_shell_order(listed: list[Listed], notes: list[str]) -> list[Listed]:
    """A shell's * puts frame_10 before frame_2. Any other order is the user's own."""
    names = [entry.path.name for entry in listed]
    without_marks = [re.sub(r"[\W_]", "", name).casefold() for name in names]
    alphabetical = names == sorted(names) or without_marks == sorted(without_marks)
    one_series = len({(entry.path.parent, series_of(entry.path.stem)) for entry in listed}) == 1
    by_number = sorted(listed, key=lambda entry: natural_key(entry.path.stem))
    if not (one_series and alphabetical) or by_number == listed:
        return listed
    notes.append(f"{by_number[0].path} and its series were put in the order of their numbers.")
    return [entry._replace(typed=False) for entry in by_number]


def _expand(text: str, notes: list[str]) -> list[Listed]:
    key = None
    if (keyed := _KEYED.fullmatch(text)) and not Path(text).exists():
        text, key = keyed.groups()
    path = Path(text).expanduser()
    if path.is_dir():
        return [Listed(file, key, False) for file in _in_folder(path, notes)]
    if path.exists():
        return [Listed(path, key, True)]
    # Windows shells leave wildcards to the program. Brackets are common in names, so stay literal.
    matches = map(Path, glob.glob(str(path).replace("[", "[[]")))  # noqa: PTH207
    files = sorted(filter(_is_readable, matches), key=lambda file: natural_key(str(file)))
    if not files:
        problem = f"matches no {_FORMATS} file" if glob.has_magic(text) else "does not exist"
        raise HsphrError(f"{text} {problem}. Check the path.")
    return [Listed(file, key, False) for file in files]


def _is_readable(path: Path) -> bool:
    known = path.suffix.lower() in IMAGE_ENDINGS + containers.ENDINGS
    return known and not path.name.startswith((".", "~$")) and path.is_file()


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    readable = sorted(filter(_is_readable, folder.iterdir()), key=lambda f: natural_key(f.stem))
    if not readable:
        raise HsphrError(
            f"{folder} holds no {_FORMATS} files. Name the folder that the images are in; "
            "its subfolders are not searched."
        )
    sizes = Counter(series_of(file.stem) for file in readable)
    series = [pattern for pattern, size in sizes.items() if size > 1]
    if series:
        files = [file for file in readable if series_of(file.stem) == series[0]]
    else:
        files = [file for file in readable if file.suffix.lower() in IMAGE_ENDINGS] or readable
    numbers = {tuple(natural_key(file.stem)) for file in files}
    if len(series) > 1 or len(numbers) < len(files):
        kinds = sorted({re.sub(r"\d+", "*", file.stem) + file.suffix for file in readable})
        raise HsphrError(
            f"{folder} holds more than one series of images ({', '.join(kinds[:6])}). Choose one "
            f'with a wildcard, such as "{folder / kinds[0]}".'
        )
    _note_left_out([file for file in readable if file not in files], notes)
    return files


def _note_left_out(files: list[Path], notes: list[str]) -> None:
    if files:
        names = ", ".join(file.name for file in files[:8]) + ", ..." * (len(files) > 8)
        notes.append(f"Left out of {files[0].parent}, as not of the series: {names}.")
