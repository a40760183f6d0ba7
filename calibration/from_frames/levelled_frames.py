"""Compares recorded frames with a model, each divided by its own blur for want of a flat frame."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import ndimage

from calibration.beam import Beam
from calibration.evidence import SAMPLE_SIDE_PX
from calibration.fitting.quality import PEDESTAL
from calibration.from_frames.geometry_search import mean_nm
from calibration.from_frames.shadows import PanelLattice, RecordedPair, Shadows
from calibration.model import Model
from reconstruct.numerics import binning
from reconstruct.numerics.stacks import Array

ILLUMINATION_LENGTHS = 1.5  # anything wider than this many Fresnel lengths is put down to the beam
MARGIN_LENGTHS = 4
MOST_ORDER_MARGIN_SAMPLES = 128
BLOCKS = 4  # along a side of each frame. They stand for independent data
UNSEEN_COLUMNS = (1, 3, 0, 2)
# Fields of the model that change only where a shadow is read, or only its way from the panel.
PLACING = {"pixel_pitch_um", "rotation_deg", "shift_x_px", "shift_y_px", "distortion"}
TRAVELLING = {"distance_mm", "haze", "source_blur_px", "aperture", "aperture_edge", "ghost"}


class Resolution(NamedTuple):
    samples_per_length: float  # to a Fresnel length
    side: int  # the most samples along a side


COARSE, MIDDLE, FINE = Resolution(3.5, 96), Resolution(7, 192), Resolution(16, 352)


def fresnel_length_px(model: Model) -> float:
    return float(np.sqrt(mean_nm(model) * model.distance_mm)) / model.pixel_pitch_um


class LevelledFrames:
    """The middle of the frames, for models near the first."""

    def __init__(
        self,
        model: Model,
        pairs: Sequence[RecordedPair],
        resolution: Resolution,
        beam: Beam | None = None,
    ) -> None:
        length, detail = fresnel_length_px(model), resolution.samples_per_length
        self.margin_px = round(MARGIN_LENGTHS * length)
        self._blocks = list(np.ndindex(BLOCKS, BLOCKS))
        self.step_px = binned = max(int(length / detail), 1)
        counts = [min(side // binned, resolution.side) for side in model.frame_shape]
        top, left = (
            (side - n * binned) // 2 for side, n in zip(model.frame_shape, counts, strict=True)
        )
        inside = np.s_[top : top + counts[0] * binned, left : left + counts[1] * binned]
        self._axes = [
            first + binned * (np.arange(n) + 0.5) - 0.5
            for first, n in zip((top, left), counts, strict=True)
        ]
        self.length = length / binned  # the Fresnel length, in samples
        # Coarse comparisons are blurred as well as binned, which makes their misfit smooth.
        self._blur = max(0.7 * self.length / detail, 0.5)
        # A blur this wide is many times quicker as a product of matrices than as a filter.
        self._wide = [
            ndimage.gaussian_filter1d(
                np.eye(n, dtype=np.float32), ILLUMINATION_LENGTHS * self.length, truncate=5
            )
            for n in counts
        ]

        places = np.array(model.on_panel(*self._axes))
        step_px = min(binned, max(length / 8, 1))
        self.lattice = _lattice(places, length / model.slm_pixel_px, step_px / model.slm_pixel_px)
        self._lattice_px = self.lattice.step * model.slm_pixel_px
        self._shadows = Shadows(model, pairs, self.lattice, beam)
        self._leaving, self._splines = _LastTwo(PLACING | TRAVELLING), _LastTwo(PLACING)

        on_panel = ((places >= 0) & (places <= np.reshape(model.panel_shape, (2, 1, 1)) - 1)).all(0)
        self._valid = (
            np.array(
                [binning.binned(p.valid[inside] * 1.0, binned, whole=True) > 0.9 for p in pairs]
            )
            & on_panel
        )
        frames = np.array(
            [binning.binned(pair.frame[inside], binned, whole=True) for pair in pairs]
        )
        self._cover = np.maximum(self._widely(self._valid.astype(np.float32)), 1e-3)
        lit = np.maximum(self._widely(frames * self._valid) / self._cover, 0)
        self._lit = np.sqrt(lit / (lit.max(axis=(1, 2), keepdims=True) + 1e-30))
        self.weights = self._lit * self._valid
        self._ripple = self._levelled(frames)
        self._measured = self._weighted(self._ripple)

    def __call__(self, model: Model, nudged: Sequence[Model]) -> list[Array]:
        predicted = self._predict(model)
        rows = self._weighted(
            np.array([self._ripple - predicted, *(self._predict(m) - predicted for m in nudged)])
        )
        bands = [np.array_split(band, BLOCKS, 3) for band in np.array_split(rows, BLOCKS, 2)]
        return [
            bands[down][across][:, pair].reshape(len(rows), -1)
            for pair in range(rows.shape[1])
            for down, across in self._blocks
        ]

    def split(self) -> tuple[Self, Self]:
        """Blocks to fit, and a quarter to judge the fit by: one in each row and each column."""
        fitted, unseen = copy(self), copy(self)
        unseen._blocks = list(enumerate(UNSEEN_COLUMNS))
        fitted._blocks = [block for block in self._blocks if block not in unseen._blocks]
        return fitted, unseen

    def brief(self) -> Self:
        return self

    def images(self, model: Model) -> tuple[Array, Array]:
        return self._measured[0], self._weighted(self._predict(model))[0]

    def correlations(self, model: Model) -> Array:
        """One for each pair."""
        seen, predicted = self._measured, self._weighted(self._predict(model))
        seen2, predicted2, both = (
            np.sum(a * b, axis=(1, 2), dtype=float)
            for a, b in ((seen, seen), (predicted, predicted), (seen, predicted))
        )
        return both / np.sqrt(seen2 * predicted2 + 1e-30)

    def compared(self, model: Model) -> tuple[Array, int]:
        """What `correlations` compares, (pairs, 2, rows, columns), and the pixels to a sample."""
        both = np.stack([self._measured, self._weighted(self._predict(model))], axis=1)
        # They are blurred already, so every other sample will do.
        step = math.ceil(max(both.shape[2:]) / SAMPLE_SIDE_PX)
        both = np.where(self._valid[:, None], both, np.nan)[..., ::step, ::step]
        return both, step * self.step_px

    def cost(self, model: Model) -> float:
        return sum(float(np.sum(rows**2)) for rows in self(model, ()))

    def residuals(self, model: Model) -> Array:
        """(pairs, rows, columns): in amplitude, with no blur and no weights."""
        return self._ripple - self._predict(model)

    def inside_panel(self, model: Model) -> Array:
        """How far each sample lies from the panel's edge, in Fresnel lengths."""
        places = np.array(model.on_panel(*self._axes))
        pixels = np.minimum(places, np.reshape(model.panel_shape, (2, 1, 1)) - 1 - places).min(0)
        return pixels * model.slm_pixel_px / (self.length * self.step_px)

    def _predict(self, model: Model) -> Array:
        places = self.lattice.index_of(*model.on_panel(*self._axes))
        sampled = [
            ndimage.map_coordinates(spline, places, mode="mirror", prefilter=False)
            for spline in self._splines.of(model, self._cast)
        ]
        return self._levelled(np.array(sampled))

    def _cast(self, model: Model) -> Array:
        """As cubic splines: linear interpolation would blur by as much as a pixel does."""
        # A bin's area blurs the frame. Binning the panel has done part of that already.
        done = self._lattice_px**2 * (1 - 1 / self.lattice.binned**2)
        variance = max(self.step_px**2 - done, 0) / 12 + model.source_blur_px**2
        leaving = self._leaving.of(model, self._shadows.leaving)
        images = self._shadows.cast(model, leaving, math.sqrt(variance) / self._lattice_px)
        return np.array([ndimage.spline_filter(image, output=np.float32) for image in images])

    def _levelled(self, images: Array) -> Array:
        around = self._widely(images * self._valid) / self._cover
        ratio = images / np.maximum(around, 1e-3 * around.max() + 1e-30)
        root = np.sqrt(np.maximum(ratio, 0) + PEDESTAL) * self._valid
        return root - self._widely(root) / self._cover * self._valid

    def _weighted(self, ripple: Array) -> Array:
        blurred = ndimage.gaussian_filter(ripple, self._blur, axes=(-2, -1), truncate=2.5)
        return blurred * self._lit

    def _widely(self, images: Array) -> Array:
        return self._wide[0].T @ images @ self._wide[1]


class _LastTwo:
    """Most nudges leave a step's result as it is, so the model's own outlasts each nudged one's."""

    def __init__(self, ignored: set[str]) -> None:
        self._ignored = ignored
        self._known: list[tuple[object, Any]] = []

    def of(self, model: Model, make: Callable[[Model], Any]) -> Any:
        key = [value for name, value in model if name not in self._ignored]
        result = next((result for known, result in self._known if known == key), None)
        if result is None:
            result = make(model)
        self._known = [(key, result), *(entry for entry in self._known if entry[0] != key)][:2]
        return result


def _lattice(places: Array, length: float, step: float) -> PanelLattice:
    """Around these places on the panel. The Fresnel length and the step are in its pixels."""
    margin = MARGIN_LENGTHS * length
    if step < 1:
        # The panel's first diffraction order lands length^2 away.
        margin = max(margin, min(1.3 * length**2, MOST_ORDER_MARGIN_SAMPLES * step))
    lowest, highest = places.min(axis=(1, 2)), places.max(axis=(1, 2))
    return PanelLattice.covering((lowest + highest) / 2, (highest - lowest) / 2 + margin, step)
