"""What goes into a result file or an export, in the pieces that writers need."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsphr.files.result import ResultRecord, description_of, to_record
from reconstruct.numerics.stacks import Array

STRIP_ROWS = 512

# The real images that stand for the field where a format has no complex numbers.
PARTS: dict[str, Callable[[Array], Array]] = {"amplitude": np.abs, "phase_rad": np.angle}


@dataclass(frozen=True)
class ExportContents:
    result: ResultRecord
    maps: dict[str, Array] = field(default_factory=dict)  # (y, x) float32, such as thickness_nm
    map_facts: dict[str, Any] = field(default_factory=dict)  # what each map assumes
    map_warnings: tuple[str, ...] = ()

    def record(self, complete: bool = True) -> dict[str, Any]:
        record = to_record(description_of(self.result), self.result.fit, complete)
        return record | self.map_facts

    def previews(self) -> dict[str, Array]:
        images = {"measured": self.result.measured, "predicted": self.result.predicted}
        return {
            name: np.asarray(image, np.float32)
            for name, image in images.items()
            if image is not None
        }

    def variables(self) -> dict[str, Any]:
        """All but the field, for the formats that hold named arrays."""
        return {
            "wavelengths_nm": self.result.wavelengths_nm,
            "pixel_pitch_um": self.result.pixel_pitch_um,
            "magnification": self.result.magnification,
            **self.maps,
            **self.map_facts,
            **self.previews(),
            "metadata": json.dumps(self.record()),
        }

    def strips(self) -> Iterator[tuple[int, int, Array]]:
        """Band, top row and (rows, columns) values, in the order of a C array."""
        bands, height, _ = self.result.shape
        for band in range(bands):
            for top in range(0, height, STRIP_ROWS):
                rows = slice(top, top + STRIP_ROWS)
                yield band, top, self.result.read(slice(band, band + 1), rows)[0]

    def band_names(self) -> list[str]:
        return [f"{nm:g} nm" for nm in self.result.wavelengths_nm]
