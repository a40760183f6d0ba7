"""The names in an arrays file, and what is said of those that are missing or unknown."""

import re
from difflib import get_close_matches

from hsphr.errors import HsphrError
from hsphr.files.arrays_effects import EFFECTS, VERSION_2, VERSION_3
from hsphr.files.containers.lazy_arrays import StoredArray

REQUIRED = ("frames", "wavelengths_nm", "pixel_pitch_um", "distance_mm")
MASKS = ("mask_phase_rad", "mask_amplitude")
OPTIONAL = (*MASKS, "mask_phase_scale", "source_power", "periodic")
TEXT = ("axes", "sample", "notes")
MAGNIFICATION = "sample_magnification"


def check_keys(arrays: dict[str, StoredArray], name: str, version: int) -> list[str]:
    """Returns remarks. In version 1 the effects' keys are the user's own, and may mean anything."""
    if "field" in arrays and "frames" not in arrays:
        raise HsphrError(f"{name}: this is a result, with no 'frames'. Give the measured data.")
    known = (
        REQUIRED + OPTIONAL + tuple(EFFECTS) * (version >= 2) + (MAGNIFICATION,) * (version >= 3)
    )
    absent = [key for key in known if key not in arrays]
    unknown = [key for key in arrays if key not in known + TEXT]
    for key in unknown:
        if key.endswith("{1}") and (cells := key.removesuffix("{1}")) in absent:
            raise HsphrError(f"{name}: '{cells}' is a cell array. Join it: cat(3, {cells}{{:}}).")
        if meant := _meant(key, arrays[key].shape, absent):
            raise HsphrError(
                f"{name}: it has '{key}' but no '{meant}'. Rename it (converting to the unit in "
                "that name, if any), or leave it out if it is something else."
            )
    if missing := [key for key in REQUIRED if key in absent]:
        raise HsphrError(
            f"{name}: {listed(missing)} {'is' if len(missing) == 1 else 'are'} missing; it holds "
            f"{listed(list(arrays)) or 'nothing'}. An arrays file needs "
            f"{listed(list(REQUIRED))}. For frames saved on their own, use hsphr import."
        )
    remarks = [f"Not used: {listed(unknown)}."] if unknown else []
    if effects := [key for key in unknown if key in EFFECTS]:
        remarks.append(f"To have {listed(effects)} read, give axes = 'tyx {VERSION_2}' (or yxt).")
    if any("magnif" in key.lower() for key in unknown):
        remarks.append(
            f"For the object's own units, give --magnification; or '{MAGNIFICATION}' with "
            f"axes = 'tyx {VERSION_3}' (or yxt)."
        )
    return remarks


def out_of_struct(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """MATLAB and HDF5 users often keep everything in one struct or group."""
    homes = [key.removesuffix("frames") for key in arrays if key.endswith((".frames", "/frames"))]
    if len(homes) > 1:  # a link may show the frames in a second place
        homes = [home for home in homes if f"{home}wavelengths_nm" in arrays]
    if "frames" in arrays or len(homes) != 1:
        return arrays
    return {key.removeprefix(homes[0]): array for key, array in arrays.items()}


def _meant(key: str, shape: tuple[int, ...], absent: list[str]) -> str | None:
    """The absent key of which this is a misspelling; ignoring it would change the result."""
    key = key.lower()
    is_image = sum(size > 1 for size in shape) > 1
    if is_image and re.search("dmd|mask.*(amp|trans)|amp.*mask", key) and MASKS[1] in absent:
        return MASKS[1]
    if is_image and re.match("mask|slm", key) and "mask_phase_rad" in absent:
        return "mask_phase_rad"
    return next(iter(get_close_matches(key, absent, 1, cutoff=0.75)), None)


def listed(keys: list[str]) -> str:
    return ", ".join(f"'{key}'" for key in keys[:12]) + (", ..." if len(keys) > 12 else "")
