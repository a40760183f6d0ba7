"""How wide a margin the light needs, from the angles into which the masks really send it.

The steepest ray that a grid can carry is seldom lit: an SLM's phase is mostly smooth. Light that
reaches the sensor from beyond the margin is missing from the model, and as much wraps round in its
place. Each beats with the rest, so a share p of one band's light adds a variance of 4 p / K to
frames of order 1. The margin is the least that keeps this small against the camera's noise.
"""

from dataclasses import replace

import numpy as np

from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.physics.free_space import phasor, ray_sines, sideways_px, smooth_step
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem

WINDOW = 128  # samples; of each mask, at one of the sensor's corners
SURVEYED_BANDS = 3
TOLERANCE = 0.1  # of the noise's variance, on average over the rim that outside light reaches
USUAL_VARIANCE = 2.5e-4  # 4000 electrons a pixel: about the most that one exposure gives
OBJECT_SCATTER = 0.002  # allowed for: the share of its light that an object sends to all angles
MOST_LIGHT = 0.95  # the rest is mostly in the faint orders of an SLM's pixels
TAPER_PX = 12
FRINGES_KEPT = 0.9  # of their power, for a region of a hologram
LEAST_FRINGE_REACH_PX = 64.0


def with_scatter_reach(problem: Problem) -> Problem:
    """With that and `mask_cycles_px`, unless it has or needs neither. Reads part of each mask."""
    known = problem.scatter_reach_px is not None
    if known or problem.periodic or not problem.coded or min(problem.mask_extent) < WINDOW // 2:
        return problem
    lit = np.flatnonzero(problem.source_power > 0)
    lit = lit[np.argsort(problem.wavelengths_nm[lit])]
    bands = lit[np.unique(np.linspace(0, len(lit) - 1, SURVEYED_BANDS).round().astype(int))]
    spread = problem.spread_px
    margins = np.arange(spread + 1)
    with np.errstate(invalid="ignore", over="ignore"):  # the values are checked later, by name
        spectra = sum(_spectra(problem, frame, bands) for frame in range(problem.frame_count))
        pairs = zip(bands, np.asarray(spectra), strict=True)
        missing = np.mean([_missing(problem, *pair, margins) for pair in pairs], axis=0)
        allowed = TOLERANCE * _noise_variance(problem) * min(len(lit), 8) / 4
        cycles = _cycles_holding(np.asarray(spectra).sum(0), MOST_LIGHT) * problem.oversampling
    problem = replace(problem, mask_cycles_px=cycles)
    enough = margins[missing <= allowed * spread]
    if not len(enough) or enough[0] == spread:
        return replace(problem, scatter_reach_px=np.inf)
    # With half the spread on either side, no ray from over the sensor can wrap round onto it.
    least = replace(problem, oversampling=1).spread_px / 2
    least = max(least, problem.reported_margin_px + TAPER_PX, 2 * TAPER_PX + 1)
    return replace(problem, scatter_reach_px=float(max(enough[0], least)))


def with_fringe_reach(problem: Problem, region: Box) -> Problem:
    """For a part of some holograms: a fringe's frequency tells how far its light has come."""
    (top, left), (height, width) = region[:2], region.shape
    around = Box(top + height // 2, left + width // 2, 0, 0).grown(WINDOW, WINDOW)
    rows, columns = (slice(max(part.start, 0), part.stop) for part in around.slices)
    farthest = int(np.abs(problem.distance_mm).argmax())
    frame = np.asarray(problem.frames[slice(farthest, farthest + 1), rows, columns], float)[0]
    if min(frame.shape) < WINDOW // 2 or not np.isfinite(frame).all():
        return problem
    power = _power_spectrum(frame - frame.mean())
    cycles = np.maximum.outer(*(np.abs(np.fft.fftfreq(n)) for n in frame.shape)).ravel()
    order, noise = np.argsort(cycles), _finest_detail(power)
    so_far = np.cumsum(power.ravel()[order] - noise)
    if not so_far[-1] > noise * power.size:  # noise, or speckle as fine as the pixels
        return problem
    widest = cycles[order[np.argmax(so_far >= FRINGES_KEPT * so_far[-1])]]
    pitch_um, longest_um = problem.pixel_pitch_um, problem.wavelengths_nm.max() * 1e-3
    reach_px = sideways_px(widest * longest_um / pitch_um, problem.distance_mm[farthest], pitch_um)
    return replace(problem, scatter_reach_px=max(reach_px, LEAST_FRINGE_REACH_PX))


def rim_taper(problem: Problem, grid: Grid) -> Array:
    """For the light. Masks jump where the grid wraps round, and that edge would diffract into a
    sensor which is nearer than the light's spread."""
    narrowed = (problem.scatter_reach_px or np.inf) < problem.spread_px
    farthest, tapers = (problem.spread_px + TAPER_PX * narrowed) * grid.oversampling, []
    for size, margin in zip(grid.shape, grid.sensor[:2], strict=True):
        depth = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
        width = TAPER_PX * grid.oversampling
        needed = not problem.periodic and 2 * width < margin < farthest
        tapers.append(smooth_step(depth / width) if needed else np.ones(size))
    return np.outer(*tapers).astype(np.float32)


def _spectra(problem: Problem, frame: int, bands: Array) -> Array:
    """Each band's power by frequency, behind one mask."""

    def window(stack: Stack) -> Array:
        index = []
        for axis, seen in enumerate(problem.frame_shape):
            whole, seen = stack.shape[1 + axis], seen * problem.oversampling
            side = min(WINDOW, *(n * problem.oversampling for n in problem.mask_extent), whole)
            corner = (whole + (seen if frame >> axis & 1 else -seen) - side) // 2
            first = min(max(corner, 0), whole - side)
            index.append(slice(first, first + side))
        plane = frame % stack.shape[0]
        return np.asarray(stack[slice(plane, plane + 1), index[0], index[1]], np.float32)

    phase, amplitude, leak = problem.mask_phase_rad, problem.mask_amplitude, problem.mask_leak
    scale = problem.mask_phase_scale[bands, None, None]
    masks = np.ones_like(scale) if phase is None else phasor(scale * window(phase))
    if amplitude is not None:
        masks = masks * window(amplitude)
    return _power_spectrum(masks if leak is None else masks + leak[bands, None, None])


def _missing(problem: Problem, band: int, spectrum: Array, margins: Array) -> Array:
    """For each margin, the share of the light that is missing, summed inwards from an edge."""
    nm, pitch_um = float(problem.wavelengths_nm[band]), problem.pixel_pitch_um
    down, across = (ray_sines(n, pitch_um / problem.oversampling, nm) for n in spectrum.shape)
    power = spectrum / spectrum.sum() + OBJECT_SCATTER / spectrum.size
    if problem.aperture:
        widest = problem.aperture * (1 + problem.aperture_edge / 2)
        power = power * (np.hypot(down[:, None], across) < widest)
    shift_mm = 0 if problem.focal_shift_mm is None else abs(problem.focal_shift_mm[band])
    farthest_mm, sums = float(np.abs(problem.distance_mm).max() + shift_mm), []
    for sines, shares in ((down, power.sum(1)), (across, power.sum(0))):
        travel = np.array(
            [sideways_px(abs(sine), farthest_mm, pitch_um) for sine in sines.tolist()]
        )
        # Half of these rays come from the side that this edge faces.
        sums.append(np.maximum(travel - margins[:, None], 0) @ shares / 2)
    return np.max(sums, axis=0) / power.sum()


def _cycles_holding(spectrum: Array, share: float) -> float:
    """The radius, in cycles per sample, within which this share of the power lies."""
    radii = np.hypot.outer(*(np.fft.fftfreq(n) for n in spectrum.shape)).ravel()
    order = np.argsort(radii)
    so_far = np.cumsum(spectrum.ravel()[order])
    return float(radii[order[np.argmax(so_far >= share * so_far[-1])]])


def _noise_variance(problem: Problem) -> float:
    """Over the frames' mean square. Smooth masks leave only noise in a frame's finest detail."""
    rows, columns = (slice(max(n - WINDOW, 0) // 2, (n + WINDOW) // 2) for n in problem.frame_shape)
    frame = np.asarray(problem.frames[slice(0, 1), rows, columns], float)[0]
    level = np.sqrt(np.mean(frame**2)) + 1e-300
    if problem.noise_read_variance or problem.noise_gain:
        return ((problem.noise_read_variance or 0) / level + (problem.noise_gain or 0)) / level
    return min(_finest_detail(_power_spectrum(frame / level)), USUAL_VARIANCE)


def _finest_detail(power: Array) -> float:
    """The mean of a spectrum's corners."""
    down, across = (np.abs(np.fft.fftfreq(n)) for n in power.shape)
    return float(power[np.ix_(down >= 0.8 * down.max(), across >= 0.8 * across.max())].mean())


def _power_spectrum(images: Array) -> Array:
    """White noise gives its variance."""
    taper = np.outer(*(np.hanning(n + 2)[1:-1] for n in images.shape[-2:]))
    return np.abs(np.fft.fft2(images * (taper / np.linalg.norm(taper)).astype(np.float32))) ** 2
