"""A band of a result, reduced to what a screen can show, and the scales to show it on."""

import math
from dataclasses import dataclass

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.views.pictures import percentile, phase_reach
from reconstruct.numerics.binning import binned
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

PHASE_COLOURS, PATH_COLOURS = "twilight_shifted", "viridis"  # as in the report
STRIP_ROWS = 512  # of the result file's chunks


@dataclass(frozen=True)
class BandView:
    amplitude: Array
    phase_rad: Array

    @property
    def top_amplitude(self) -> float:
        return percentile(self.amplitude, 99.8) or 1.0

    @property
    def phase_reach_rad(self) -> float:
        return phase_reach(self.phase_rad, self.amplitude, self.top_amplitude)


def band_view(result: ResultRecord, band: int, box: Box, factor: int = 1) -> BandView:
    """Means of factor x factor pixels, read in strips so that a band need not fit in memory."""
    step = factor * math.ceil(STRIP_ROWS / factor)
    amplitudes, fields = [], []
    for top in range(0, box.height, step):
        part = box.part(slice(top, top + step), slice(None))
        strip = result.read(slice(band, band + 1), *part.slices)[0]
        amplitudes.append(binned(np.abs(strip), factor))
        fields.append(binned(strip, factor))
    return BandView(np.concatenate(amplitudes), np.angle(np.concatenate(fields)))


def middle_box(shape: tuple[int, ...], longest_side: int) -> Box:
    height, width = (min(side, longest_side) for side in shape[-2:])
    return Box((shape[-2] - height) // 2, (shape[-1] - width) // 2, height, width)


def middle_band(result: ResultRecord) -> int:
    return int(np.argsort(result.wavelengths_nm)[len(result.wavelengths_nm) // 2])


def spread_bands(result: ResultRecord, most: int) -> list[int]:
    """Evenly spread over the bands, in order of wavelength."""
    order = np.argsort(result.wavelengths_nm)
    return order[np.linspace(0, len(order) - 1, min(len(order), most)).round().astype(int)].tolist()


def warnings_of(result: ResultRecord) -> list[str]:
    unfinished = "The result is unfinished: writing it was interrupted. Reconstruct it again."
    return [unfinished] * (not result.complete) + result.warnings
