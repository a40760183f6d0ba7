"""The chain's stages folded into the kernels' arguments, and the threads that share the work."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from reconstruct.backends.costs import is_large, transform_shape
from reconstruct.backends.fused import readout
from reconstruct.backends.fused.buffers import Buffers
from reconstruct.backends.fused.fft import plan
from reconstruct.backends.fused.kernels import Planes, Route, Share, travel
from reconstruct.backends.fused.sharing import by_bands, run_stages, schedule
from reconstruct.backends.fused.strips import (
    complex_planes,
    cut_into_strips,
    join_strips,
    pack,
    strips_of,
    to_strips,
    unpack,
)
from reconstruct.backends.fused.transfer import ramps_in_lanes, transfer_in_lanes
from reconstruct.numerics.array_store import ArrayStore
from reconstruct.numerics.box import Box
from reconstruct.numerics.simd import WIDTH
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import in_parallel
from reconstruct.physics.forward_model import ForwardModel, Respond, Visit
from reconstruct.physics.grid import Grid
from reconstruct.physics.likelihood import HELD_BLOCK_PX
from reconstruct.physics.noise import Noise
from reconstruct.physics.pupil import Folded, ImageShift
from reconstruct.physics.screens import Flicker, Illumination, Mask
from reconstruct.physics.sensor import Blur
from reconstruct.problem import Problem

T = TypeVar("T")
LEAST_READ_PER_THREAD = 100_000  # pixels
_NO_PLANE, _NO_RAMP = np.zeros((0, 0, WIDTH), np.float32), np.zeros(0, np.float32)
_NO_PLANES = complex_planes(0, (WIDTH, WIDTH))
_NO_ROUTE = Route(False, _NO_PLANE, _NO_PLANE, np.zeros((0, 4), "f4"), _NO_PLANES, *[_NO_RAMP] * 2)


class FusedModel(ForwardModel):
    backend = "fused"

    def __init__(
        self, problem: Problem, threads: int = 1, stream: bool = False, grid: Grid | None = None
    ) -> None:
        super().__init__(problem, ArrayStore(stream=stream), grid)
        self.threads, self._shape = threads, transform_shape(self.grid)
        self._buffers = Buffers(problem.band_count, self._shape, threads)

    def read_out(self, intensity: Array) -> Array:
        frame = np.empty(self.problem.frame_shape, np.float32)
        readout.gather(intensity, self._readout, frame, 0, len(frame))
        return frame

    def idle_memory(self) -> Array:
        return self._buffers.idle

    def band_frames(self, light: Array, box: Box, frame: int, stride: int) -> Array:
        buffers, seen, images = self._buffers, self._seen(), {}
        self._run(light, box, seen, [frame], lambda *_: None, come_back=False)
        waves = buffers.teams[0].waves

        def read(share: Share, thread: int) -> None:
            for k in range(share.first_band, share.end_band):
                readout.power_of(waves[k], buffers.intensities[thread])
                images[k] = self._gathered(range(thread, thread + 1))[::stride, ::stride].copy()

        run_stages(by_bands(len(waves), self.grid.pixels, self.threads), read)
        return np.array([images[k] for k in range(len(waves))])

    def _sweep(
        self,
        light: Array,
        box: Box,
        frames: Sequence[int],
        respond: Respond,
        come_back: bool,
        step: Array | None = None,
    ) -> Array:
        def at_sensor(index: int, threads: range) -> None:
            slope = respond(index, self._gathered(threads))
            own = self._buffers.teams[threads[0]]

            def scatter(_: int, top: int, end: int) -> None:
                readout.scatter(slope, 2.0, self._readout, own.image, top, end)
                cut_into_strips(own.image, own.gain, top, end)

            if come_back:
                _by_rows(scatter, self._shape, len(threads))

        # Threads take whole frames of a small field, unless each must wait for the last one's step.
        teams = self.threads if step is None and not is_large(self.problem, self.grid) else 1
        return self._run(light, box, self._seen(), frames, at_sensor, come_back, step, teams)

    def _sweep_waves(
        self, light: Array, frames: Sequence[int], visit: Visit, come_back: bool
    ) -> Array:
        inside = to_strips(np.ones(self.grid.shape, np.float32), self._shape)
        arrays = {own: np.empty(light.shape, np.complex64) for own in self._buffers.teams}

        def at_sensor(index: int, threads: range) -> None:
            own = self._buffers.teams[threads[0]]
            unpack(own.waves, 0, 0, arrays[own])
            visit(index, arrays[own])
            if come_back:
                pack(arrays[own], 0, 0, own.waves)
                own.gain[:] = inside

        box, teams = self._box(light, None), min(self.threads, len(frames))
        return self._run(light, box, strips_of(box), frames, at_sensor, come_back, None, teams)

    def _compare(
        self, predicted: Array, index: int, held: Array, noise: Noise
    ) -> tuple[Array, Array]:
        slope, terms = np.empty_like(predicted), map(np.float32, (noise.read_variance, noise.gain))
        measured, (read, gain) = self._measured(index), terms

        def compare(_: int, top: int, end: int) -> Array:
            ours, theirs, blocks = (
                predicted[top:end],
                measured[top:end],
                held[top // HELD_BLOCK_PX :],
            )
            return readout.compare(ours, theirs, blocks, read, gain, slope[top:end])

        threads = self.threads if is_large(self.problem, self.grid) else 1
        return slope, np.sum(_by_rows(compare, predicted.shape, threads), axis=0)

    def _gathered(self, threads: range) -> Array:
        """The frame that the sum of these threads' intensities gives."""
        frame, seen = np.empty(self.problem.frame_shape, np.float32), self._seen()
        planes = self._buffers.intensities[threads.start : threads.stop]

        def gather(thread: int, top: int, end: int) -> None:
            image = self._buffers.teams[threads[thread]].image
            rows = self._readout.rows_read(top, end, len(image))
            join_strips(planes, image, *rows, (seen.start, seen.stop))
            readout.gather(image, self._readout, frame, top, end)

        _by_rows(gather, frame.shape, len(threads))
        return frame

    def _run(
        self,
        light: Array,
        box: Box,
        seen: slice,
        frames: Sequence[int],
        at_sensor: Callable[[int, range], None],
        come_back: bool,
        step: Array | None = None,
        team_count: int = 1,
    ) -> Array:
        """`at_sensor` is given a frame and its threads. In the first one's `gain` it leaves what
        multiplies the waves on their way back."""
        buffers, lit, route_of = self._buffers, strips_of(box), self._routes()
        if 1 < team_count <= len(frames):
            teams, stages = buffers.teams[:team_count], [[Share(0, len(buffers.light))]]
        else:
            teams = buffers.teams[:1]
            stages = schedule(len(buffers.light), teams[0].gain.size, self.threads)
        # Where the gradient needs no planes of its own, a third of the memory is spared.
        by_movement = step is not None and is_large(self.problem, self.grid)
        in_place = step is None and len(frames) == 1
        totals = [_NO_PLANES for _ in teams]
        if come_back and not by_movement:
            totals = [buffers.light] if in_place else [team.total for team in teams]
        steps = _NO_PLANE
        if step is not None:
            steps = to_strips(self.store.zero_padded(step, box, self._shape), self._shape)
        shared = (
            plan(self._shape[0]),
            plan(self._shape[1]),
            (lit.start, lit.stop),
            (seen.start, seen.stop),
        )
        beam = self._beam_planes()

        def take_frames(number: int) -> None:
            team, total, back = teams[number], totals[number], _NO_ROUTE
            threads = range(number, number + len(stages[0]))
            planes = Planes(buffers.light, beam, team.waves, team.gain, total, steps, *shared)

            def move(back: Route, out: Route, share: Share, thread: int) -> None:
                intensity = buffers.intensities[number + thread]
                if share in stages[0]:
                    intensity[seen] = 0
                travel(planes, back, out, share, intensity, buffers.teams[number + thread].line)

            for count, index in enumerate(frames[number :: len(teams)]):
                out = route_of(index)
                run_stages(stages, partial(move, back, out))
                at_sensor(index, threads)
                back = out if come_back else _NO_ROUTE
                if count == 0:
                    total[:, lit] = 0
            if back.taken:
                run_stages(stages, partial(move, back, _NO_ROUTE))

        buffers.put_light(light, box, self.mixing)
        # A fixed share for each thread keeps the sums, and so the result, repeatable.
        in_parallel(take_frames, len(teams))
        if not come_back:
            return light
        if step is not None and by_movement:
            return buffers.gradient_of_movement(light, step, box, self.mixing)
        return buffers.sum_of(totals, box, self.mixing)

    def _beam_planes(self) -> Array:
        stage, shape = self.chain.find(Illumination), self._shape
        if stage is None:
            return _NO_PLANES

        def packed(_: None) -> Array:
            planes = complex_planes(stage.plane_count, shape)
            for index in range(len(planes)):
                pack(stage.plane(index)[None], 0, 0, planes[index : index + 1])
            return planes

        return self.store.kept("beam strips", stage.parameter_values(), packed)(None)

    def _seen(self) -> slice:
        """The strips that the readout gathers from."""
        columns = self.grid.sensor.grown(0, len(self._readout.taps) // 2)
        wraps = columns.left < 0 or columns.left + columns.width > self.grid.shape[1]
        return strips_of(self.grid.field if wraps else columns)

    def _build(self) -> None:
        super()._build()
        blur, fine, sensor = self.chain.find(Blur), self.grid.oversampling, self.grid.sensor
        taps = blur.taps() if blur else np.ones(1)
        corner = sensor.moved(-(len(taps) // 2), -(len(taps) // 2))
        binned = np.convolve(taps, np.full(fine, 1 / fine)).astype(np.float32)
        self._readout = readout.Readout(binned, *corner[:2], fine, *self.grid.shape)

    def _routes(self) -> Callable[[int], Route]:
        problem, shape, kept, threads = self.problem, self._shape, self.store.kept, self.threads
        mask, flicker = Mask(problem, self.grid, self.store), self.chain.find(Flicker)
        # On a grid that embeds another period, a shift is no ramp.
        shift = self.chain.find(ImageShift) if shape == self.grid.shape else None
        pupil = Folded([stage for stage in self.chain.in_pupil if stage is not shift])
        transfers = kept(
            "transfer lanes",
            pupil.parameter_values(),
            lambda t: transfer_in_lanes(pupil, t, shape, threads),
        )
        masks, amplitudes = problem.mask_phase_rad, problem.mask_amplitude
        phases = kept("phase strips", (masks,), lambda t: to_strips(mask.phase_rad(t), shape))
        passed = kept(
            "amplitude strips", (amplitudes,), lambda t: to_strips(mask.amplitude(t), shape)
        )
        leak = mask.leak() * problem.coded
        columns = [problem.mask_phase_scale / (2 * np.pi), leak.real, leak.imag, np.ones(len(leak))]
        steady = np.stack(columns, axis=1).astype(np.float32)
        brightness = flicker.amplitudes() if flicker else None
        transfers(0)  # once, rather than by every thread

        def route(index: int) -> Route:
            bands = steady
            if brightness is not None:
                bands = steady.copy()
                bands[:, 1:] *= brightness[index, :, None]
            down, across = ramps_in_lanes(shift, index) if shift else (_NO_RAMP, _NO_RAMP)
            return Route(
                True,
                phases(0 if masks is None else index),
                _NO_PLANE if amplitudes is None else passed(index % amplitudes.shape[0]),
                bands,
                transfers(pupil.first_alike(index)),
                down,
                across,
            )

        return route


def _by_rows(work: Callable[[int, int, int], T], shape: tuple[int, ...], threads: int) -> list[T]:
    """`work` is given its thread, and the first and the end of its rows, in blocks of eight."""
    count = max(min(threads, math.prod(shape) // LEAST_READ_PER_THREAD, shape[0] // WIDTH), 1)
    edges = [*(shape[0] // WIDTH * i // count * WIDTH for i in range(count)), shape[0]]
    return in_parallel(lambda i: work(i, edges[i], edges[i + 1]), count)
