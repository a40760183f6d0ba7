"""Arrays under their names, in the formats of an arrays file. Images are written one at a time."""

import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from hsphr.errors import HsphrError
from hsphr.files.lazy_images import LazyImages
from hsphr.files.writers.matlab import LARGEST_VERSION_5_BYTES


def _write_npz(arrays: dict[str, Any], path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if not isinstance(value, LazyImages):
                    npy.write_array(member, np.asarray(value), allow_pickle=False)
                    continue
                header = {"descr": value.dtype.str, "fortran_order": False, "shape": value.shape}
                npy.write_array_header_1_0(member, header)
                for image in value:
                    member.write(image.tobytes())


def _write_hdf5(arrays: dict[str, Any], path: Path) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        for name, value in arrays.items():
            if not isinstance(value, LazyImages):
                file[name] = value
                continue
            stack = file.create_dataset(name, value.shape, value.dtype)
            for index, image in enumerate(value):
                stack[index] = image


def _write_matlab(arrays: dict[str, Any], path: Path) -> None:
    """SciPy needs each stack whole."""
    from scipy.io import savemat

    stacks = [value for value in arrays.values() if isinstance(value, LazyImages)]
    if any(stack.size * stack.dtype.itemsize > LARGEST_VERSION_5_BYTES for stack in stacks):
        raise HsphrError(
            "This capture's arrays are over the 2 GB that a version 5 .mat file holds. Export "
            "them as .h5, which MATLAB reads with h5read."
        )
    with path.open("wb") as file:
        savemat(file, arrays)


# By the name that `exports.WRITERS` gives to a path's ending.
WRITERS: dict[str, Callable[[dict[str, Any], Path], None]] = {
    "npz": _write_npz,
    "hdf5": _write_hdf5,
    "matlab": _write_matlab,
}
