"""The light on each camera pixel, traced no more finely than the frame needs, and only once."""

from collections import deque
from functools import cached_property

import numpy as np

from simulators.virtual.fine_grid import FineGrid
from simulators.virtual.objects import Plane, ThinObject
from simulators.virtual.resources import PlaneCache
from simulators.virtual.sampling import Sampler, Sampling
from simulators.virtual.tracing import Arrangement, Tracer
from simulators.virtual.truth import Truth

REMEMBERED_FRAMES = 5  # those that set the exposure are shown again soon after
REMEMBERED_GRIDS = 3


class LightPath:
    def __init__(self, truth: Truth, thing: ThinObject | None) -> None:
        self._truth, self._object, self._cache = truth, thing, PlaneCache()
        self._finest = Tracer(truth, FineGrid(truth), thing, self._cache)
        self._tracers: dict[tuple[float, bool], Tracer] = {}
        self._frames: deque[tuple[Arrangement, Plane, Plane]] = deque(maxlen=REMEMBERED_FRAMES)
        self._plain: tuple[Arrangement, Plane] | None = None

    def intensities(self, panel_rad: Plane, arrangement: Arrangement) -> Plane:
        """On the sensor, (N, H, W): one plane for each part of the source that flickers alone.

        Their sum is about 1 where the whole spectrum falls on a flat SLM and no object.
        """
        for earlier, panel, planes in self._frames:
            if earlier == arrangement and np.array_equal(panel, panel_rad):
                return planes
        options = self._truth.options
        self._cache.begin_frame()
        planes = self._polarised(panel_rad, arrangement)
        if options.unpolarised_share:
            planes += options.unpolarised_share * (self._unmodulated(arrangement) - planes)
        planes += options.stray_light * planes.mean(axis=(1, 2), keepdims=True)
        self._frames.appendleft((arrangement, panel_rad, planes))
        return planes

    def _polarised(self, panel_rad: Plane, arrangement: Arrangement) -> Plane:
        sampling, options = self.sampling(panel_rad, arrangement), self._truth.options
        nm, powers = sampling.wavelengths_nm, sampling.powers
        if arrangement.warm:
            powers = powers * self._truth.warmed_power(nm)
        planes = self._tracer(sampling).intensities(panel_rad, arrangement, nm, powers)
        if not options.leak_share:
            return planes
        planes *= 1 - options.leak_share
        if arrangement.passband:
            return planes
        line = np.array([options.leak_nm]), np.array([options.leak_share])
        return np.concatenate([planes, self._leak.intensities(panel_rad, arrangement, *line)])

    def _unmodulated(self, arrangement: Arrangement) -> Plane:
        """Light of the other polarisation sees the object, but no mask."""
        if not (self._plain and self._plain[0] == arrangement):
            flat = np.zeros(self._truth.slm_shape, np.float32)
            self._plain = arrangement, self._polarised(flat, arrangement)
        return self._plain[1]

    @cached_property
    def _leak(self) -> Tracer:
        """On a grid of its own, since a longer wavelength spreads farther."""
        truth = self._truth.of_leak()
        return Tracer(truth, FineGrid(truth), self._object, self._cache)

    def sampling(self, panel_rad: Plane, arrangement: Arrangement) -> Sampling:
        """Lines and narrow bands wash out no fringe, so they are traced in full."""
        if arrangement.passband or not self._truth.stated.continuous:
            return Sampling(*self._truth.spectrum(arrangement.passband))
        sampler, object_in = self._sampler, arrangement.object_in
        light_nm = sampler.most_scattered_nm if object_in else sampler.shortest_nm
        field = self._finest.leaving(panel_rad, sampler.shortest_nm, light_nm, object_in)
        return sampler.choose(field, float(np.ptp(panel_rad)), object_in)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._truth, self._object)

    def _tracer(self, sampling: Sampling) -> Tracer:
        if sampling.band_limit is None:
            return self._finest
        key = (sampling.band_limit, sampling.coarse)
        tracer = self._tracers.pop(key, None)
        tracer = tracer or Tracer(
            self._truth, FineGrid(self._truth, *key), self._object, self._cache
        )
        self._tracers = dict([*self._tracers.items(), (key, tracer)][-REMEMBERED_GRIDS:])
        return tracer
