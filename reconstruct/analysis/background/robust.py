"""Finding the background among pixels of which many, or most, belong to objects.

Values are (channel, pixel). Pixels are compared over all channels at once, so that the same ones
are background in each, and differences between channels keep their meaning.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reconstruct.numerics.stacks import Array

CANDIDATES, MOST_VOTERS = 256, 4096  # a background of 3 % of the votes still has eight candidates
MEAN_SHIFT_STEPS = 5
FIT_ROUNDS = 14
# A pixel counts if it is nearer to the surface than this many times the median of those that do.
CUTOFF_OVER_MEDIAN = 3.0
FASTEST_NARROWING = 0.7  # of the cutoff in a round; faster, it would leave a poor start behind


def mode(values: Array, votes: Array, widths: Sequence[float]) -> Array:
    """(channel,): the peak of the values' density, which may be real or complex.

    The density has a Gaussian kernel, whose width is an rms over channels. The best of some
    candidates climbs to the top by mean shift, with each of the `widths` in turn.
    """
    candidates = values[:, _drawn(votes, CANDIDATES)]
    if len(votes) > MOST_VOTERS:
        values, votes = values[:, _drawn(votes, MOST_VOTERS)], np.ones(MOST_VOTERS)
    values = values.astype(np.result_type(values, float))
    powers = (np.abs(values) ** 2).sum(0)

    def support(centres: Array, width: float) -> Array:
        squares = powers - 2 * (centres.conj().T @ values).real
        squares += (np.abs(centres) ** 2).sum(0)[..., None]
        exponents = squares.clip(0) / (2 * len(values) * width**2)
        return votes * np.exp(-np.minimum(exponents, 50))  # subnormal numbers are slow

    centre = candidates[:, support(candidates.astype(values.dtype), widths[0]).sum(1).argmax()]
    for width in np.repeat(widths, MEAN_SHIFT_STEPS):
        weights = support(centre, width)
        centre = values @ weights / weights.sum()
    return centre


def _drawn(votes: Array, count: int) -> Array:
    """Indices, evenly spaced in the running sum of the votes."""
    so_far = np.cumsum(votes, dtype=float)
    return np.searchsorted(so_far, (np.arange(count) + 0.5) / count * so_far[-1])


class Cutoffs(NamedTuple):
    """How far from the surface a pixel may lie and still count, as an rms over channels."""

    first_rad: float
    least_rad: float  # in the end the noise decides, between this and the next
    most_rad: float


class RobustFit(NamedTuple):
    coefficients: Array  # (channel, term)
    weights: Array  # (pixel,): 0 for one that is not background
    distances_rad: Array  # (pixel,): from the surface, rms over channels
    cutoff_rad: float
    scatter_rad: float  # the median distance of the background's pixels


def robust_fit(
    values: Array,
    terms: Array,
    cutoffs: Cutoffs,
    *,
    wrapped: bool = False,
    trust: Array | None = None,
    first_terms: int | None = None,
) -> RobustFit:
    """Least squares with Tukey's biweight, whose cutoff narrows onto the noise.

    The background's `values` must be near zero already. `terms` are (term, pixel), and `trust` is a
    weight for each pixel. The first round fits only `first_terms`, so that the further ones do not
    bend the surface towards an object before the background is found.
    """
    coefficients = np.zeros((len(values), len(terms)))
    trust = np.ones(values.shape[1]) if trust is None else trust
    cutoff, scatter = cutoffs.first_rad, cutoffs.first_rad
    for turn in range(FIT_ROUNDS):
        residuals = values - coefficients @ terms
        if wrapped:
            residuals -= 2 * np.pi * np.rint(residuals / (2 * np.pi))
        distances = np.sqrt((residuals**2).mean(0))
        near = distances < cutoff
        if (trust * near).any():
            scatter = float(distances[near][_weighted_median(distances[near], trust[near])])
        wanted = np.clip(CUTOFF_OVER_MEDIAN * scatter, cutoffs.least_rad, cutoffs.most_rad)
        cutoff = max(FASTEST_NARROWING * cutoff, float(wanted))
        weights = trust * np.maximum(1 - (distances / cutoff) ** 2, 0) ** 2
        used = slice(None if turn else first_terms)
        coefficients[:, used] += least_squares(residuals, terms[used], weights)
    return RobustFit(coefficients, weights, distances, cutoff, scatter)


def _weighted_median(values: Array, weights: Array) -> int:
    """Its index."""
    order = np.argsort(values)
    return int(order[_drawn(weights[order], 1)[0]])


def least_squares(values: Array, terms: Array, weights: Array) -> Array:
    """(channel, term). A coefficient that the weights leave open is zero."""
    weighted = terms * weights
    return np.linalg.lstsq(weighted @ terms.T, weighted @ values.T)[0].T
