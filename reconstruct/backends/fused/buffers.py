"""The planes that the kernels work in, and the light's way into them and out again."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from reconstruct.backends.fused.strips import complex_planes, pack, real_plane, strips_of, unpack
from reconstruct.numerics.box import Box, Shape
from reconstruct.numerics.simd import WIDTH, aligned_zeros
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out


class Team:
    """What one thread needs; and, made only if it leads a frame's trip, what that needs."""

    def __init__(self, bands: int, shape: Shape) -> None:
        self._bands, self._shape, self.gain = bands, shape, real_plane(shape)
        self.image, self.line = aligned_zeros(shape), aligned_zeros((shape[1] * 2 * WIDTH,))

    @cached_property
    def waves(self) -> Array:
        return complex_planes(self._bands, self._shape)

    @cached_property
    def total(self) -> Array:
        return complex_planes(self._bands, self._shape)


class Buffers:
    """`mixing` is `ForwardModel.mixing`. The first team's waves are idle before and after a
    sweep, so the unmixed planes lie there."""

    def __init__(self, bands: int, shape: Shape, threads: int) -> None:
        both, self._shape = complex_planes(2 * bands, shape), shape
        self.light, self.idle = both[:bands], both.reshape(-1)  # neither outlasts a sweep
        self.teams = [Team(bands, shape) for _ in range(threads)]
        self.teams[0].waves = both[bands:]
        self.intensities = aligned_zeros((threads, *real_plane(shape).shape))  # one for each

    def put_light(self, light: Array, box: Box, mixing: Array | None) -> None:
        planes = self.light if mixing is None else self.teams[0].waves[: len(light)]

        def put(k: int) -> None:
            if box.shape != self._shape:
                planes[k, strips_of(box)] = 0
            pack(light[k : k + 1], int(box.top), int(box.left), planes[k : k + 1])

        self._each(len(light), box, put)
        if mixing is not None:
            self._mix(mixing, planes, self.light, box)

    def sum_of(self, totals: list[Array], box: Box, mixing: Array | None) -> Array:
        def add(k: int) -> None:
            for other in totals[1:]:
                totals[0][k, strips_of(box)] += other[k, strips_of(box)]

        if len(totals) > 1:
            self._each(len(self.light), box, add)
        return self._take(totals[0], box, mixing, lambda k, image: None)

    def gradient_of_movement(
        self, start: Array, step: Array, box: Box, mixing: Array | None
    ) -> Array:
        """The light is now start - step x gradient."""
        inverse = np.divide(1, step, out=np.zeros_like(step), where=step > 0).repeat(2, axis=1)

        def finish(k: int, image: Array) -> None:
            np.subtract(start[k], image, out=image)
            image.view(np.float32)[:] *= inverse

        return self._take(self.light, box, mixing, finish)

    def _take(
        self, planes: Array, box: Box, mixing: Array | None, finish: Callable[[int, Array], None]
    ) -> Array:
        if mixing is not None:
            mixed, planes = planes, self.teams[0].waves[: mixing.shape[1]]
            self._mix(mixing.T, mixed, planes, box)
        result = np.empty((len(planes), *box.shape), np.complex64)

        def take(k: int) -> None:
            unpack(planes[k : k + 1], int(box.top), int(box.left), result[k : k + 1])
            finish(k, result[k])

        self._each(len(planes), box, take)
        return result

    def _mix(self, matrix: Array, source: Array, target: Array, box: Box) -> None:
        lit = strips_of(box)

        def mix(index: int) -> None:
            strip = lit.start + index
            into = target[:, strip].reshape(len(target), -1)
            np.matmul(matrix, source[:, strip].reshape(len(source), -1), out=into)

        self._each(lit.stop - lit.start, box, mix)

    def _each(self, count: int, box: Box, work: Callable[[int], None]) -> None:
        shared_out(work, count, box.height * box.width, len(self.teams))
