"""Where output goes: nothing is lost by mistake, and a failed run changes nothing."""

import json
import os
import secrets
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from hsphr.errors import HsphrError
from instrument.formats import atomic
from instrument.win32 import libraries
from instrument.win32.file_names import fault_of_name
from instrument.win32.long_paths import longest_path

PathLike = str | os.PathLike[str]

LONGEST_NAME_BYTES = 255  # of one file or folder, on every usual file system
# Characters that writing adds to an output's own name (".NAME.unfinished.starting"), and to its
# whole path (staging folders, a job's state, the files inside a capture or a result).
NAME_ROOM, PATH_ROOM = 21, 70


def stored_kind(path: PathLike) -> str | None:
    """What a folder of ours is, "capture" or "result"; None for anything else."""
    try:
        root = json.loads((Path(path) / "zarr.json").read_text(encoding="utf-8-sig"))
        return str(root["attributes"]["hsphr"]["kind"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def check_output(
    path: PathLike, *, force: bool, inputs: Iterable[PathLike] = (), kind: str | None = None
) -> Path:
    """Refuse, before any long work, a path that could not or must not be written.

    `kind` is None for a file, and "capture" or "result" for a folder of that kind.
    """
    path = Path(path)
    _check_length(path)
    _check_names(path)
    for source in inputs:
        _refuse_input(path, Path(source))
    if path.is_dir():
        _refuse_other_folder(path, kind)
        taken = any(path.iterdir())
    elif kind and path.exists():
        raise HsphrError(f"{path} is a file, and a {kind} is a folder. Choose another name.")
    elif path.exists() and not path.is_file():
        raise HsphrError(f"{path} is not an ordinary file. Choose another name.")
    else:
        taken = path.exists()
    if taken and not force:
        raise HsphrError(f"{path} exists already. Choose another name, or replace it with --force.")
    _check_writable(path)
    return path


def check_folder(
    path: PathLike,
    outputs: Mapping[str, str | None],
    *,
    force: bool,
    inputs: Iterable[PathLike] = (),
) -> Path:
    """Make a folder for `outputs` (name: kind). Whatever else it holds is left alone."""
    path, inputs = Path(path), tuple(inputs)
    if path.exists() and not path.is_dir():
        raise HsphrError(f"{path} is a file. Name a folder.")
    for name, kind in outputs.items():
        check_output(path / name, force=force, inputs=inputs, kind=kind)
    path.mkdir(parents=True, exist_ok=True)
    return path


@contextmanager
def staged_output(
    path: PathLike, *, force: bool, inputs: Iterable[PathLike] = (), kind: str | None = None
) -> Iterator[Path]:
    """A path to write in place of `path`. On success it, and files beside it, move there."""
    inputs = tuple(inputs)
    path = check_output(path, force=force, inputs=inputs, kind=kind)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Not mkdtemp: on Windows its owner-only permissions would follow the output.
    stage = path.parent / _scratch_name()
    stage.mkdir()
    try:
        yield stage / path.name
        written = sorted(stage.iterdir(), key=lambda entry: entry.name == path.name)
        for entry in written:  # again, since something may have appeared during the work
            entry_kind = kind if entry.name == path.name else None
            check_output(path.parent / entry.name, force=force, inputs=inputs, kind=entry_kind)
        atomic.replace_all([(entry, path.parent / entry.name) for entry in written])
    except OSError as error:
        raise HsphrError(
            f"{path} could not be written: {error.strerror or error}. Check the free space and "
            "the permissions, and close it in other programs."
        ) from error
    finally:
        atomic.discard(stage)


def replace_output(staged: PathLike, path: PathLike) -> None:
    """Put a finished file or folder at `path`, which has passed `check_output`."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    atomic.replace_all([(Path(staged), Path(path))])


def _refuse_input(path: Path, source: Path) -> None:
    if not source.exists():
        return
    if path.exists() and path.samefile(source):
        raise HsphrError(f"{path} is also the input. Choose another name for the output.")
    if source.resolve().is_relative_to(path.resolve()):
        raise HsphrError(f"{path} holds the input {source}. Choose another name for the output.")
    if stored_kind(source) and path.resolve().is_relative_to(source.resolve()):
        raise HsphrError(f"{path} is inside the input {source}. Put the output beside it.")


def _refuse_other_folder(path: Path, kind: str | None) -> None:
    if kind is None:
        raise HsphrError(f"{path} is a folder. Name a file.")
    found = stored_kind(path)
    if found != kind and any(path.iterdir()):
        what = f"a {found}" if found else "a folder with other things in it"
        raise HsphrError(
            f"{path} is {what}, not a {kind}, so not even --force replaces it. Choose another name."
        )


def _check_names(path: Path) -> None:
    """Other systems allow more, unless the disk is a Windows one, so there the disk is asked."""
    for name in path.parts[bool(path.anchor) :]:
        if (fault := fault_of_name(name)) and (libraries.load() or _disk_refuses(name, path)):
            raise HsphrError(
                f"{path} cannot be written, since a Windows disk {fault}. Choose another name in "
                f"place of {name!r}."
            )


def _disk_refuses(name: str, path: Path) -> bool:
    probe = _nearest_folder(path) / _scratch_name()
    try:
        probe.mkdir()
    except OSError:  # `_check_writable` says why
        return False
    try:
        (probe / name).touch()
        return False
    except (OSError, ValueError):
        return True
    finally:
        atomic.discard(probe)


def _nearest_folder(path: Path) -> Path:
    folder = next((parent for parent in path.absolute().parents if parent.exists()), None)
    if folder is None:  # on Windows, "9:30.npz" is a file on the drive 9:
        raise HsphrError(
            f"{path} cannot be written: there is no drive {path.drive}. Connect it, or choose "
            "another name."
        )
    return folder


def _check_length(path: Path) -> None:
    # A replacement capture is checked under its own, longer name, and needs no further room.
    whole = os.path.abspath(path).removesuffix(".unfinished")  # noqa: PTH100
    name = Path(whole).name
    length = len(name) if sys.platform == "win32" else len(os.fsencode(name))
    if length > LONGEST_NAME_BYTES - NAME_ROOM:
        raise HsphrError(f"The name of {path} is too long for a file. Choose a shorter one.")
    longest = longest_path(whole)
    if longest and len(whole) > longest - PATH_ROOM:
        raise HsphrError(
            f"{whole} is {len(whole)} characters long, and writing it needs {PATH_ROOM} more, but "
            f"Windows is set to allow {longest}. Choose a shorter path, or have long paths enabled "
            "(LongPathsEnabled, in the registry)."
        )


def _check_writable(path: Path) -> None:
    folder = _nearest_folder(path)
    if not folder.is_dir():
        raise HsphrError(f"{path} cannot be written: {folder} is a file. Choose another place.")
    # Not with tempfile, which on Windows takes a refusal for a name in use, 2**31 times over.
    probe = folder / _scratch_name()
    try:
        probe.touch(exist_ok=False)
    except OSError as error:
        raise HsphrError(
            f"{path} cannot be written: {error.strerror}. Choose another folder."
        ) from error
    atomic.discard(probe)


def _scratch_name() -> str:
    return f".hsphr-{secrets.token_hex(4)}"
