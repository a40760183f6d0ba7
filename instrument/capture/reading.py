"""Opens a capture. Only JSON and raw numbers are read: nothing is run or imported."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from instrument.capture.description import Contents, Description, read_root
from instrument.capture.planes import NOUNS, DamageError, Planes
from instrument.errors import InstrumentError
from instrument.optics import Optics

MASK_ARRAYS = ("masks", "mask_phase_rad", "mask_amplitude")
EXTRAS = ("flatness", "darks", "dark", "reference", "reference_dark", "drift")


@dataclass(frozen=True, eq=False)
class Capture:
    """A capture as it was when opened. Its arrays are lazy, and it can be pickled."""

    path: Path
    description: Description
    contents: Contents
    arrays: dict[str, Planes]

    @property
    def optics(self) -> Optics:
        return self.description.optics

    @property
    def frames(self) -> Planes:
        """(T, H, W), raw. T is the number planned; reading an unfinished frame is an error."""
        return self.arrays["frames"]

    @property
    def masks(self) -> Planes | None:
        """(T, rows, columns): the grey levels shown."""
        return self.arrays.get("masks")

    @property
    def mask_phase_rad(self) -> Planes | None:
        """(T, rows, columns): in place of `masks`, imported phases at `phase_wavelength_nm`."""
        return self.arrays.get("mask_phase_rad")

    @property
    def mask_amplitude(self) -> Planes | None:
        """(T or 1, rows, columns): imported amplitudes, with or without the masks' phases."""
        return self.arrays.get("mask_amplitude")

    @property
    def flatness(self) -> Planes | None:
        """(1, rows, columns): the maker's flatness correction. It is not added to the masks."""
        return self._whole("flatness")

    @property
    def darks(self) -> Planes | None:
        """(D, H, W), raw."""
        return self._whole("darks")

    @property
    def dark(self) -> Planes | None:
        """(1, H, W): the mean of the darks."""
        return self._whole("dark")

    @property
    def reference(self) -> Planes | None:
        """(R, H, W), raw: no object and the SLM at grey 0, at `reference_exposure_ms`."""
        return self._whole("reference")

    @property
    def reference_dark(self) -> Planes | None:
        """(1, H, W): the mean dark frame at the reference's exposure."""
        return self._whole("reference_dark")

    @property
    def drift(self) -> Planes | None:
        """(1, H, W), raw: the first mask, shown again after the last."""
        return self._whole("drift")

    @property
    def finished_frames(self) -> list[int]:
        return sorted(self.frames.records)

    @property
    def complete(self) -> bool:
        return self.contents.finished and not any(part.missing for part in self.arrays.values())

    def reference_signal(self) -> np.ndarray | None:
        """(H, W): the mean reference, less its dark level, as at the frames' exposure."""
        if self.reference is None:
            return None
        signal = sum(plane.astype(np.float32) for plane in self.reference) / len(self.reference)
        if dark := self.reference_dark or self.dark:
            signal -= dark[0]
        about = self.description
        if about.reference_exposure_ms and about.camera and about.camera.exposure_ms:
            signal *= about.camera.exposure_ms / about.reference_exposure_ms
        return np.asarray(signal)

    def calibration_arrays(self) -> dict[str, np.ndarray]:
        """The arrays that go with `description.calibration`, read whole."""
        return {
            name: self.arrays[f"calibration_{name}"][:].ravel()[: math.prod(shape)].reshape(shape)
            for name, shape in self.contents.calibration_shapes.items()
        }

    def damaged(self) -> list[str]:
        """Read everything, and name what fails its checksum, as in "frame 3"."""
        return [
            f"{NOUNS.get(name, name)} {index}"
            for name, planes in self.arrays.items()
            for index in sorted(planes.damaged() + planes.missing * self.contents.finished)
        ]

    def require_complete(self) -> None:
        if self.complete:
            return
        if self.contents.finished:
            raise DamageError(
                f"{self.path} is damaged: {', '.join(self.damaged())} (counting from 0). Restore "
                "it from a copy, or record those again with `hsphr acquire --resume`."
            )
        raise InstrumentError(
            f"{self.path} is unfinished: it holds {len(self.finished_frames)} of "
            f"{len(self.frames)} frames. Complete it with `hsphr acquire --resume`."
        )

    def finished_part(self) -> "Capture":
        """An unfinished capture as a shorter, complete one that warns of this. Others as they are.

        A bench cannot always be put back as it was, and its frames should not be lost for that.
        """
        count = len(self.frames.records)
        if self.contents.finished or not count or self.finished_frames[-1] >= count:
            return self
        arrays = {
            name: planes.first(count) if name in ("frames", "masks", "mask_phase_rad") else planes
            for name, planes in self.arrays.items()
        }
        arrays = {name: planes for name, planes in arrays.items() if _is_of_use(name, planes)}
        warning = (
            f"The capture is unfinished: {count} of its {len(self.frames)} frames are used, "
            "unchecked for drift and saturation. `hsphr acquire --resume` completes it."
        )
        description = self.description.model_copy(update={"warnings": (warning,)})
        contents = self.contents.model_copy(update={"finished": True})
        return Capture(self.path, description, contents, arrays)

    def summary(self) -> dict[str, Any]:
        """What `hsphr info` says. Every checksum is verified."""
        about, damaged = self.description, self.damaged()
        wavelengths = self.optics.wavelengths_nm
        return {
            "kind": "capture",
            "format_version": about.format_version,
            "frames": len(self.finished_frames),
            "planned_frames": len(self.frames),
            "complete": self.complete and not damaged,
            "damaged": damaged,
            "frame_shape": list(self.frames.shape[1:]),
            "darks": len(self.darks) if self.darks else 0,
            "reference": self.reference is not None,
            "average": about.average,
            "exposure_ms": about.camera.exposure_ms if about.camera else None,
            "retried_frames": about.camera.retried_frames if about.camera else None,
            "pixel_pitch_um": self.optics.pixel_pitch_um,
            "distance_mm": self.optics.distance_mm,
            "first_nm": min(wavelengths),
            "last_nm": max(wavelengths),
            "calibrated": about.calibration is not None,
            "magnification": about.sample.magnification,
            "sample": about.sample.name,
            "notes": about.sample.notes,
            "created": about.created,
            "drift": about.drift,
            "warnings": list(about.warnings),
        }

    def _whole(self, name: str) -> Planes | None:
        planes = self.arrays.get(name)
        return planes if planes and (self.contents.finished or _is_of_use(name, planes)) else None


def _is_of_use(name: str, planes: Planes) -> bool:
    """An extra that an unfinished capture has yet to fill counts as absent."""
    return name not in EXTRAS or not planes.missing


def open_capture(path: str | PathLike[str]) -> Capture:
    path = Path(path).absolute()
    description, contents = read_root(path)
    needed = {"frames", *(f"calibration_{name}" for name in contents.calibration_shapes)}
    if not needed <= set(contents.arrays) or not all(map(str.isidentifier, contents.arrays)):
        raise DamageError(f"{path / 'zarr.json'} lists the wrong arrays. Restore it from a copy.")
    arrays = {name: Planes.open(path / name) for name in contents.arrays}
    return Capture(path, description, contents, arrays)
