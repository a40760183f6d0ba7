"""Stains add their absorbances (Beer and Lambert), so each pixel's spectrum is a sum of theirs.

    absorbance[band] = sum over stains of amount[stain] x spectrum[stain, band]

Amounts are least squares, and may be negative: clipping their noise would bias every sum.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import ndimage

from reconstruct.analysis.band_phases import sample_pixels
from reconstruct.analysis.specimen import Specimen
from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array

POOLED_PX = 3  # spectra are judged as means over squares of this side
LEAST_ABSORBANCE, LEAST_SIGNAL = 0.02, 6.0  # of a stained pixel: rms over bands, and over its noise
FEWEST_STAINED = 20
# By how much unmixing multiplies errors: 1 / the sine of a spectrum's angle to the others.
ALIKE_GAIN, SINGULAR_GAIN = 5.0, 300.0
# The share of the absorbance that may be left over. The default solver's results leave up to 0.1.
TOLERATED_RESIDUAL = 0.15
BLIND_LIMITS = (
    "Blind unmixing takes the most extreme spectra in the field for pure stains. A stain that "
    "never lies alone comes out mixed with another, and nothing can tell. Strengths are unknown "
    "too, so each amount is the stain's absorbance in its strongest band."
)


@dataclass(frozen=True)
class StainedPixels:
    spectra: Array  # (pixel, band): a sample of those that absorb well above the noise
    noise: float  # of one value


def stained_pixels(specimen: Specimen) -> StainedPixels:
    foreground = specimen.foreground
    lit = np.isfinite(specimen.path.height_nm)
    chosen = sample_pixels(lit & ~foreground.clear), sample_pixels(foreground.clear)
    spectra, variances = [], []
    for band in range(len(specimen.wavelengths_nm)):
        image = ndimage.uniform_filter(specimen.absorbance(band), POOLED_PX)
        spectra.append(image[chosen[0]])
        if foreground.has_background:
            variances.append(np.mean(image[chosen[1]] ** 2))
    noise = float(np.sqrt(np.mean(variances)) if variances else specimen.band_errors.mean() / 3)
    values = np.array(spectra, float).T
    strength = np.sqrt((values.clip(0) ** 2).mean(1))
    # The darkest band of a pixel must still have light to measure.
    measurable = values.max(1) < -2 * np.log10(max(3 * noise, 0.003))
    kept = measurable & (strength > max(LEAST_ABSORBANCE, LEAST_SIGNAL * noise))
    return StainedPixels(values[kept], max(noise, 1e-4))


def unmixing_matrix(spectra: Array, band_errors: Array) -> Array:
    """(stain, band). Bands count by their precision, and not at all where a spectrum is NaN."""
    known = np.isfinite(spectra).all(0)
    weights = known / np.maximum(band_errors / (np.median(band_errors) or 1), 0.5)
    sizes = np.linalg.norm(np.where(known, spectra, 0), axis=1)[:, None]
    return np.linalg.pinv((np.where(known, spectra, 0) / sizes * weights).T) * weights / sizes


def refuse_too_many(stains: int, bands: int) -> None:
    if stains > bands:
        raise ProblemError(
            f"{stains} stains cannot be unmixed from {bands} band{'s' * (bands != 1)}. Give fewer "
            "stains, or record more wavelengths."
        )


def likeness_warnings(spectra: Array, names: list[str]) -> list[str]:
    """Refuses spectra that these bands cannot part at all."""
    spectra = spectra[:, np.isfinite(spectra).all(0)]
    refuse_too_many(*spectra.shape)
    sizes = np.linalg.norm(spectra, axis=1)
    if not sizes.all():
        raise ProblemError(
            f"{names[sizes.argmin()]} absorbs in none of the result's bands. Leave it out."
        )
    units = spectra / sizes[:, None]
    gains = np.sqrt(np.diag(np.linalg.inv(units @ units.T + 1e-12 * np.eye(len(units)))))
    alike = " and ".join(name for name, gain in zip(names, gains, strict=True) if gain > ALIKE_GAIN)
    if gains.max() > SINGULAR_GAIN:
        raise ProblemError(
            f"In the result's bands, the spectra of {alike} cannot be told apart: one is a "
            "multiple or a mixture of the others. Leave one out, or record more wavelengths."
        )
    if not alike:
        return []
    return [
        f"In these bands the spectrum of {alike} is so like the others that errors grow up to "
        f"{gains.max():.0f} times in unmixing. Use fewer stains, or wavelengths where they differ."
    ]


def unexplained_share(stained: StainedPixels, spectra: Array, matrix: Array) -> float:
    """Of the stained pixels' absorbance, as a ratio of norms, beyond their noise.

    A negative amount explains nothing: it is how a missing stain hides among the others.
    """
    known = np.isfinite(spectra).all(0)
    values = stained.spectra[:, known]
    if len(values) < FEWEST_STAINED:
        return 0.0
    left = values - (stained.spectra @ matrix.T).clip(0) @ spectra[:, known]
    return float(np.sqrt(max(np.mean(left**2) - stained.noise**2, 0) / np.mean(values**2)))


def residual_warnings(share: float) -> list[str]:
    if share <= TOLERATED_RESIDUAL:
        return []
    return [
        f"The stains leave {share:.0%} of the absorbance unexplained, so their amounts may be "
        "wrong. A stain may be missing, a spectrum may differ on the slide, or the object may "
        "scatter or be out of focus."
    ]


def find_spectra(stained: StainedPixels, count: int) -> tuple[Array, list[str]]:
    """(stain, band) with peaks of 1, and warnings.

    Scaled to one sum, mixtures fill a simplex whose corners are the pure stains. Successive
    projection finds the corners, which noise has pushed outwards; each then moves to the middle
    of the pixels that lie within their noise of it.
    """
    values = stained.spectra[stained.spectra.sum(1) > 0]
    refuse_too_many(count, values.shape[1])
    if len(values) < FEWEST_STAINED:
        raise ProblemError(
            "Too little of the field absorbs to find stains in it. Give their spectra as a table."
        )
    _, sizes, axes = np.linalg.svd(values, full_matrices=False)
    values = values @ axes[:count].T @ axes[:count]
    totals = np.maximum(values.sum(1), 1e-9)
    # In a dim pixel the same noise of the field is more absorbance.
    blur = stained.noise * np.sqrt(np.mean(10**values, axis=1)) / totals
    precise = blur <= max(2.5 * np.quantile(blur, 0.25), 0.01)
    points, blur = values[precise] / totals[precise, None], np.hypot(blur[precise], 0.002)

    left, corners = points.copy(), []
    for _ in range(count):
        far = np.argsort((left**2).sum(1))[-1 - len(left) // 200]  # not a stray pixel
        corners.append(points[far])
        left -= np.outer(left @ left[far], left[far]) / (left[far] @ left[far] + 1e-30)
    for _ in range(10):
        apart = ((points - np.array(corners)[:, None]) ** 2).sum(2) / (2 * blur) ** 2
        weights = np.exp((apart.min(1, keepdims=True) - apart) / 2) / blur**2
        corners = list(weights @ points / weights.sum(1, keepdims=True))
    spectra = np.array(corners if count > 1 else [values.sum(0)]).clip(0)
    spectra /= spectra.max(1, keepdims=True)

    warnings = []
    same = any(np.abs(a - b).max() < 0.02 for a, b in combinations(spectra, 2))
    if same:
        raise ProblemError(f"The field shows fewer than {count} stains. Ask for fewer.")
    if sizes[count - 1] < max(2.5 * stained.noise * np.sqrt(len(values)), 0.02 * sizes[0]):
        warnings.append(
            f"The field hardly shows {count} different stains, so one may be noise. Ask for fewer."
        )
    elif len(set(spectra.argmax(1).tolist())) < count:
        warnings.append(
            "Two of the stains that were found peak in the same band, so they are probably "
            "mixtures of the real ones. Give their spectra as a table."
        )
    return spectra[np.argsort(spectra.argmax(1), kind="stable")], warnings


def stain_maps(specimen: Specimen, matrix: Array) -> Array:
    """(stain, y, x), in multiples of each spectrum."""
    maps = np.zeros((len(matrix), *specimen.shape), np.float32)
    for band, shares in enumerate(matrix.T.tolist()):
        image = specimen.absorbance(band)
        for plane, share in zip(maps, shares, strict=True):
            plane += share * image
    return maps
