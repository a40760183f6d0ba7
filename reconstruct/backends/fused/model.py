"""The chain's stages folded into the kernels' arguments, and the threads that share the work."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from reconstruct.backends.costs import transform_shape
from reconstruct.backends.fused import readout
from reconstruct.backends.fused.fft import plan
from reconstruct.backends.fused.kernels import Route, Share, Stepping, to_object, to_sensor
from reconstruct.backends.fused.sharing import by_bands, run_stages, schedule
from reconstruct.backends.fused.strips import (
    complex_planes,
    cut_into_strips,
    join_strips,
    pack,
    real_plane,
    to_strips,
    unpack,
)
from reconstruct.backends.fused.transfer import ramps_in_lanes, transfer_in_lanes
from reconstruct.numerics.array_store import ArrayStore
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.simd import WIDTH, aligned_zeros
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import in_parallel
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.grid import Grid
from reconstruct.physics.noise import Noise
from reconstruct.physics.pupil import Drift, Folded
from reconstruct.physics.screens import Flicker, Mask
from reconstruct.physics.sensor import Blur
from reconstruct.problem import Problem

_NO_PLANE, _NO_RAMP = np.zeros((0, 0, WIDTH), np.float32), np.zeros(0, np.float32)


class _Buffers:
    """What one thread needs."""

    def __init__(self, bands: int, shape: Shape) -> None:
        self.waves, self.total = complex_planes(bands, shape), complex_planes(bands, shape)
        self.intensity, self.gain = real_plane(shape), real_plane(shape)
        self.image = aligned_zeros(shape)
        self.line = aligned_zeros((shape[1] * 2 * WIDTH,))


class FusedModel(ForwardModel):
    backend = "fused"

    def __init__(
        self, problem: Problem, threads: int = 1, stream: bool = False, grid: Grid | None = None
    ) -> None:
        super().__init__(problem, ArrayStore(stream=stream), grid)
        self.threads = min(threads, problem.frame_count)
        self._shape = transform_shape(self.grid)
        self._buffers = [_Buffers(problem.band_count, self._shape) for _ in range(self.threads)]
        self._light = complex_planes(problem.band_count, self._shape)

    def read_out(self, intensity: Array) -> Array:
        frame = np.empty(self.problem.frame_shape, np.float32)
        readout.gather(intensity, self._readout, frame)
        return frame

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        def at_sensor(index: int, own: _Buffers) -> None:
            join_strips(own.intensity, own.image)
            slope = respond(index, self.read_out(own.image))
            if come_back:
                readout.scatter(slope, 2.0, self._readout, own.image)
                cut_into_strips(own.image, own.gain)

        return self._run(light, box, self._seen(), frames, at_sensor, come_back, step)

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        inside = to_strips(np.ones(self.grid.shape, np.float32), self._shape)
        arrays = {own: np.empty(light.shape, np.complex64) for own in self._buffers}

        def at_sensor(index: int, own: _Buffers) -> None:
            unpack(own.waves, 0, 0, arrays[own])
            visit(index, arrays[own])
            if come_back:
                pack(arrays[own], 0, 0, own.waves)
                own.gain[:] = inside

        box = self._box(light, None)
        return self._run(light, box, _strips(box), frames, at_sensor, come_back)

    def _compare(
        self, predicted: Array, index: int, held: Array, noise: Noise
    ) -> tuple[Array, Array]:
        slope, terms = np.empty_like(predicted), map(np.float32, (noise.read_variance, noise.gain))
        return slope, readout.compare(predicted, self._measured(index), held, *terms, slope)

    def _run(
        self,
        light: Array,
        box: Box,
        seen: slice,
        frames: Sequence[int],
        at_sensor: Callable[[int, _Buffers], None],
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        """`at_sensor` leaves in `gain` what multiplies the waves on their way back."""
        beam, lit = None if self.beam is None else self.beam[:, *box.slices], _strips(box)
        route_of, stepping = self._routes(lit, seen), self._stepping(step, box)
        bands, top, left = self.problem.band_count, int(box.top), int(box.left)
        # Threads take whole frames, unless each frame must wait for the step of the last.
        if step is None and len(frames) >= self.threads:
            teams, stages = [[own] for own in self._buffers], [[Share(0, bands)]]
        else:
            stages = schedule(bands, self._buffers[0].intensity.size, self.threads)
            teams = [self._buffers[: len(stages[0])]]
        by_band = by_bands(bands, light[0].size, self.threads)

        def put_in(share: Share, _: int) -> None:
            for k in range(share.first_band, share.end_band):
                if box.shape != self._shape:
                    self._light[k, lit] = 0
                lit_band = light[k] if beam is None else light[k] * beam[k % len(beam)]
                pack(lit_band[None], top, left, self._light[k : k + 1])
                for team in teams if come_back else ():
                    team[0].total[k, lit] = 0

        def move(
            team: list[_Buffers], back: Route | None, out: Route | None, share: Share, thread: int
        ) -> None:
            own, mine = team[0], team[thread]
            if back:
                to_object(own.waves, own.gain, back, share, own.total, stepping, mine.line)
            if out:
                if share in stages[0]:
                    mine.intensity[seen] = 0
                to_sensor(self._light, out, share, own.waves, mine.intensity, mine.line)

        def take_frames(number: int) -> None:
            team, back = teams[number], None
            for index in frames[number :: len(teams)]:
                out = route_of(index)
                if back and len(stages) > 1:
                    run_stages(stages, partial(move, team, back, None))
                    back = None
                # A thread with whole bands turns straight round, which saves waking it again.
                run_stages(stages, partial(move, team, back, out))
                for other in team[1:]:
                    team[0].intensity[seen] += other.intensity[seen]
                at_sensor(index, team[0])
                back = out if come_back else None
            if back:
                run_stages(stages, partial(move, team, back, None))

        def take_out(share: Share, _: int) -> None:
            total = teams[0][0].total
            for k in range(share.first_band, share.end_band):
                for team in teams[1:]:
                    total[k, lit] += team[0].total[k, lit]
                unpack(total[k : k + 1], top, left, result[k : k + 1])
                if beam is not None:
                    result[k] *= beam[k % len(beam)].conj()

        run_stages(by_band, put_in)
        # A fixed share for each thread keeps the sums, and so the result, repeatable.
        in_parallel(take_frames, len(teams))
        if not come_back:
            return light
        result = np.empty(light.shape, np.complex64)
        run_stages(by_band, take_out)
        return result

    def _stepping(self, step: Array | None, box: Box) -> Stepping:
        def beam_power(_: None) -> Array:
            planes = () if self.beam is None else self.beam
            return np.array([to_strips(np.abs(plane) ** 2, self._shape) for plane in planes])

        if step is None:
            return Stepping(self._light, _NO_PLANE, _NO_PLANE[None][:0])
        length = to_strips(self.store.zero_padded(step, box, self._shape), self._shape)
        if self.beam is None:
            return Stepping(self._light, length, _NO_PLANE[None][:0])
        power = self.store.kept("beam power", (self.problem.beam,), beam_power)
        return Stepping(self._light, length, power(None))

    def _seen(self) -> slice:
        """The strips that the readout gathers from."""
        columns = self.grid.sensor.grown(0, len(self._readout.taps) // 2)
        wraps = columns.left < 0 or columns.left + columns.width > self.grid.shape[1]
        return _strips(self.grid.field if wraps else columns)

    def _build(self) -> None:
        super()._build()
        blur, fine, sensor = self.chain.find(Blur), self.grid.oversampling, self.grid.sensor
        taps = blur.taps() if blur else np.ones(1)
        corner = sensor.moved(-(len(taps) // 2), -(len(taps) // 2))
        binned = np.convolve(taps, np.full(fine, 1 / fine)).astype(np.float32)
        self._readout = readout.Readout(binned, *corner[:2], fine, *self.grid.shape)

    def _routes(self, lit: slice, seen: slice) -> Callable[[int], Route]:
        problem, shape, kept = self.problem, self._shape, self.store.kept
        mask, flicker = Mask(problem, self.grid, self.store), self.chain.find(Flicker)
        # On a grid that embeds another period, a shift is no ramp.
        drift = self.chain.find(Drift) if shape == self.grid.shape else None
        pupil = Folded([stage for stage in self.chain.in_pupil if stage is not drift])
        transfers = kept(
            "transfer lanes", pupil.parameter_values(), lambda t: transfer_in_lanes(pupil, t, shape)
        )
        masks, amplitudes = problem.mask_phase_rad, problem.mask_amplitude
        phases = kept("phase strips", (masks,), lambda t: to_strips(mask.phase_rad(t), shape))
        passed = kept(
            "amplitude strips", (amplitudes,), lambda t: to_strips(mask.amplitude(t), shape)
        )
        leak = mask.leak() * problem.coded
        columns = [problem.mask_phase_scale / (2 * np.pi), leak.real, leak.imag, np.ones(len(leak))]
        steady = np.stack(columns, axis=1).astype(np.float32)
        transfers(0)  # once, rather than by every thread

        def route(index: int) -> Route:
            bands = steady
            if flicker:
                bands = steady.copy()
                bands[:, 1:] *= flicker.amplitudes(index)[:, None]
            down, across = ramps_in_lanes(drift, index) if drift else (_NO_RAMP, _NO_RAMP)
            return Route(
                phases(0 if masks is None else index),
                _NO_PLANE if amplitudes is None else passed(index % amplitudes.shape[0]),
                bands,
                transfers(pupil.first_alike(index)),
                down,
                across,
                plan(shape[0]),
                plan(shape[1]),
                (lit.start, lit.stop),
                (seen.start, seen.stop),
            )

        return route


def _strips(box: Box) -> slice:
    return slice(int(box.left) // WIDTH, -(-int(box.left + box.width) // WIDTH))
