"""A 12-bit sensor: photons to counts."""

import numpy as np
from numpy.typing import NDArray

from simulators.virtual.flaws import Options
from simulators.virtual.objects import Plane

BIT_DEPTH = 12
BENT_UP_TO = 1.5  # full scales; a straight line beyond keeps the response rising


class Sensor:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._rng = np.random.default_rng([options.seed, 2])
        size = int(np.prod(options.camera_shape))
        bad = self._rng.choice(size, round(size * options.bad_pixel_share), replace=False)
        self.dead, self.hot = bad[: len(bad) // 4], bad[len(bad) // 4 :]  # flat indices
        self._hot_counts = self._rng.uniform(100, 1500, len(self.hot))
        # Streams of their own, so that one flaw does not change another's random numbers.
        self._line_rng = np.random.default_rng([options.seed, 4])
        self._row_rng = np.random.default_rng([options.seed, 6])
        self.gain: Plane | float = 1.0
        if options.gain_spread:
            rng = np.random.default_rng([options.seed, 5])
            spread = options.gain_spread * rng.standard_normal(options.camera_shape, np.float32)
            self.gain = np.maximum(1 + spread, 0)

    def read(self, intensities: Plane | None, exposure_ms: float) -> NDArray[np.uint16]:
        """`intensities` has a plane for each part of the source that flickers alone."""
        options, rng = self._options, self._rng
        counts = np.zeros(options.camera_shape, np.float32)
        if intensities is not None:
            flicker = self._line_rng.standard_normal((len(intensities), 1, 1), np.float32)
            lines = np.maximum(1 + options.line_flicker * flicker, 0)
            intensity = np.maximum((lines * intensities).sum(axis=0), 0) * self.gain
            power = max(0.0, 1 + options.flicker * rng.standard_normal())
            counts += intensity * (options.counts_per_ms * exposure_ms * power)
        counts.flat[self.dead] = 0
        counts.flat[self.hot] += self._hot_counts * (1 + exposure_ms / 50)
        electrons = rng.poisson(
            np.minimum(counts, 2 ** (BIT_DEPTH + 1)) * options.electrons_per_count
        )
        noise = options.read_noise_electrons * rng.standard_normal(counts.shape, np.float32)
        counts = (electrons + noise) / options.electrons_per_count
        if options.response_bend:
            counts *= 1 - options.response_bend * np.minimum(counts / 2**BIT_DEPTH, BENT_UP_TO)
        if options.row_noise_counts:
            counts += self._row_rng.normal(0, options.row_noise_counts, (len(counts), 1))
        counts += options.offset_counts
        return np.clip(np.rint(counts), 0, 2**BIT_DEPTH - 1).astype(np.uint16)
