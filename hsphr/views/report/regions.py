"""What the page needs to measure a rectangle as `hsphr measure` does."""

import numpy as np

from hsphr.files.result import ResultRecord
from hsphr.quantify.spreadsheets import regional_marks, text_cell
from hsphr.views.pictures import Record, as_text, grid
from reconstruct.analysis import region_doubts as doubts
from reconstruct.analysis.background import local as ring
from reconstruct.analysis.background.surfaces import SurfaceFit
from reconstruct.analysis.correlated_noise import LARGEST_SIDE, WIDTHS_PX
from reconstruct.analysis.region_numbers import MOST_DARK_SHARE, REFRACTION_INCREMENT_ML_G
from reconstruct.analysis.specimen import ABSORBANCE_PER_NEPER, Specimen, absorbance_of
from reconstruct.analysis.thickness import Relief
from reconstruct.numerics.binning import binned
from reconstruct.numerics.stacks import Array

# An object's faint skirt holds next to nothing, so a cell may have this much of one.
LEAST_CLEAR_SHARE = 0.9
TOO_COARSE = (
    "This page is binned too coarsely to find the background, so transmittance and absorbance are "
    "against an amplitude of 1. The command gives them against the background, with the dry mass."
)
RULES = {
    "refraction_increment": REFRACTION_INCREMENT_ML_G,
    "most_dark_share": MOST_DARK_SHARE,
    "notable_share": doubts.NOTABLE_SHARE,
    "noise": {"widths_px": WIDTHS_PX.tolist(), "largest_side": LARGEST_SIDE},
    "ring": {
        "narrowest_px": ring.NARROWEST_RING_PX,
        "wanted": ring.WANTED_LEVERAGE,
        "tolerated": ring.TOLERATED_LEVERAGE,
        "poor": ring.POOR_LEVERAGE,
        "widenings": ring.WIDENINGS,
    },
    "words": {
        "too_coarse": TOO_COARSE,
        "far": doubts.FAR_BACKGROUND,
        "dark": doubts.DARK,
        "too_dark": doubts.TOO_DARK,
    },
}


class RegionData:
    """Images are kept as means over cells of `factor` x `factor` pixels."""

    def __init__(
        self,
        result: ResultRecord,
        reliefs: dict[str, Relief],
        specimen: Specimen | None,
        factor: int,
    ) -> None:
        self._shape, self._reliefs, self.factor = result.shape[1:], reliefs, factor
        self._specimen = specimen if specimen and specimen.foreground.has_background else None

    def of_band(self, field: Array) -> Record:
        """A cell's amplitude is its rms, whose square is the mean intensity."""
        factor, absorbance = self.factor, absorbance_of(field)
        variances = self._variances(absorbance)
        spectra = {
            "amplitudes": grid(np.sqrt(binned(np.abs(field) ** 2, factor)), factor),
            "phases": grid(np.angle(binned(field, factor)), factor),
            "variances": variances,
            "noise_power": 2 * sum(variances) / ABSORBANCE_PER_NEPER**2,
        }
        if factor > 1:  # a mean of logarithms does not follow from the mean intensity
            return spectra | {"absorbances": grid(binned(absorbance, factor), factor)}
        return spectra | {"darkest": 10 ** (-float(absorbance.max()) / 2)}

    def of_field(self) -> Record:
        factor, specimen = self.factor, self._specimen
        clear = specimen.foreground.clear if specimen else np.zeros(self._shape, bool)
        reliefs = {
            name: {
                "variances": self._variances(relief.height_nm),
                # Without binning, the heights that the page draws serve.
                "means": grid(_lit_means(relief.height_nm, factor), factor) if factor > 1 else None,
            }
            for name, relief in self._reliefs.items()
            if specimen
        }
        return RULES | {
            "bin": factor,
            "clear": as_text(np.packbits(binned(clear, factor) >= LEAST_CLEAR_SHARE).tobytes()),
            "has_background": bool(specimen),
            "reliefs": reliefs,
            "field_doubts": doubts.doubts_of_field(specimen.foreground)
            if specimen
            else [doubts.NO_BACKGROUND],
        }

    def _variances(self, image: Array) -> list[float]:
        """Of its background, at each width of noise."""
        if not (specimen := self._specimen):
            return [0.0] * len(WIDTHS_PX)
        levelled = image - SurfaceFit(specimen.foreground.clear).through(image)
        return specimen.variogram.variances(levelled).tolist()


def _lit_means(height_nm: Array, factor: int) -> Array:
    """NaN where most of a cell is dark."""
    lit = binned(np.isfinite(height_nm), factor)
    return np.where(lit > 0.5, binned(np.nan_to_num(height_nm), factor) / lit.clip(0.5), np.nan)


def spreadsheet_words(result: ResultRecord, warnings: list[str]) -> Record:
    decimal, separator = regional_marks()
    return {
        "decimal": decimal,
        "separator": separator,
        "sample": text_cell(result.sample),
        "warnings": text_cell(" ".join(warnings)),
    }
