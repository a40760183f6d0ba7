"""Specks of dust before the SLM.

Their rings differ from band to band, and a few frames cannot tell so many unknowns apart. In its
own plane, though, a speck is small and the same in every band: there, little is left to fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy import fft, ndimage, optimize

from calibration.fitting.quality import PEDESTAL
from instrument.stopping import stop_if_asked
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, read_all
from reconstruct.numerics.threads import default_threads
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.free_space import transfer_function
from reconstruct.physics.further_waves import further_frames
from reconstruct.physics.grid import Grid
from reconstruct.physics.likelihood import HELD_BLOCK_PX
from reconstruct.physics.noise import Noise
from reconstruct.physics.scatter import rim_taper
from reconstruct.problem import Problem

ROUNDS, STEPS = 3, 4
KEPT_TRANSFER_BYTES = 400_000_000
LEAST_PEAK = 6.0  # over the rms; on simulated benches with no dust, the highest was 5.0
WEAKEST_OF_ROUND = 0.35  # of the strongest peak: that one's own rings stay under this
SPECK_RADIUS_PX = 6
MOST_PLANES, SCANNED_BANDS = 4, 4
DEPTH_OF_FOCUS = 16  # in pitch^2 / wavelength, for a speck of a few pixels
DEPTH_STEP = 0.1  # far from the SLM only the coarse rings are seen, and the steps can grow
CELL_PX = 12  # of the smooth shading, which the flat frame gave with the dust's shadows in it


@dataclass(frozen=True, eq=False)
class Dust:
    """The beam's amplitude is multiplied by 1 + shading + the light that the screens scatter."""

    grid: Grid
    screens: dict[float, Array]  # by their distance before the SLM, in mm
    shading: Array
    travel: Callable[[float, float], Array]  # the transfer function, by wavelength and distance

    def beam(self, wavelengths_nm: Array) -> Array:
        spectra = {mm: fft.fft2(screen) for mm, screen in self.screens.items()}
        planes = np.zeros((len(wavelengths_nm), *self.grid.shape), np.complex64)
        for plane, nm in zip(planes, wavelengths_nm.tolist(), strict=True):
            for mm, spectrum in spectra.items():
                plane += spectrum * self.travel(nm, mm)
        return np.asarray(fft.ifft2(planes, overwrite_x=True) + (1 + self.shading))


def find_dust(empty: Problem) -> Dust | None:
    """From frames of the empty bench; None if they show no speck."""
    fit = _SpeckFit(empty)
    for _ in range(ROUNDS):
        if not fit.add_specks():
            break
        fit.descend()
    return fit.dust() if fit.supports else None


class _SpeckFit:
    def __init__(self, empty: Problem) -> None:
        model = band_limited(open_model(empty, threads=default_threads()))
        self._grid = grid = model.grid
        self._nm, amplitudes = empty.wavelengths_nm, np.sqrt(empty.source_power / model.unit)
        self._plain = (amplitudes[:, None, None] * rim_taper(empty, grid)).astype(np.complex64)
        further = model.unit * further_frames(model, self._plain)
        self._model = model.adjusted(frames=read_all(empty.frames) - further, further_waves=())
        remembering = lru_cache(KEPT_TRANSFER_BYTES // (8 * grid.pixels))
        self._travel = remembering(partial(transfer_function, grid.shape, grid.pitch_um))
        self._cells = [_cell_weights(side) for side in grid.shape]
        self._shading = np.zeros([cells.shape[1] for cells in self._cells])
        self._screens: dict[float, Array] = {}
        self.supports: dict[float, Array] = {}  # where each screen may differ from zero

    def dust(self) -> Dust:
        down, across = self._cells
        return Dust(
            self._grid, self._screens, down @ np.float32(self._shading) @ across.T, self._travel
        )

    def add_specks(self) -> bool:
        """Refocuses what the frames ask of the beam, and takes the peaks."""
        best, depths_mm, rms = self._sharpest_planes()
        least = max(LEAST_PEAK * rms, WEAKEST_OF_ROUND * best.max())
        peaks = (best > least) & (best == ndimage.maximum_filter(best, 2 * SPECK_RADIUS_PX))
        for mm in dict.fromkeys(depths_mm[peaks][np.argsort(-best[peaks])].tolist()):
            if mm in self.supports or len(self.supports) < MOST_PLANES:
                centres = np.zeros(self._grid.shape, bool)
                centres[::2, ::2] = peaks & (depths_mm == mm)
                near = ndimage.maximum_filter(centres, 2 * SPECK_RADIUS_PX + 1)
                self.supports[mm] = self.supports.get(mm, False) | near
                self._screens.setdefault(mm, np.zeros(self._grid.shape, np.complex64))
        return bool(peaks.any())

    def _sharpest_planes(self) -> tuple[Array, Array, float]:
        """At every other pixel, the gradient's greatest size in any plane, and that plane's
        distance; and its usual size. A speck has little that is finer."""
        bands = np.unique(np.linspace(0, len(self._nm) - 1, SCANNED_BANDS).round().astype(int))
        grid, (rows, columns) = self._grid, (side // 2 for side in self._grid.shape)
        down, across = (np.rint(fft.fftfreq(n) * n).astype(int) for n in (rows, columns))
        cycles2 = (down[:, None] / (2 * rows)) ** 2 + (across / (2 * columns)) ** 2
        blurs = [np.exp(-2 * np.pi**2 * sigma**2 * cycles2) for sigma in (1.0, CELL_PX / 2)]
        spectra = fft.fft2(self._cost()[1][bands])[:, down[:, None], across]
        spectra *= blurs[0] * (1 - blurs[1])
        best, depths_mm = np.zeros((rows, columns), np.float32), np.zeros((rows, columns))
        for mm in _depths_mm(grid, float(self._nm.mean())):
            stop_if_asked()
            travelled = (
                spectrum * transfer_function(best.shape, 2 * grid.pitch_um, nm, -mm)
                for spectrum, nm in zip(spectra, self._nm[bands].tolist(), strict=True)
            )
            image = np.abs(fft.ifft2(sum(travelled)))
            depths_mm[image > best] = mm
            np.maximum(best, image, out=best)
        seen = fft.ifft2(spectra.sum(0))[Box(*(value // 2 for value in grid.sensor)).slices]
        return best, depths_mm, float(np.sqrt(np.mean(np.abs(seen) ** 2)))

    def descend(self) -> None:
        def cost_and_gradient(unknowns: Array) -> tuple[float, Array]:
            self._unpack(unknowns)
            cost, gradients = self._cost()
            spectra, (down, across) = fft.fft2(gradients), self._cells
            by_screen = {mm: self._in_plane(spectra, mm) for mm in self.supports}
            return cost, self._packed(down.T @ gradients.real.sum(0) @ across, by_screen)

        start, options = self._packed(self._shading, self._screens), {"maxiter": STEPS}
        self._unpack(
            optimize.minimize(
                cost_and_gradient, start, jac=True, method="L-BFGS-B", options=options
            ).x
        )

    def _cost(self) -> tuple[float, Array]:
        """And its gradient by each band's beam."""
        stop_if_asked()
        count, *shape = self._model.problem.frames.shape
        held = np.zeros((count, *(-(-side // HELD_BLOCK_PX) for side in shape)), np.uint8)
        light = self._plain * self.dust().beam(self._nm)
        loss = self._model.loss(light, Noise(PEDESTAL, 1.0), held, np.zeros((count, 1), np.intp))
        return float(loss.sums[:, 0, 0].sum()), loss.gradient * self._plain

    def _in_plane(self, spectra: Array, mm: float) -> Array:
        """The sum of the bands, taken back from the SLM."""
        bands = zip(spectra, self._nm.tolist(), strict=True)
        return np.asarray(fft.ifft2(sum(band * self._travel(nm, mm).conj() for band, nm in bands)))

    def _packed(self, shading: Array, screens: dict[float, Array]) -> Array:
        inside = [screens[mm][support].view(np.float32) for mm, support in self.supports.items()]
        return np.concatenate([shading.ravel(), *inside], dtype=float)

    def _unpack(self, unknowns: Array) -> None:
        sizes = [self._shading.size, *(2 * support.sum() for support in self.supports.values())]
        shading, *inside, _ = np.split(unknowns, np.cumsum(sizes))
        self._shading = shading.reshape(self._shading.shape).copy()
        for (mm, support), values in zip(self.supports.items(), inside, strict=True):
            self._screens[mm][support] = values.view(complex)


def _depths_mm(grid: Grid, nm: float) -> list[float]:
    """To where the first ring fills a third of the grid; behind a relay, on either side."""
    step_mm = DEPTH_OF_FOCUS * grid.pitch_um**2 / nm
    farthest_mm = (min(grid.shape) * grid.pitch_um / 6) ** 2 / nm
    count = int(np.arcsinh(DEPTH_STEP * farthest_mm / step_mm) / DEPTH_STEP)
    return list(
        (step_mm / DEPTH_STEP * np.sinh(DEPTH_STEP * np.arange(-count, count + 1))).tolist()
    )


def _cell_weights(side: int) -> Array:
    """Overlapping triangles of unit norm, so that a cell weighs on the fit as a pixel does."""
    centres = np.arange(0, side + CELL_PX, CELL_PX)
    weights = np.maximum(1 - np.abs(np.arange(side)[:, None] - centres) / CELL_PX, 0)
    return np.asarray(weights / np.sqrt(CELL_PX), np.float32)
