"""Optical path and thickness of a thin object."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from reconstruct.analysis import unwrapping
from reconstruct.analysis.band_phases import (
    BRIGHT,
    Bands,
    choose_bands,
    read_bands,
    sample_pixels,
    weight_table,
    wrap,
)
from reconstruct.analysis.materials import index_contrast
from reconstruct.numerics.stacks import Array, Stack

# Cauchy's term as a share of the path: 0.03 for crown glass in air, 0.08 for polystyrene in water.
DISPERSIONS = np.arange(-10, 31) * 0.004
USUAL_DISPERSION = 0.016  # preferred, where the field fits several alike
DISPERSION_LEEWAY = 0.04  # how far the fitted one may be off
TOLERATED_DISAGREEMENT = 0.1  # share of the lit pixels


@dataclass(frozen=True)
class Relief:
    height_nm: Array  # (H, W) float32; signed, 0 at the background, NaN where dark
    wavelength_nm: float  # the middle band, at which an optical path holds
    tallest_step_nm: float  # a taller abrupt step looks, within the noise, like a lower one
    warnings: list[str]
    rad_per_nm: dict[int, float] = dataclasses.field(default_factory=dict)  # of each band used


def optical_path(field: Stack, wavelengths_nm: Array) -> Relief:
    """The path at the middle band. How it changes with wavelength is fitted to the field."""
    chosen = choose_bands(wavelengths_nm)
    nm = np.asarray(wavelengths_nm, float)[chosen]
    bands = read_bands(field, chosen)
    rates = _rates(nm, _fit_dispersion(bands, nm))
    leeway = (_rates(nm, DISPERSION_LEEWAY) - _rates(nm, 0.0)) * (len(nm) >= 3)
    return _unwrapped(bands, chosen, nm, rates, leeway, "a thin object of one material")


def thickness(
    field: Stack, wavelengths_nm: Array, material: str | float, medium: str | float = "air"
) -> Relief:
    chosen = choose_bands(wavelengths_nm)
    nm = np.asarray(wavelengths_nm, float)[chosen]
    rates = 2 * np.pi * index_contrast(material, medium, nm) / nm
    model = f"a thin object of {material} in {medium}"
    return _unwrapped(read_bands(field, chosen), chosen, nm, rates, np.zeros(len(nm)), model)


def _rates(nm: Array, dispersion: float) -> Array:
    """Radians per nanometre of path at the middle band."""
    return 2 * np.pi / nm * (1 + dispersion * ((nm[len(nm) // 2] / nm) ** 2 - 1))


def _fit_dispersion(bands: Bands, nm: Array) -> float:
    """The most usual dispersion that explains the phase differences between nearby pixels."""
    if len(nm) < 3:
        return 0.0
    differences, weights = _informative_pairs(bands, _rates(nm, 0.0))
    outlier = 2 * unwrapping.misfit_limit(len(nm)) + unwrapping.MOST_WAVES * unwrapping.WAVE_COST
    costs = np.array(
        [
            unwrapping.pair_costs(differences, weights, _rates(nm, dispersion))
            .clip(0, outlier)
            .sum()
            for dispersion in DISPERSIONS
        ]
    )
    unusual = 1 + 3 * np.abs(DISPERSIONS - USUAL_DISPERSION)
    return float(DISPERSIONS[np.argmin((costs + outlier) * unusual)])


def _informative_pairs(bands: Bands, rates: Array, count: int = 600) -> tuple[Array, Array]:
    """Phase differences and their weights, for pairs of pixels that differ beyond noise."""
    table = weight_table(bands, rates)
    _, inside = unwrapping.survey(bands.phase, bands.amplitude, bands.lit, table, rates)
    first = np.array(sample_pixels(inside))
    reach = np.random.default_rng(0).integers(-32, 33, first.shape)
    second = np.clip(first + reach, 0, np.array(inside.shape)[:, None] - 1)
    both = inside[tuple(second)]
    one, other = tuple(first[:, both]), tuple(second[:, both])
    tilt = (first - second)[:, both].T @ _background_slopes(bands, inside)
    differences = wrap(bands.phase[one] - tilt - bands.phase[other])
    dimmer = np.minimum(bands.amplitude[one], bands.amplitude[other])
    weights = table[np.arange(len(rates)), dimmer] / 2
    size = (weights * differences**2).sum(axis=1)
    informative = np.flatnonzero(size > unwrapping.misfit_limit(len(rates)))
    informative = informative[:: max(1, len(informative) // count)]
    return differences[informative], weights[informative]


def _background_slopes(bands: Bands, inside: Array) -> Array:
    """(direction, band). A bench tilts each band differently, which would mimic dispersion."""
    rows, columns = sample_pixels(inside[:-1, :-1])
    slopes = np.zeros((2, bands.phase.shape[-1]))
    if not len(rows):
        return slopes
    for slope, (down, across) in zip(slopes, ((1, 0), (0, 1)), strict=True):
        steps = wrap(bands.phase[rows + down, columns + across] - bands.phase[rows, columns])
        # The same pixels serve every band, so any slope of the object's is removed from all alike.
        unusual = np.abs(steps.mean(1) - np.median(steps.mean(1)))
        slope[:] = steps[unusual <= 3 * np.median(unusual)].mean(0)
    return slopes


def _unwrapped(
    bands: Bands, chosen: Array, nm: Array, rates: Array, leeway: Array, model: str
) -> Relief:
    table = weight_table(bands, rates)
    priority, inside = unwrapping.survey(bands.phase, bands.amplitude, bands.lit, table, rates)
    height, offsets, broken = unwrapping.flood(
        bands.phase, bands.amplitude, table, rates, priority, inside, int(priority.argmin())
    )
    unwrapping.mend_edges(bands.phase, bands.amplitude, bands.lit, table, rates, offsets, height)
    height -= _half_sample_mode(height[sample_pixels(bands.lit)])
    height[~bands.lit] = np.nan

    warnings = []
    disagreement = broken[bands.lit].mean()
    if disagreement > TOLERATED_DISAGREEMENT:
        warnings.append(
            f"In {disagreement:.0%} of the field the bands do not agree with {model}, so heights "
            "there may be wrong by whole waves. Check the material and the fit's warnings."
        )
    tallest = _tallest_step(table[:, BRIGHT], rates, leeway)
    too_tall = sum(
        np.count_nonzero(np.abs(np.diff(height, axis=i)) > 1.2 * tallest) for i in (0, 1)
    )
    if too_tall > np.sqrt(height.size) / 4:  # more than a few stray pixels
        warnings.append(
            f"Some steps came out taller than the {tallest:.0f} nm that these bands can tell "
            "apart, so they may be wrong by whole waves. Less noise, a named material and more "
            "bands over a wider range all reach further."
        )
    by_band = dict(zip(chosen.tolist(), rates.tolist(), strict=True))
    return Relief(height, float(nm[len(nm) // 2]), tallest, warnings, by_band)


def _tallest_step(weights: Array, rates: Array, leeway: Array) -> float:
    """The lowest step whose phases, within the noise, are also those of another height.

    The rates may be off by up to `leeway`, which makes tall steps harder still to tell apart.
    """
    wave = 2 * np.pi / np.abs(rates).max()
    reach = wave * unwrapping.MOST_WAVES
    apart = np.arange(0.5 * wave, 2 * reach, 0.01 * wave)
    tallest = reach
    for step in np.linspace(-reach, reach, 81) if leeway.any() else [0.0]:
        misfits = wrap(np.outer(apart, rates) + step * leeway) ** 2 @ weights
        alike = (misfits[:-1] < unwrapping.misfit_limit(len(rates))) & (np.diff(misfits) > 0)
        if alike.any():
            tallest = min(tallest, max(abs(step), apart[alike.argmax()] / 2))
    return float(tallest)


def _half_sample_mode(values: Array) -> float:
    """Halve the sorted values, keeping the narrowest half each time.

    Unlike the background's vote it has no width, so it parts levels a nanometre apart.
    """
    values = np.sort(values)
    enough = max(3, len(values) // 16)
    while len(values) > enough:
        half = (len(values) + 1) // 2
        start = int(np.argmin(values[half - 1 :] - values[: len(values) - half + 1]))
        values = values[start : start + half]
    return float(np.median(values))
