"""Labels and maps of stains, as TIFF that Fiji and napari open as it is."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsphr.files.run_folder import RESULT
from hsphr.quantify.spreadsheets import Cells
from hsphr.quantify.subjects import Subject
from reconstruct.numerics.stacks import Array

LABELS, STAINS, SPECTRA = "-labels.tif", "-stains.tif", "stain-spectra.csv"


def file_stems(subjects: list[Subject]) -> list[str]:
    """Each one's name from where their paths part, so that no two are alike."""
    paths = [Path(subject.name).absolute() for subject in subjects]
    paths = [Path(os.path.normpath(p.parent if p.name == RESULT else p)) for p in paths]
    shared = len(os.path.commonprefix([path.parent.parts for path in paths]))  # noqa: RUF071
    stems: dict[str, str] = {}
    for path in paths:
        stem = re.sub(r"\.(zarr|npz|mat|h5|hdf5)$", "", "-".join(path.parts[shared:]))
        stem = re.sub(r'[<>:"/\\|?*\x00-\x1f]', "", stem)
        choices = (stem, *(f"{stem}-{number}" for number in range(2, len(stems) + 3)))
        free = next(choice for choice in choices if choice.casefold() not in stems)
        stems[free.casefold()] = free
    return list(stems.values())


def write_labels(path: Path, labels: Array, pitch_um: float) -> None:
    # ImageJ's own kind of TIFF has no integers of more than 16 bits.
    if labels.dtype == np.uint16:
        tifffile.imwrite(path, labels, compression="zlib", **_for_imagej(pitch_um))
    else:
        tifffile.imwrite(path, labels, compression="zlib")


def write_stains(
    path: Path, maps: Array, names: list[str], pitch_um: float, warnings: list[str]
) -> None:
    info = "\n".join(f"Warning: {warning}" for warning in warnings)
    about = {"axes": "CYX", "mode": "grayscale", "Labels": names, "Info": info or "No warnings"}
    tifffile.imwrite(path, maps, photometric="minisblack", **_for_imagej(pitch_um, **about))


def _for_imagej(pitch_um: float, **about: Any) -> dict[str, Any]:
    return {"imagej": True, "resolution": (1 / pitch_um,) * 2, "metadata": {"unit": "um", **about}}


def spectra_table(names: list[str], wavelengths_nm: Array, spectra: Array) -> Cells:
    """As `--stains` reads it."""
    return [["wavelength_nm", *names], *np.vstack([wavelengths_nm, spectra]).T.round(6).tolist()]
