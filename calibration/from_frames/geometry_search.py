"""Tries every orientation, scale, distance and phase depth coarsely, and ranks them.

Both the frames and the predictions are cut into cells of a third of the Fresnel length, the root
of wavelength times distance. At that size a distance 5 % off still gives a like image, on any
bench. That length is sought in the camera's pixels and in the SLM's; their ratio is the scale.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from calibration.from_frames.shadows import Leaving, PanelLattice, RecordedPair, Shadows
from calibration.model import Model
from reconstruct.numerics import binning
from reconstruct.numerics.stacks import Array

LENGTH_STEP = 1.05  # Fresnel lengths are tried at whole powers of this
CELLS_PER_LENGTH = 3
FIELD_CELLS = 128  # of a prediction, about the panel's centre
PATCH_CELLS = 56  # of a frame, about its centre
LEAST_PATCH_CELLS = 12
DEPTHS_WAVES = (0.5, -0.5, 1.0, -1.0, 1.6, -1.6)  # at the mean wavelength
MOST_PAIRS = 3
HAZE = 0.2  # a little, as real frames have, keeps dark parts from weighing too much

# The eight ways to lay a square on a square.
ORIENTATIONS = [
    np.diag(signs)[::order] for signs in itertools.product((1, -1), repeat=2) for order in (1, -1)
]


@dataclass(frozen=True)
class GeometryGuess:
    score: float
    panel_length: float  # the Fresnel length in the SLM's pixels
    depth_waves: float
    matrix: Array  # from steps on the sensor to steps on the panel
    centre: Array  # where the frame's centre lies, from the panel's


class GeometrySearch:
    def __init__(self, template: Model, pairs: Sequence[RecordedPair]) -> None:
        self._template, self._pairs = template, pairs[:MOST_PAIRS]
        self._shadows = lru_cache(1)(self._open_shadows)
        self._predictions = lru_cache(None)(self._predict)

    def run(
        self,
        lengths: Sequence[tuple[int, int]],
        turns_deg: Sequence[float],
        progress: Callable[[int, int], None],
    ) -> list[GeometryGuess]:
        """`lengths`: powers of LENGTH_STEP, in the SLM's pixels and the camera's. Best first."""
        side = min(self._template.frame_shape) * CELLS_PER_LENGTH
        lengths = [pair for pair in lengths if side / LENGTH_STEP ** pair[1] >= LEAST_PATCH_CELLS]
        on_panels, on_frames = (sorted({pair[i] for pair in lengths}) for i in (0, 1))
        total = len(on_panels) + len(on_frames)
        for done, on_panel in enumerate(on_panels):
            progress(done, total)
            self._predictions(on_panel)
        found = []
        for done, on_frame in enumerate(on_frames, len(on_panels)):
            progress(done, total)
            patches, matrices, size = self._patches(LENGTH_STEP**on_frame, turns_deg)
            for on_panel in (first for first, second in lengths if second == on_frame):
                found += self._match(on_panel, patches, matrices, size)
        return sorted(found, key=lambda candidate: -candidate.score)

    def _match(
        self, on_panel: int, patches: Array, matrices: Array, size: int
    ) -> list[GeometryGuess]:
        length, lags, found = LENGTH_STEP**on_panel, FIELD_CELLS - size + 1, []
        cell = length / CELLS_PER_LENGTH
        for depth, (spectrum, sums) in zip(DEPTHS_WAVES, self._predictions(on_panel), strict=True):
            energy = (
                sums[size:, size:] - sums[:lags, size:] - sums[size:, :lags] + sums[:lags, :lags]
            )
            cross = fft.ifft((patches * spectrum).sum(axis=1), axis=1, overwrite_x=True)[:, :lags]
            scores = fft.irfft(cross, FIELD_CELLS)[:, :, :lags]
            # Without the floor, a nearly blank part would match anything by chance.
            scores /= np.sqrt(np.maximum(energy, 0.25 * energy.max() + 1e-12), dtype=np.float32)
            way, *lag = np.unravel_index(scores.argmax(), scores.shape)
            significance = size * np.arctanh(min(float(scores[way, *lag]), 0.99))
            centre = cell * (np.array(lag) + (size - FIELD_CELLS) / 2)
            found.append(GeometryGuess(significance, length, depth, cell * matrices[way], centre))
        return found

    def _patches(self, length: float, turns_deg: Sequence[float]) -> tuple[Array, Array, int]:
        """Conjugate spectra by way and pair, each way's matrix from pixels to cells, the size."""
        cell = length / CELLS_PER_LENGTH
        size = min(PATCH_CELLS, int(min(self._template.frame_shape) / cell))
        binned, reach = max(int(cell / 2), 1), int(0.8 * size * cell)
        matrices = np.array([way @ _turn(deg) / cell for deg in turns_deg for way in ORIENTATIONS])
        patches = np.empty((len(matrices), len(self._pairs), size, size), np.float32)
        for number, pair in enumerate(self._pairs):
            middle = (np.array(pair.frame.shape) - 1) / 2
            top, left = corner = np.maximum(middle - reach, 0).astype(int)
            part = binning.binned(
                pair.frame[top : top + 2 * reach, left : left + 2 * reach], binned, whole=True
            )
            part = ndimage.gaussian_filter(part, 0.4 * cell / binned)
            centre = (middle - corner + 0.5) / binned - 0.5
            for way, matrix in enumerate(matrices):
                back = np.linalg.inv(matrix) / binned
                patches[way, number] = _detail(_cells(part, back, centre, size))
        patches -= patches.mean(axis=(2, 3), keepdims=True)
        patches /= np.sqrt(np.sum(patches**2, axis=(1, 2, 3), keepdims=True)) + 1e-12
        return fft.rfft2(patches, (FIELD_CELLS, FIELD_CELLS)).conj(), matrices, size

    def _predict(self, on_panel: int) -> list[tuple[Array, Array]]:
        """For each depth, the pairs' spectra and the running sums of their energy."""
        length = LENGTH_STEP**on_panel
        cell, panel = length / CELLS_PER_LENGTH, np.array(self._template.panel_shape)
        # Neighbouring lengths share a lattice, and so the light that leaves it.
        rounded = LENGTH_STEP ** (8 * -(-on_panel // 8))
        half = np.minimum(rounded * FIELD_CELLS / CELLS_PER_LENGTH, panel) / 2 + 2 * rounded
        lattice = PanelLattice.covering(
            (panel - 1) / 2, half, max(rounded / 10, min(rounded / 4, 1))
        )
        centre = lattice.index_of(*(panel - 1) / 2)
        offsets = cell * np.abs(np.arange(FIELD_CELLS) - (FIELD_CELLS - 1) / 2)
        inside = np.outer(offsets <= panel[0] / 2, offsets <= panel[1] / 2)
        model = at_length(self._template, length).changed(haze=HAZE)
        (shadows, by_depth), predictions = self._shadows(lattice), []
        for leaving in by_depth:
            images = shadows.cast(model, leaving, 0.4 * cell / lattice.step)
            back = np.eye(2) * cell / lattice.step
            cells = np.array([_detail(_cells(i, back, centre, FIELD_CELLS)) for i in images])
            cells *= inside
            sums = np.pad((cells**2).sum(axis=0), (1, 0)).cumsum(0).cumsum(1)
            predictions.append((fft.rfft2(cells), sums))
        return predictions

    def _open_shadows(self, lattice: PanelLattice) -> tuple[Shadows, list[list[Leaving]]]:
        shadows = Shadows(self._template, self._pairs, lattice)
        return shadows, [shadows.leaving(at_depth(self._template, w)) for w in DEPTHS_WAVES]


def mean_nm(model: Model) -> float:
    return float(np.mean(model.response.wavelengths_nm))


def at_length(model: Model, panel_length: float) -> Model:
    return model.changed(distance_mm=(panel_length * model.slm_pitch_um) ** 2 / mean_nm(model))


def at_depth(model: Model, waves: float) -> Model:
    top_rad = 2 * np.pi * waves * mean_nm(model) / model.phase_wavelength_nm
    return model.changed(phase_rad=np.linspace(0, top_rad, len(model.phase_rad)))


def _turn(degrees: float) -> Array:
    cosine, sine = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cosine, -sine], [sine, cosine]])


def _cells(image: Array, back: Array, centre: Array, size: int) -> Array:
    offset = centre - back @ np.full(2, (size - 1) / 2)
    return ndimage.affine_transform(image, back, offset, (size, size), order=1, mode="nearest")


def _detail(cells: Array) -> Array:
    """Without the illumination, and with bright caustics toned down."""
    around = ndimage.gaussian_filter(cells, CELLS_PER_LENGTH, truncate=2.5)
    ratio = np.sqrt(np.maximum(cells, 0) / np.maximum(around, 0.05 * around.max() + 1e-30))
    return ratio - ndimage.gaussian_filter(ratio, CELLS_PER_LENGTH / 2, truncate=2.5)
