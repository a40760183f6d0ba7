"""Found objects that hold nothing: the rings of dust out of focus, and peaks of a ripple."""

import numpy as np

from reconstruct.analysis.region_numbers import Estimate, RegionNumbers

MASSLESS = "It absorbs, but has no dry mass beyond its uncertainty. It may be dust, and no cell."
# In standard deviations. Mass is one number, and absorbance may show in any of the bands.
LEAST_MASS, LEAST_ABSORBANCE = 2.0, 3.0


def without_specks(found: list[RegionNumbers]) -> list[RegionNumbers]:
    """Those with a mass or an absorbance. Among cells, a grey one without a mass is doubted."""
    kept = [one for one in found if not _is_massless(one) or _differ(one.absorbance_sums, 0.0)]
    if any(one.dry_mass_pg and not _is_massless(one) for one in kept):
        for one in filter(_is_massless, kept):
            grey = float(np.mean([band.value for band in one.absorbance]))
            if not _differ(one.absorbance, grey):
                one.doubt(MASSLESS)
    return kept


def _is_massless(numbers: RegionNumbers) -> bool:
    mass = numbers.dry_mass_pg
    return mass is not None and abs(mass.value) < LEAST_MASS * mass.uncertainty


def _differ(bands: list[Estimate], level: float) -> bool:
    """By chi-squared, in Fisher's approximation: the root of twice it has a deviation of 1."""
    values, uncertainties = np.transpose(bands)
    squares = np.sum(((values - level) / np.maximum(uncertainties, 1e-12)) ** 2)
    return bool(np.sqrt(2 * squares) > np.sqrt(2 * len(bands) - 1) + LEAST_ABSORBANCE)
