"""Writes a capture so that it opens, with every finished frame, whenever the writer stops."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from instrument.capture.description import Contents, Description, write_root
from instrument.capture.planes import Planes
from instrument.capture.reading import Capture, open_capture
from instrument.formats import atomic

Layout = Mapping[str, tuple[tuple[int, ...], DTypeLike]]  # name: shape (n, y, x) and type


class CaptureWriter:
    """Fill `arrays[name]` plane by plane with `Planes.write`, then `finish`.

    The caller keeps other writers out: see `instrument.capture.lock`.
    """

    def __init__(self, capture: Capture) -> None:
        self.path = capture.path
        self.description = capture.description
        self.arrays = capture.arrays
        self._contents = capture.contents

    @classmethod
    def create(
        cls,
        path: Path,
        description: Description,
        layout: Layout,
        calibration_arrays: Mapping[str, np.ndarray] | None = None,
    ) -> "CaptureWriter":
        """`layout` names "frames" and any other arrays of `Capture`. `path` must not exist."""
        calibration = {
            name: np.asarray(array) for name, array in (calibration_arrays or {}).items()
        }
        contents = Contents(
            arrays=(*layout, *(f"calibration_{name}" for name in calibration)),
            calibration_shapes={name: array.shape for name, array in calibration.items()},
        )
        # Built under another name, so that there is never a capture that does not open.
        draft = path.with_name(f".{path.name}.starting")
        atomic.discard(draft)
        draft.mkdir(parents=True)
        try:
            for name, (shape, dtype) in layout.items():
                Planes.create(draft / name, shape, dtype)
            for name, array in calibration.items():
                planes = _as_planes(array)
                _fill(
                    Planes.create(draft / f"calibration_{name}", planes.shape, planes.dtype), planes
                )
            write_root(draft, description, contents)
            atomic.replace(draft, path)
        finally:
            atomic.discard(draft)
        return cls(open_capture(path))

    def describe(self, **changes: Any) -> None:
        """Change fields of the description."""
        self.description = self.description.model_copy(update=changes)
        write_root(self.path, self.description, self._contents)

    def finish(self) -> Capture:
        """Work out the mean dark if the layout has one, and mark the capture complete."""
        if "dark" in self.arrays and self.arrays["dark"].missing:
            self.average_darks()
        if unfilled := [name for name, planes in self.arrays.items() if planes.missing]:
            raise ValueError(f"{', '.join(unfilled)} of {self.path} are not all written")
        self._contents = self._contents.model_copy(update={"finished": True})
        write_root(self.path, self.description, self._contents)
        return open_capture(self.path)

    def forget_damaged(self) -> None:
        """Treat what fails its checksum as never recorded, so that it is recorded again."""
        for planes in self.arrays.values():
            for index in planes.damaged():
                del planes.records[index]

    def store_calibration(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Put back what is missing of the arrays that the capture was created with."""
        for name, array in arrays.items():
            _fill(self.arrays[f"calibration_{name}"], _as_planes(array))

    def average_darks(self) -> None:
        darks = self.arrays["darks"]
        total = np.zeros(darks.shape[1:], np.float32)
        for dark in darks:
            total += dark
        self.arrays["dark"].write(0, total / len(darks))


def _as_planes(array: np.ndarray) -> np.ndarray:
    """An empty array becomes a single zero, since Zarr has no empty chunks."""
    planes = np.atleast_2d(array) if array.size else np.zeros((1, 1), array.dtype)
    return planes.reshape(-1, *planes.shape[-2:])


def _fill(stored: Planes, planes: np.ndarray) -> None:
    for index in stored.missing:
        stored.write(index, planes[index])
