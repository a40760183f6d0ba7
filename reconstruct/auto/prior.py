"""A Gaussian prior on the light, whose variances are learned from the data.

The bands are rotated into their principal components, and each component is cut into 4 x 4 DCT
patches. A coefficient's variance is one factor for its component and channel, times one for its
place and channel. Both follow MacKay's update towards the greatest evidence. So components that
the data do not need fade (the spectral rank), as do flat and dark places, while whatever the
data insist on keeps a variance large enough to be left alone.
"""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from reconstruct.auto.activity import learn_activity
from reconstruct.auto.components import (
    FusedComponents,
    PortableComponents,
    Scratch,
    by_rows,
    in_lanes,
)
from reconstruct.auto.patches import (
    CHANNELS,
    DCT,
    POSTERIOR_VARIANCE,
    PRIOR_PRECISION,
    SIDE,
    WIENER_GAIN,
    Variances,
)
from reconstruct.numerics.array_store import ArrayStore, DeviceArray
from reconstruct.numerics.smoothing import box_blur, typical
from reconstruct.numerics.stacks import Array
from reconstruct.problem import Problem

FIRST_DECAY = 0.03  # of variance, from one smooth spectral component to the next, at the start
FLOOR = 0.01  # no variance is less than this share of the noise's, so that none is stuck at zero
HARDLY_FELT = 0.5  # of the mean curvature: the least that the floor on the variances is set by
# Coefficients compete to explain the frames, so each is known less well than it would be alone.
VARIANCE_INFLATION = 1.2
LEAST_EXPOSURE = 0.1  # of a typical pixel's
SAMPLED_PATCHES = 3000  # so many give each curvature to 2 %
SAMPLED_PIXELS = 60_000  # or more, for the principal components
UNUSED_LANE_VARIANCE = 1e-15
_ORDER = np.add.outer(np.arange(SIDE), np.arange(SIDE)).ravel()  # half-periods in each channel
_STORED_AS = {"noise_variance": "temperature", "inverse_sensitivity": "dimness"}  # in checkpoints


@dataclass
class Prior:
    basis: Array  # (K, K) complex: columns are components, strongest first
    scale: Array  # (16, K)
    activity: Array  # (rows, columns, 16)
    # The data's curvature is curvature[channel, component] / inverse_sensitivity[row, column].
    curvature: Array
    inverse_sensitivity: Array
    noise_variance: float  # which weighs the prior against the data
    # For each component: the share of its coefficients that the data determine, its power, and
    # the variance that is left to it.
    determined: Array
    power: Array
    uncertainty: Array
    # How it is run.
    threads: int
    store: ArrayStore | None  # None: by the fused kernels
    scratch: Scratch = field(default_factory=Scratch)
    _sent: tuple[Array, DeviceArray] | None = None  # the activity, and the device's copy

    @classmethod
    def smooth(
        cls,
        problem: Problem,
        light: Array,
        noise_variance: float,
        threads: int,
        store: ArrayStore | None,
    ) -> "Prior":
        """Before anything is known: the object changes slowly with wavelength."""
        bands, basis = problem.band_count, _smooth_basis(problem)
        spatial = np.where(_ORDER == 0, CHANNELS, 0.3 / (1 + _ORDER**2))
        spectral = np.maximum(FIRST_DECAY ** np.arange(bands), 1e-20)
        scale = np.outer(spatial, spectral) * np.mean(np.abs(light) ** 2) * bands
        activity = np.ones((*light.shape[1:], CHANNELS), np.float32)
        flat, even, none = np.ones_like(scale), np.ones(light.shape[1:], "f4"), np.zeros(bands)
        return cls(
            basis, scale, activity, flat, even, noise_variance, none, none, none, threads, store
        )

    def refined(self, light: Array, turns: Array, noise_variance: float) -> "Prior":
        """For this light on a grid twice as fine, each band turned by a phase.

        Detail that only that grid can hold is expected to fall off as it does at a sharp edge.
        """
        coarse = self.scale.reshape(SIDE, SIDE, -1)
        scale = (coarse[0, 1] + coarse[1, 0]) / (4 * np.maximum(_ORDER, 1)[:, None] ** 3)
        scale[0] = coarse[0, 0]
        return replace(
            self,
            basis=self.basis * turns[:, None],
            scale=scale,
            activity=np.ones((*light.shape[1:], CHANNELS), np.float32),
            inverse_sensitivity=np.ones(light.shape[1:], np.float32),
            noise_variance=noise_variance,
            scratch=Scratch(),
        )

    def with_bands(self, problem: Problem) -> "Prior":
        """For more bands of the same light. The new components start as weak as the weakest."""
        extra = problem.band_count - len(self.basis)
        names = ("scale", "curvature", "determined", "power", "uncertainty")
        padded: dict[str, Any] = {name: _padded(getattr(self, name), extra) for name in names}
        return replace(self, basis=_smooth_basis(problem), **padded)

    def state(self) -> dict[str, Any]:
        """What has been learned."""
        names = [entry.name for entry in fields(self)]
        learned = names[: names.index("threads")]
        return {_STORED_AS.get(name, name): getattr(self, name) for name in learned}

    @classmethod
    def restored(cls, state: dict[str, Any], threads: int, store: ArrayStore | None) -> "Prior":
        names = {key: name for name, key in _STORED_AS.items()}
        learned = {names.get(key, key): value for key, value in state.items()}
        return cls(**learned, threads=threads, store=store)

    @property
    def exposure(self) -> Array:
        """How strongly the frames feel each pixel, against a typical one."""
        return np.maximum(1 / self.inverse_sensitivity - np.float32(LEAST_EXPOSURE), 0)

    def gradient(self, light: Array) -> Array:
        """Of the penalty, which is quadratic: half of light . gradient(light)."""
        return self._components(self.basis).weighed(
            light, self._variances(), PRIOR_PRECISION, self.noise_variance
        )

    def precondition(self, gradient: Array) -> Array:
        """Roughly the inverse of the data's curvature plus the penalty's."""
        variances = self._variances()
        return self._components(self.basis).weighed(
            gradient, variances, POSTERIOR_VARIANCE, 1 / self.noise_variance
        )

    def shrink(self, light: Array, step: Array, share: float, boost: Array | float = 1) -> None:
        """In place, nearly the proximal step on this `share` of the penalty, by pixel.

        `boost` (16, K) lengthens the step for each channel and component.
        """
        noise = in_lanes(np.full_like(self.scale, share * self.noise_variance) * boost, 1)
        variances = self._variances()._replace(noise=noise, inverse_sensitivity=step)
        self._components(self.basis).weighed(light, variances, WIENER_GAIN, 1, in_place=True)

    def amplify(self, light: Array, gains: Array) -> None:
        """In place: the first few components times `gains` (16, few), and none of the rest."""
        top = float(gains.max()) + 1  # so that least / (least + noise) is gains / top
        variances = Variances(
            in_lanes(0 * gains, 0),
            self._activity_at_hand(),
            in_lanes(gains, 0),
            in_lanes(top - gains, 1),
            np.ones_like(self.inverse_sensitivity),
        )
        components = self._components(self.basis[:, : gains.shape[1]])
        components.weighed(light, variances, WIENER_GAIN, top, in_place=True)

    def measure_exposure(self, noise_gradient: Array) -> Array:
        """Returns the noise gradient at some patches, per unit of exposure, for `learn`."""
        power = np.zeros(noise_gradient.shape[1:], np.float32)
        exposure = np.empty_like(power)

        def add_up(rows: slice) -> None:
            for band in noise_gradient[:, rows]:
                power[rows] += band.real**2 + band.imag**2

        def blur(rows: slice) -> None:
            around = power.take(range(rows.start - 6, rows.stop + 6), 0, mode="wrap")
            exposure[rows] = box_blur(box_blur(around, 3), 3)[6:-6]

        for work in (add_up, blur):
            by_rows(work, power.shape, self.threads)
        exposure /= max(typical(exposure), 1e-30)
        self.inverse_sensitivity = np.ascontiguousarray(1 / (exposure + LEAST_EXPOSURE), np.float32)
        # Patches are drawn in proportion to their exposure.
        so_far = np.cumsum(exposure, dtype=float)
        drawn = np.searchsorted(
            so_far, (np.arange(SAMPLED_PATCHES) + 0.5) / SAMPLED_PATCHES * so_far[-1]
        )
        (rows, columns), offsets = np.unravel_index(drawn, power.shape), np.arange(SIDE) - 1
        rows = (rows + offsets[:, None, None]) % noise_gradient.shape[1]
        columns = (columns + offsets[:, None]) % noise_gradient.shape[2]
        patches = noise_gradient[:, rows, columns].reshape(-1, CHANNELS, SAMPLED_PATCHES)
        channels = (DCT @ (patches / np.sqrt(exposure.ravel()[drawn] + 1e-30))).swapaxes(0, 1)
        by_band = channels @ channels.conj().swapaxes(1, 2) / (2 * SAMPLED_PATCHES)
        self._set_curvature(by_band)
        return by_band

    def learn(self, light: Array, band_curvature: Array, noise_variance: float) -> None:
        self._rotate(light)
        self._set_curvature(band_curvature)
        variances = self._variances(VARIANCE_INFLATION)
        (energy, determined), by_place = self._components(self.basis).evidence(light, variances)
        noise, least = self.noise_variance / self.curvature, self._least_variance
        self.determined = determined.mean(0) / (2 * self.inverse_sensitivity.size)
        self.uncertainty = (determined * noise).mean(0)
        scale = np.maximum(self.scale * energy / determined, 0.3 * least)
        # Scale and activity multiply, and learn from the same evidence. So the activity is told how
        # much the scale has grown, counting little the scales that lie under the floor.
        weights = determined * np.minimum(self.scale / least, 1)
        growth = (weights * scale / self.scale).sum(1) / weights.sum(1)
        mean = learn_activity(
            self.activity, by_place, growth, self.inverse_sensitivity, self.threads
        )
        self.scale, self.noise_variance = scale * mean[:, None], noise_variance
        self._sent = None

    def _components(self, basis: Array) -> FusedComponents | PortableComponents:
        if self.store:
            return PortableComponents(basis, self.store)
        return FusedComponents(basis, self.threads, self.scratch)

    @property
    def _least_variance(self) -> Array:
        """The floor. If it followed a small curvature up, the prior would put no limit on just
        those coefficients that the frames do not determine."""
        felt = np.maximum(self.curvature, HARDLY_FELT * self.curvature.mean())
        return FLOOR * self.noise_variance / felt

    def _set_curvature(self, by_band: Array) -> None:
        curvature = (self.basis.conj() * (by_band @ self.basis)).sum(1).real
        self.curvature = np.maximum(curvature, 1e-4 * curvature.max() + 1e-12)

    def _rotate(self, light: Array) -> None:
        stride = max(self.inverse_sensitivity.size // SAMPLED_PIXELS - 1, 0) | 1
        weights = np.sqrt(stride / self.inverse_sensitivity.ravel()[::stride])
        bands = light.reshape(len(light), -1)[:, ::stride] * weights
        # In the last basis the covariance is nearly diagonal, so rounding errors of the strong
        # components do not swamp the weak ones, even in float32.
        components = self.basis.conj().T.astype(np.complex64) @ bands
        power, rotation = np.linalg.eigh((components @ components.conj().T).astype(complex))
        self.basis, self.power = self.basis @ rotation[:, ::-1], np.maximum(power[::-1], 0)

    def _activity_at_hand(self) -> DeviceArray:
        """Sent to the device only when it has changed."""
        if self.store is None:
            return self.activity
        if self._sent is None or self._sent[0] is not self.activity:
            self._sent = (self.activity, self.store.put(self.activity))
        return self._sent[1]

    def _variances(self, inflation: float = 1.0) -> Variances:
        noise = self.noise_variance / self.curvature
        least = in_lanes(self._least_variance, UNUSED_LANE_VARIANCE)
        scale, inflated = in_lanes(self.scale, 0), in_lanes(inflation * noise, 1)
        return Variances(scale, self._activity_at_hand(), least, inflated, self.inverse_sensitivity)


def _smooth_basis(problem: Problem) -> Array:
    wavenumbers = 1 / problem.wavelengths_nm
    position = 2 * (wavenumbers - wavenumbers.min()) / (np.ptp(wavenumbers) or 1) - 1
    polynomials = np.polynomial.legendre.legvander(position, problem.band_count - 1)
    return np.linalg.qr(np.sqrt(problem.source_power)[:, None] * polynomials)[0] + 0j


def _padded(values: Array, extra: int) -> Array:
    return np.concatenate([values, values[..., -1:].repeat(extra, -1)], axis=-1)
