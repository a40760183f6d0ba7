"""Writing a result in the format that a path's ending names."""

from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

from hsphr.errors import HsphrError
from hsphr.files.outputs import PathLike, check_output, staged_output
from hsphr.files.result import ResultRecord
from hsphr.files.writers import envi
from hsphr.files.writers.contents import ExportContents

# Ending: its module in `writers`, imported only when it is needed.
WRITERS = {
    ".zarr": "ome_zarr",
    ".npz": "npz",
    ".mat": "matlab",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".tif": "ome_tiff",
    ".tiff": "ome_tiff",
    ".hdr": "envi",
}


def save_result(result: ResultRecord, output: Path, *, force: bool) -> None:
    write_export(ExportContents(result), check_export(output, force=force), force)


def write_export(
    contents: ExportContents, output: Path, force: bool, inputs: Iterable[PathLike] = ()
) -> None:
    with staged_output(output, force=force, inputs=inputs, kind=_kind(output)) as staged:
        writer_for(output).write(contents, staged)


def writer_for(path: Path) -> ModuleType:
    return import_module(f"hsphr.files.writers.{_writer(path)}")


def check_export(path: PathLike, *, force: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse, before any long work, a path that `export` would refuse after it."""
    path, inputs = Path(path), tuple(inputs)
    for file in envi.files(path) if _writer(path) == "envi" else [path]:
        check_output(file, force=force, inputs=inputs, kind=_kind(path))
    return path


def _writer(path: Path) -> str:
    if path.suffix.lower() not in WRITERS:
        raise HsphrError(
            f"The ending of {path} names no format. Use .zarr, .npz, .mat, .h5 (HDF5), "
            ".ome.tif (OME-TIFF) or .hdr (ENVI)."
        )
    return WRITERS[path.suffix.lower()]


def _kind(path: Path) -> str | None:
    return "result" if _writer(path) == "ome_zarr" else None
