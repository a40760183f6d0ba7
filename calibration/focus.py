"""The distance of an unknown object, of amplitude or of phase, from its frames.

With no mask, the frames are propagated back until the complex field's edges are sparsest (the
Tamura coefficient of its gradient). With masks, the object's mean light casts their known pattern,
and the distance is where the forward model's prediction of that pattern matches best.

A frame has no phase, so its back-propagation holds a twin image, out of focus. That misleads the
entropy by which --refocus judges a solved field, into confident peaks at wrong distances.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, optimize, signal

from calibration.errors import CalibrationError
from reconstruct.backends.choice import open_model
from reconstruct.numerics.stacks import Array, read_plane
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.free_space import transfer_function
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem
from reconstruct.tiling.layout import Span
from reconstruct.tiling.windows import sub_problem

MOST_FRAMES = 4
MOST_BANDS = 12
PLAIN_WINDOW_PX = 1024
MASKED_WINDOW_PX = 192
MOST_MARGIN_PX = 160
SPECTRUM_PARTS = 16  # a coarse scan keeps a whole number of these along each side
LEAST_STEPS, MOST_STEPS = 60, 240
LEAST_DISTINCTNESS = 2.0  # the best peak's prominence over that of the scan's lesser ripples

Score = Callable[[float], float]


@dataclass(frozen=True)
class Focus:
    distance_mm: float  # of the first frame
    distinct: bool


def find_focus(
    problem: Problem,
    near_mm: float,
    far_mm: float,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Focus:
    """Frames at other distances keep their stated offsets from the first."""
    problem = replace(problem, distance_mm=_from_first(problem, far_mm))
    scorer = _MaskMatch(problem) if problem.coded else _Sharpness(problem)
    # Detail finer than `band` times the sensor's limit would come into focus between two steps.
    finest_mm = 2 * problem.pixel_pitch_um**2 / _mean_nm(problem)
    steps = int(np.clip((far_mm - near_mm) / finest_mm, LEAST_STEPS, MOST_STEPS // scorer.cost))
    distances, step_mm = np.linspace(near_mm, far_mm, steps, retstep=True)
    band = min(math.sqrt(finest_mm / step_mm), 1.0)
    coarse, scores = scorer.limited(band, (near_mm + far_mm) / 2), []
    for done, distance_mm in enumerate(distances.tolist()):
        progress(done, steps)
        scores.append(coarse(distance_mm))

    peaks, facts = signal.find_peaks(scores, prominence=0)
    order = np.argsort(-facts["prominences"])
    peaks, prominences = peaks[order], facts["prominences"][order]
    if not len(peaks) or prominences[0] < 0.05 * np.ptp(scores):
        side = "nearer" if scores[0] > scores[-1] else "farther"
        raise CalibrationError(
            f"Nothing comes into focus between {near_mm:g} and {far_mm:g} mm. Widen --range-mm "
            f"(the score rises towards {side} distances), and check the wavelength and the pitch."
        )
    fine = scorer.limited(min(2 * band, 1.0), float(distances[peaks[0]]))
    found = optimize.minimize_scalar(
        lambda distance_mm: -fine(distance_mm),
        bounds=_bracket(fine, distances[peaks[0]], step_mm),
        options={"xatol": step_mm / 200},
    )
    rival = prominences[1] if len(peaks) > 1 else 0.0
    return Focus(float(found.x), bool(prominences[0] > LEAST_DISTINCTNESS * rival))


def _bracket(score: Score, around_mm: float, step_mm: float) -> tuple[float, float]:
    distances = around_mm + step_mm * np.linspace(-1.5, 1.5, 13)
    best = distances[np.argmax([score(distance_mm) for distance_mm in distances.tolist()])]
    return best - step_mm / 4, best + step_mm / 4


class _Sharpness:
    """Of the field in one band, that of the source's mean wavelength."""

    cost = 1

    def __init__(self, problem: Problem) -> None:
        self._problem, window = problem, _middle(problem, PLAIN_WINDOW_PX)
        band = np.abs(problem.wavelengths_nm - _mean_nm(problem)).argmin()
        self._amplitudes = np.sqrt(np.maximum(_first_frames(window)[:2], 0))
        self._empty = None if problem.beam is None else _model_of(window, np.array([band]))

    def limited(self, band: float, around_mm: float) -> Score:
        problem, spectra = self._problem, self._ripple_spectra(around_mm)
        whole = np.array(spectra.shape[1:])
        band = max(band, 32 / whole.min())
        # Only the frequencies that pass are kept, on a coarser grid, which makes a scan quick.
        parts = min(math.ceil(1.5 * band * SPECTRUM_PARTS), SPECTRUM_PARTS)
        pitch_um = problem.pixel_pitch_um * SPECTRUM_PARTS / parts
        kept = whole * parts // SPECTRUM_PARTS
        rows, columns = (np.rint(fft.fftfreq(n, 1 / n)).astype(int) for n in kept)
        slopes = [(rows[:, None] / whole[0]).astype("f4"), (columns / whole[1]).astype("f4")]
        passed = np.exp(-(((slopes[0] ** 2 + slopes[1] ** 2) / (band / 2) ** 2) ** 2))
        spectra = (spectra[:, rows[:, None], columns] * passed).astype(np.complex64)
        nm, shifts_mm = _mean_nm(problem), problem.focal_shift_mm
        shift_mm = 0 if shifts_mm is None else np.average(shifts_mm, weights=problem.source_power)

        def score(distance_mm: float) -> float:
            total, distances = 0.0, _from_first(problem, distance_mm + shift_mm).tolist()
            for spectrum, mm in zip(spectra, distances, strict=False):
                back = spectrum * transfer_function(passed.shape, pitch_um, nm, -mm, periodic=True)
                edges = np.hypot(*(np.abs(fft.ifft2(back * slope)) for slope in slopes))
                total += math.sqrt(edges.std() / (edges.mean() + 1e-30))
            return total

        return score

    def _ripple_spectra(self, around_mm: float) -> Array:
        """Of what the object adds to the wave that would arrive without it."""
        waves = self._empty_waves(around_mm)
        lit = np.abs(waves)
        level = np.mean(self._amplitudes * lit, axis=(1, 2)) / np.mean(lit**2, axis=(1, 2))
        ripple = (self._amplitudes - level[:, None, None] * lit) * (waves / (lit + 1e-30))
        ripple *= np.outer(*(signal.windows.tukey(n, 0.1) for n in ripple.shape[1:]))
        return fft.fft2(ripple, [n + -n % SPECTRUM_PARTS for n in ripple.shape[1:]])

    def _empty_waves(self, distance_mm: float) -> Array:
        """A curved beam magnifies the hologram, which would otherwise focus at another distance."""
        if self._empty is None:
            return np.ones((1, 1, 1), np.float32)
        model = self._empty.adjusted(distance_mm=_from_first(self._problem, distance_mm))
        waves = np.empty(self._amplitudes.shape, np.complex64)

        def keep(index: int, arriving: Array) -> None:
            waves[index] = model.grid.over_sensor(arriving[0], (0, 0), 0)

        model.observe_waves(_clear_field(model), keep, range(len(waves)))
        return waves


class _MaskMatch:
    cost = 3

    def __init__(self, problem: Problem) -> None:
        self._problem, window = problem, _middle(problem, MASKED_WINDOW_PX)
        self._frames = _first_frames(window)
        lit = np.flatnonzero(problem.source_power > 0.05 * problem.source_power.max())
        bands = lit[np.unique(np.linspace(0, len(lit) - 1, MOST_BANDS).round().astype(int))]
        self._model = _model_of(window, bands)

    def limited(self, band: float, around_mm: float) -> Score:
        seen, light = _detail(self._frames, band), _clear_field(self._model)

        def score(distance_mm: float) -> float:
            # The last one is kept, with the masks that it has read.
            self._model = model = self._model.adjusted(
                distance_mm=_from_first(self._problem, distance_mm)
            )
            return float(np.vdot(seen, _detail(model.predict(light, None, range(len(seen))), band)))

        return score


def _from_first(problem: Problem, distance_mm: float) -> Array:
    return problem.distance_mm - problem.distance_mm[0] + distance_mm


def _middle(problem: Problem, most_px: int) -> Problem:
    """At a distance from which light comes no farther than the widest margin."""
    share = min(MOST_MARGIN_PX / problem.spread_px, 1)
    spans = (
        Span(max(n - most_px, 0) // 2, min((n + most_px) // 2, n)) for n in problem.frame_shape
    )
    return sub_problem(replace(problem, distance_mm=problem.distance_mm * share), *spans)


def _model_of(problem: Problem, bands: Array) -> ForwardModel:
    """With only these bands."""
    names = ["wavelengths_nm", "source_power", "mask_phase_scale", "mask_leak"]
    names += ["focal_shift_mm", "band_shift_px"]
    kept = {name: each[bands] for name in names if (each := getattr(problem, name)) is not None}
    if problem.frame_power is not None and problem.frame_power.ndim == 2:
        kept["frame_power"] = problem.frame_power[:, bands]
    if problem.beam is not None and problem.beam.shape[0] > 1:
        kept["beam"] = np.array([read_plane(problem.beam, band) for band in bands])
    grid = Grid.around(problem, problem.spread_px)
    return open_model(replace(problem, reported_bands=None, **kept), grid=grid)


def _clear_field(model: ForwardModel) -> Array:
    power = model.problem.source_power / model.problem.source_power.sum()
    return np.sqrt(power, dtype=np.float32)[:, None, None] * np.ones(model.grid.shape, np.complex64)


def _detail(images: Array, band: float) -> Array:
    """Of unit norm, without the object's broad shading or what lies beyond `band`."""
    fine = ndimage.gaussian_filter(images, 0.5 / band, axes=(1, 2), truncate=2.5)
    fine -= ndimage.uniform_filter(fine, 2 * round(3 / band) + 1, axes=(1, 2))
    return fine / (np.linalg.norm(fine) + 1e-30)


def _first_frames(problem: Problem) -> Array:
    index = np.s_[:MOST_FRAMES, :, :]
    frames = np.asarray(problem.frames[index], float)
    if not np.isfinite(frames).all() or not np.ptp(frames):
        raise CalibrationError(
            "The frames hold NaN or infinity, or no pattern at all. Give the recorded intensities."
        )
    frames = (frames / np.abs(frames).max()).astype(np.float32)
    if problem.valid is not None:
        smooth = ndimage.median_filter(frames, 3, axes=(1, 2))
        frames = np.where(problem.valid[index], frames, smooth)
    return frames


def _mean_nm(problem: Problem) -> float:
    return float(np.average(problem.wavelengths_nm, weights=problem.source_power))
