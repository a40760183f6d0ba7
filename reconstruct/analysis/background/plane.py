"""Where a field is clear: bright, smooth, and on one plane of phase in every band.

Lengths are in the cells of an overview. A plane is three numbers: its phase at the first cell, and
its slopes down and across. The constants were chosen on the scenes of `benchmarks/analysis.py`.
"""

from dataclasses import dataclass

import numpy as np

from reconstruct.analysis.background.robust import Cutoffs, least_squares, mode, robust_fit
from reconstruct.analysis.overview import Overview
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.smoothing import box_blur, typical
from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor

FEWEST_CELLS, MOST_CELLS = 16, 12_000
VOTING_CELLS, SAME_PHASE_RAD = 1000, 0.15
# Of the typical power: a cell above the first belongs to the field, and above the second may be
# background.
LIT_SHARE, BRIGHT_SHARE = 0.02, 0.3
# A smooth cell is at most twice as rough as the smoothest twentieth, within these limits.
ROUGHNESS_LIMITS = (0.02, 0.16)
PLANE_CUTOFFS = Cutoffs(first_rad=0.6, least_rad=0.02, most_rad=0.15)

# One plane is taken for the background if all of the following hold.
LEAST_CLEAR_SHARE = 0.06  # of the lit cells lie on it
MAJORITY_OF_SMOOTH = 0.6  # of the smooth cells lie on it, or else
LARGE_SHARE = 0.25  # of the lit ones
# A texture has patches that lie near a plane by chance, so the smaller the plane's share of the
# field, the less its cells may scatter: by the first, plus the second times that share.
LEAST_SCATTER_RAD, SCATTER_PER_SHARE_RAD = 0.013, 0.06
MOST_LEVERAGE = 8.0  # the field is at most this much wider than the cells that fix the plane
MOST_SLOPE_MISMATCH_RAD = 0.02  # per cell, between the plane and the field's own slopes on it

# Failing that, flat parts at different heights still show the tilt. They must be this share of the
# lit cells, and have the same slope in BLOCKS x BLOCKS parts of the field (rms radians across it).
LEAST_SMOOTH_SHARE, MOST_SLOPE_SPREAD_RAD = 0.4, 0.25
BLOCKS = 4

# Failing that, a quadratic. It has more freedom, so it must hold nearly all of the smooth cells,
# and those must lie all round an object. A field that is smooth nearly everywhere may be a lens.
LEAST_ON_BOW_SHARE, MOST_BOWED_LEVERAGE, MOST_BOWED_SHARE = 0.9, 1.3, 0.9
MOST_BOW_RAD = 0.5  # rms
BOW_CUTOFFS = PLANE_CUTOFFS._replace(least_rad=PLANE_CUTOFFS.most_rad)

WELL_KNOWN_RAD = 0.007  # a less certain plane is sought again once the field is refocused


@dataclass(frozen=True)
class ClearBackground:
    surfaces: Array  # (the overview's bands, terms): a plane, and the squares of a bow if any
    share: float  # of the lit field
    uncertainty_rad: float  # rms, of the planes over the lit field
    cells: tuple[Array, ...]  # rows, columns, and the values there of any further terms
    weights: Array | None  # of those cells on one plane; None: they only share its slope
    bow_rad: float = 0.0  # rms over the lit field

    @property
    def planes(self) -> Array:
        return self.surfaces[:, :3]

    @property
    def is_well_known(self) -> bool:
        return self.weights is not None and self.uncertainty_rad < WELL_KNOWN_RAD

    def refit(self, means: Array, guess: Array) -> Array:
        """The surface of another band on the same cells, from one of nearly the right shape."""
        values = means[None, *self.cells[:2]]
        if self.weights is None:
            slopes = np.angle(_slope_phasors(means[None], self.cells).sum(-1))
            return _with_commonest_phase(values, self.cells, slopes)[0]
        planes = _with_commonest_phase(values, self.cells, guess[None, 1:])
        for _ in range(4):
            off_plane = _off_plane(values, self.cells, planes)
            planes += least_squares(off_plane, _terms(self.cells), self.weights)
        return planes[0]


def find_clear_background(overview: Overview) -> ClearBackground | None:
    """None if the object fills the field, or if its flat parts leave the tilt in doubt."""
    means, power = overview.means, overview.power
    if min(power.shape) < 5 or not power.any():
        return None
    level = typical(np.minimum(power, np.quantile(power[power > 0], 0.98)))
    lit = power > LIT_SHARE * level
    smooth = _smooth_cells(means, (np.abs(means) ** 2).mean(0) > BRIGHT_SHARE * level)
    smooth_share = smooth.sum() / max(lit[1:-1, 1:-1].sum(), 1)
    if smooth.sum() < FEWEST_CELLS or smooth_share < LEAST_CLEAR_SHARE:
        return None
    found = np.flatnonzero(smooth)
    if len(found) > MOST_CELLS:
        found = np.sort(np.random.default_rng(0).choice(found, MOST_CELLS, replace=False))
    cells = np.divmod(found, smooth.shape[1])
    values, gradients = means[:, *cells], _slope_phasors(means, cells)
    extent = _covariance(np.nonzero(lit), power[lit])

    # Two guesses at the slopes. The mean local slope is right even if flat parts lie at different
    # heights, and the spectrum's peak even if small objects have slopes of their own.
    local = np.angle(gradients.sum(-1))
    fits = [_fit(values, cells, slopes) for slopes in (local, _spectral_peak(means * smooth))]
    planes, weights, scatter_rad = fits[int(fits[1][1].sum() > 1.3 * fits[0][1].sum())]
    on_plane = float(np.mean(weights > 0))
    share = float(on_plane * smooth_share)
    if share >= LEAST_CLEAR_SHARE and (on_plane >= MAJORITY_OF_SMOOTH or share >= LARGE_SHARE):
        leverage = _leverage(cells, weights, extent)
        # An inclined plane passes through part of every level step of a staircase. Unlike a real
        # tilt, it then differs from the field's own slope there.
        mismatch = np.abs(np.angle((gradients @ weights) * phasor(-planes[:, 1:]))).mean(0).max()
        tolerated_rad = LEAST_SCATTER_RAD + SCATTER_PER_SHARE_RAD * share * (
            on_plane >= MAJORITY_OF_SMOOTH
        )
        if (
            leverage < MOST_LEVERAGE
            and mismatch < MOST_SLOPE_MISMATCH_RAD
            and scatter_rad < tolerated_rad
        ):
            # A solver's errors are correlated over many cells, so averaging does not reduce them.
            return ClearBackground(planes, share, scatter_rad * leverage / 2, cells, weights)

    slope_spread = _slope_spread_rad(gradients * phasor(-local)[..., None], cells, extent)
    if smooth_share >= LEAST_SMOOTH_SHARE and slope_spread <= MOST_SLOPE_SPREAD_RAD:
        planes = _with_commonest_phase(values, cells, local)
        return ClearBackground(planes, float(smooth_share), slope_spread / 3, cells, None)
    return _bowed(values, cells, local, lit, float(smooth_share))


def _bowed(
    values: Array, cells: tuple[Array, ...], slopes: Array, lit: Array, smooth_share: float
) -> ClearBackground | None:
    """A gently curved background round an object. With no object, it may well be a lens."""
    if not LARGE_SHARE < smooth_share < MOST_BOWED_SHARE:
        return None
    everywhere = np.nonzero(lit)
    middle = np.mean(everywhere, axis=1)

    def with_squares(cells: tuple[Array, ...]) -> tuple[Array, ...]:
        y, x = (np.array(cells) - middle[:, None]) / max(lit.shape)
        return (*cells, y * y, x * x, y * x)

    terms = with_squares(cells)
    start = np.pad(slopes, ((0, 0), (0, 3)))
    surfaces, weights, scatter_rad = _fit(values, terms, start, BOW_CUTOFFS)
    on_surface = float(np.mean(weights > 0))
    if (
        on_surface < LEAST_ON_BOW_SHARE
        or scatter_rad > LEAST_SCATTER_RAD + SCATTER_PER_SHARE_RAD * smooth_share
    ):
        return None
    bow_rad = float((surfaces[:, 3:] @ np.array(with_squares(everywhere)[2:])).std(1).mean())
    leverage = _leverage(cells, weights, _covariance(everywhere, np.ones(len(everywhere[0]))))
    if bow_rad > MOST_BOW_RAD or leverage > MOST_BOWED_LEVERAGE:
        return None
    # A curved background has cubic terms too, which the fit takes in part for a tilt.
    uncertainty = scatter_rad + bow_rad / 4
    return ClearBackground(
        surfaces, on_surface * smooth_share, uncertainty, terms, weights, bow_rad
    )


def _smooth_cells(means: Array, bright: Array) -> Array:
    """Where the phase does not bend, nor the amplitude change, by much more than the noise."""
    logarithm = np.log(np.abs(means) + np.float32(1e-20))
    roughness = np.zeros(bright.shape, np.float32)
    inner = slice(1, -1)
    for before, after in (
        (np.s_[:, :-2, inner], np.s_[:, 2:, inner]),
        (np.s_[:, inner, :-2], np.s_[:, inner, 2:]),
    ):
        bend = np.angle(means[before] * means[after] * means[:, inner, inner].conj() ** 2)
        change = logarithm[after] - logarithm[before]
        roughness[inner, inner] += (bend**2 + change**2).mean(0) / 4
    padded = np.pad(np.minimum(roughness[inner, inner], 1), 2, "edge")
    roughness = np.sqrt(box_blur(padded, 1)[inner, inner])
    bright = np.pad(bright[inner, inner], 1)
    if not bright.any():
        return bright
    return bright & (
        roughness < np.clip(2 * np.quantile(roughness[bright], 0.05), *ROUGHNESS_LIMITS)
    )


def _slope_phasors(means: Array, cells: tuple[Array, ...]) -> Array:
    """(band, direction, cell): phasors of the slopes on both sides of each cell."""
    rows, columns = cells
    here = means[:, rows, columns]
    return np.stack(
        [
            means[:, rows + y, columns + x] * here.conj()
            + here * means[:, rows - y, columns - x].conj()
            for y, x in ((1, 0), (0, 1))
        ],
        1,
    )


def _spectral_peak(means: Array) -> Array:
    """(band, 2): the slopes of the plane wave that holds the most light."""
    shape = [good_size(side * (4 if side < 128 else 2)) for side in means.shape[1:]]
    spectra = (np.fft.fft2(band, shape, norm="ortho") for band in means)
    peaks = [np.unravel_index(np.abs(spectrum).argmax(), shape) for spectrum in spectra]
    return np.angle(np.exp(2j * np.pi * np.array(peaks) / shape))


def _off_plane(values: Array, cells: tuple[Array, ...], planes: Array) -> Array:
    return np.angle(values * phasor(-planes[:, :1] - planes[:, 1:] @ np.array(cells)))


def _with_commonest_phase(values: Array, cells: tuple[Array, ...], slopes: Array) -> Array:
    """Planes with these slopes, each through its band's commonest phase."""
    planes = np.column_stack([np.zeros(len(slopes)), slopes])
    phasors = phasor(_off_plane(values, cells, planes))[:, :: 1 + len(cells[0]) // VOTING_CELLS]
    planes[:, 0] = np.angle(mode(phasors, np.ones(phasors.shape[1]), [SAME_PHASE_RAD]))
    return planes


def _fit(
    values: Array, cells: tuple[Array, ...], slopes: Array, cutoffs: Cutoffs = PLANE_CUTOFFS
) -> tuple[Array, Array, float]:
    """From a guess at the slopes: the planes, the cells' weights, and their scatter."""
    start = _with_commonest_phase(values, cells, slopes)
    fit = robust_fit(_off_plane(values, cells, start), _terms(cells), cutoffs, wrapped=True)
    return start + fit.coefficients, fit.weights, fit.scatter_rad


def _terms(cells: tuple[Array, ...]) -> Array:
    return np.array([np.ones(len(cells[0])), *cells])


def _covariance(cells: tuple[Array, ...], weights: Array) -> Array:
    return np.cov(cells, aweights=weights, ddof=0)


def _leverage(cells: tuple[Array, ...], weights: Array, extent: Array) -> float:
    """The lit part's width over that of these cells, in the direction where they are narrowest."""
    spread = _covariance(cells, weights) + 1e-6 * np.eye(2)
    return float(np.sqrt(np.linalg.eigvals(np.linalg.solve(spread, extent)).real.max()))


def _slope_spread_rad(gradients: Array, cells: tuple[Array, ...], extent: Array) -> float:
    """How far apart the slopes of the field's parts are, as an rms phase over the whole."""
    rows, columns = ((axis - axis.min()) * BLOCKS // (np.ptp(axis) + 1) for axis in cells)
    block = rows * BLOCKS + columns
    counts = np.bincount(block)
    slopes = np.angle(gradients @ (block[:, None] == np.arange(len(counts))).astype(np.complex64))
    variances = np.einsum("kib,ij,kjb->b", slopes, extent, slopes) / len(slopes)
    return float(np.sqrt(np.average(variances, weights=counts)))
