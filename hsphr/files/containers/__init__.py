"""Named arrays in NumPy, MATLAB and HDF5 files. Opening one reads headers, and runs no code."""

import struct
import zipfile
import zlib
from pathlib import Path

from hsphr.errors import HsphrError, user_errors
from hsphr.files.containers.bytes import damaged
from hsphr.files.containers.hdf5_files import open_hdf5
from hsphr.files.containers.lazy_arrays import StoredArray
from hsphr.files.containers.mat_files import open_mat
from hsphr.files.containers.numpy_files import open_npy, open_npz
from instrument.formats import file_formats

_PARSING_ERRORS = (OSError, EOFError, ValueError, LookupError, TypeError, RuntimeError)


@user_errors()
def open_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays by name, each with the shape that its author saw."""
    found = file_formats.file_format(path)
    if found is file_formats.TEXT:
        raise HsphrError(
            f"{path} is text, not a NumPy, MATLAB or HDF5 file. Save the arrays with numpy.savez, "
            "or with MATLAB's save."
        )
    if found.kind != "arrays":
        raise found.refusal(path, "a NumPy, MATLAB or HDF5 file")
    path = path.absolute()
    try:
        if found is file_formats.NPZ:
            return open_npz(path)
        if found is file_formats.NPY:
            return {path.stem: open_npy(path)}
        if found is file_formats.MAT:
            return open_mat(path)
        return open_hdf5(path, matlab=found is file_formats.MAT_73)
    except PermissionError:
        raise
    except (zipfile.BadZipFile, zlib.error, struct.error, *_PARSING_ERRORS) as error:
        raise damaged(path, error) from error
