"""The images in whatever a user points at: files, folders, wildcards, stacks and arrays."""

from collections.abc import Iterable

from hsphr.errors import HsphrError, user_errors
from hsphr.files.axes import Axes
from hsphr.files.outputs import PathLike
from hsphr.importing.pictures.arrays import array_pictures
from hsphr.importing.pictures.image_files import file_pictures
from hsphr.importing.pictures.listing import list_files
from hsphr.importing.pictures.member import Picture
from instrument.formats.file_formats import file_format


@user_errors()
def find_pictures(
    paths: Iterable[PathLike], role: str, notes: list[str], axes: Axes | None = None
) -> list[Picture]:
    """In order, and unread. `role` is the flag's name; what was left out is added to `notes`."""
    pictures: list[Picture] = []
    for path, key, typed in list_files(paths, notes):
        found_format = file_format(path)
        if found_format.kind == "arrays":
            found = array_pictures(path, key, role, axes, notes)
        elif key is not None and found_format.kind == "images":
            raise HsphrError(f"{path} is {found_format.name}, without names. Leave out ':{key}'.")
        else:
            found = file_pictures(path, axes, notes)
        pictures += [picture._replace(typed=typed) for picture in found]
    return pictures
