"""From the paths on a command line to files, in the order of their numbers."""

import glob
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from hsphr.errors import HsphrError
from hsphr.files.outputs import PathLike
from hsphr.importing.pictures.clocks import without_clocks
from hsphr.importing.pictures.numbering import in_order, series_of, with_first_numbered
from instrument.formats.file_formats import ARRAY_ENDINGS, IMAGE_ENDINGS, READ_FORMATS, file_format

_WITH_ARRAY_ENDING = re.compile(rf".+({'|'.join(map(re.escape, ARRAY_ENDINGS))})", re.IGNORECASE)
_LEFTOVER = re.compile(r"^(\.|~\$)|(~|\.bak|\.tmp|\.part)$", re.IGNORECASE)


class Listed(NamedTuple):
    path: Path
    key: str | None  # the NAME of FILE:NAME
    typed: bool


def list_files(paths: Iterable[PathLike], notes: list[str]) -> list[Listed]:
    given = [str(path) for path in paths]
    if any(_is_readable(Path(text)) for text in given):  # a shell's * takes subfolders along,
        given = [text for text in given if not _is_folder_without_images(Path(text))]
    listed = [entry for text in given for entry in _expand(text, notes)]
    if len(listed) > 1 and any(_is_readable(entry.path) for entry in listed):  # and stray files
        readable = set(_readable([entry.path for entry in listed], notes, tell_of_all=True))
        listed = [entry for entry in listed if entry.path in readable]
    return _undo_shell_order(listed, notes)


def _undo_shell_order(listed: list[Listed], notes: list[str]) -> list[Listed]:
    """A shell's * puts frame_10 before frame_2. Any other order is the user's own."""
    names = [str(entry.path) for entry in listed]
    without_marks = [re.sub(r"[\W_]", "", name).casefold() for name in names]
    alphabetical = names == sorted(names) or without_marks == sorted(without_marks)
    paths = [entry.path for entry in listed]
    typed = any(entry.typed for entry in listed)
    if not (typed and alphabetical and len(set(_patterns(paths))) == 1):
        return listed
    by_number = [listed[place] for place in _order(paths, notes)]
    if by_number == listed:
        return listed
    notes.append(f"{by_number[0].path} and its series were put in the order of their numbers.")
    return [entry._replace(typed=False) for entry in by_number]


def _expand(text: str, notes: list[str]) -> list[Listed]:
    # Windows reads the end of "my data\" as a quotation mark.
    text, key = _split_off_name(text.removesuffix('"'))
    path = Path(text).expanduser()
    if path.is_dir():
        return [Listed(file, key, False) for file in _in_folder(path, notes)]
    if path.exists():
        return [Listed(path, key, True)]
    # Windows shells leave wildcards to the program. Brackets are common in names, so stay literal.
    name = re.sub("[a-zA-Z]", _either_case, path.name.replace("[", "[[]"))
    matches = glob.glob(str(Path(str(path.parent).replace("[", "[[]"), name)))  # noqa: PTH207
    files = _readable(sorted(map(Path, matches)), notes)
    if not files:
        problem = f"matches no {READ_FORMATS} file" if glob.has_magic(text) else "does not exist"
        raise HsphrError(f"{text} {problem}. Check the path.")
    return [Listed(files[place], key, False) for place in _order(files, notes)]


def _split_off_name(text: str) -> tuple[str, str | None]:
    """FILE and NAME of FILE:NAME. A drive letter, or either part, may hold a colon too."""
    if not Path(text).exists():
        for colon in reversed([found.start() for found in re.finditer(":(?=.)", text)]):
            file = text[:colon]
            if _WITH_ARRAY_ENDING.fullmatch(file) or (colon > 1 and Path(file).is_file()):
                return file, text[colon + 1 :]
    return text, None


def _either_case(letter: re.Match[str]) -> str:
    return f"[{letter[0].lower()}{letter[0].upper()}]"


def _stem(path: Path) -> str:
    """With its folders, since the number may be in theirs (run_2/image.tif), or be its ending."""
    return str(path if path.suffix[1:].isdigit() else path.parent / path.stem)


def _patterns(files: list[Path]) -> list[str]:
    stems = with_first_numbered([_stem(file) for file in files])
    return [series_of(without_clocks([stem])[0][0]) for stem in stems]


def _order(files: list[Path], notes: list[str]) -> list[int]:
    doubts: list[str] = []
    places = in_order([_stem(file) for file in files], doubts)
    if doubts:
        notes.append(
            f"The order of the files is in doubt: {'; '.join(doubts)}. They were taken as "
            f"{_names([files[place] for place in places])}. If that is wrong, rename them with "
            "a counter, or name them one by one."
        )
    return places


def _is_folder_without_images(path: Path) -> bool:
    return path.is_dir() and not any(map(_is_readable, path.iterdir()))


def _kind(path: Path) -> str:
    if _LEFTOVER.search(path.name) or not path.is_file():
        return "other"
    # Whatever is in such a file, it must not drop out of its series unseen.
    if path.suffix.lower() in IMAGE_ENDINGS:
        return "images"
    if path.suffix.lower() in ARRAY_ENDINGS:
        return "arrays"
    try:
        return file_format(path).kind
    except OSError:  # a log that another program holds open
        return "other"


def _is_readable(path: Path) -> bool:
    return _kind(path) in ("images", "arrays")


def _readable(files: list[Path], notes: list[str], tell_of_all: bool = False) -> list[Path]:
    """Refuses where the only series is in a format that is not read."""
    kinds = {file: _kind(file) for file in files}
    readable = [file for file in files if kinds[file] in ("images", "arrays")]
    foreign = [file for file in files if kinds[file] == "foreign"]
    if foreign and len(readable) < min(2, len(foreign)):
        raise file_format(foreign[0]).refusal(foreign[0], "an image")
    _note_left_out(sorted(set(files) - set(readable)) if tell_of_all else foreign, notes)
    return readable


def _in_folder(folder: Path, notes: list[str]) -> list[Path]:
    readable = _readable(sorted(folder.iterdir()), notes)
    if not readable:
        raise HsphrError(
            f"{folder} holds no {READ_FORMATS} files. Name the folder that the images are in, or "
            f'reach into subfolders with a wildcard, such as "{folder / "*" / "*.tif"}".'
        )
    patterns = dict(zip(readable, _patterns(readable), strict=True))
    series = [pattern for pattern, size in Counter(patterns.values()).items() if size > 1]
    if series:
        files = [file for file in readable if patterns[file] == series[0]]
    else:
        files = [file for file in readable if _kind(file) == "images"] or readable
    unpadded = {re.sub(r"(?<![\d.,p])0+(?=\d)", "", _stem(file).casefold()) for file in files}
    if len(series) > 1 or len(unpadded) < len(files):
        kinds = sorted({series_of(file.stem) + file.suffix for file in readable})
        raise HsphrError(
            f"{folder} holds more than one series of images ({', '.join(kinds[:6])}). Choose one "
            f'with a wildcard, such as "{folder / kinds[0]}".'
        )
    _note_left_out(sorted(set(readable) - set(files)), notes)
    return [files[place] for place in _order(files, notes)]


def _note_left_out(files: list[Path], notes: list[str]) -> None:
    if files:
        notes.append(f"Left out of {files[0].parent}, as not of the series: {_names(files)}.")


def _names(files: list[Path]) -> str:
    return ", ".join(file.name for file in files[:8]) + ", ..." * (len(files) > 8)
