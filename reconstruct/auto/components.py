"""Light as patches of its spectral components: by kernels on threads, or on the model's device."""

from collections.abc import Callable
from importlib import import_module
from typing import TypeVar

import numpy as np

from reconstruct.auto import patches
from reconstruct.auto.patches import CHANNELS, LANE_MULTIPLE, SIDE, Variances
from reconstruct.numerics.array_store import ArrayStore, DeviceArray
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import in_parallel

T = TypeVar("T")
PIXELS_PER_THREAD = 10_000  # with fewer, waking a thread costs more than it saves


def by_rows(work: Callable[[slice], T], shape: tuple[int, ...], threads: int) -> list[T]:
    """`work` on each thread's share of the rows of an image."""
    rows, columns = shape
    count = max(min(threads, rows * columns // PIXELS_PER_THREAD, rows // SIDE), 1)
    return in_parallel(lambda i: work(slice(rows * i // count, rows * (i + 1) // count)), count)


def in_lanes(values: Array, fill: float) -> Array:
    """From (16, K) to one value for each lane."""
    lanes = np.full((CHANNELS, _lane_count(values.shape[1])), fill, np.float32)
    lanes[:, : 2 * values.shape[1]] = values.repeat(2, axis=1)
    return lanes


def scratch_floats(components: int) -> int:
    """For each pixel: an image of lanes, and either another or the evidence."""
    lanes = _lane_count(components)
    return lanes + max(lanes, 2 * CHANNELS)


class Scratch:
    """Room that is used again and again: the system takes longer to clear fresh memory than the
    kernels take to fill it. It is borrowed, where that is enough."""

    def __init__(self, borrowed: Array | None = None) -> None:
        self._floats = np.empty(0, np.float32) if borrowed is None else borrowed

    @property
    def is_in_use(self) -> bool:
        return bool(self._floats.size)

    def images(self, shape: tuple[int, ...], lanes: int, depth: int) -> tuple[Array, Array]:
        """Two of this shape, `lanes` and `depth` deep. Valid until the next call."""
        pixels = shape[0] * shape[1]
        if self._floats.size < (size := pixels * scratch_floats(lanes // 2)):
            self._floats = np.empty(size, np.float32)
        first, second = np.split(self._floats[: pixels * (lanes + depth)], [pixels * lanes])
        return first.reshape(*shape, lanes), second.reshape(*shape, depth)


class PortableComponents:
    """The columns of `basis` are the components."""

    def __init__(self, basis: Array, store: ArrayStore) -> None:
        self._store, self._basis = store, _in_whole_vectors(basis)

    def weighed(
        self, light: Array, variances: Variances, kind: int, factor: float, in_place: bool = False
    ) -> Array:
        """`patches.weigh`, from light to light."""
        store, xp = self._store, self._store.xp
        lanes = patches.weigh(store, self._analysed(light), variances, kind)
        real, imaginary = (xp.astype(lanes[..., part::2], xp.complex64) for part in (0, 1))
        basis = store.put(self._basis * np.float32(factor))
        result = light if in_place else np.empty_like(light, order="C")
        result[:] = store.get(xp.tensordot(basis, real + 1j * imaginary, axes=((1,), (2,))))
        return result

    def evidence(self, light: Array, variances: Variances) -> tuple[Array, Array]:
        """`patches.evidence`: by component (2, 16, K), and by place."""
        by_lane, by_place = patches.evidence(self._store, self._analysed(light), variances)
        return _by_component(by_lane, len(light)), by_place

    def _analysed(self, light: Array) -> DeviceArray:
        xp, put = self._store.xp, self._store.put
        image = xp.tensordot(put(light), put(self._basis.conj()), axes=((0,), (0,)))
        parts = xp.stack([xp.real(image), xp.imag(image)], axis=-1)
        return xp.reshape(parts, (*light.shape[1:], -1))


class FusedComponents:
    """The same, with the rows shared among threads."""

    def __init__(self, basis: Array, threads: int, scratch: Scratch) -> None:
        self._threads, self._scratch = threads, scratch
        # The kernels rest on numba's internals, as the fused model does.
        self._patches = import_module("reconstruct.auto.patch_kernels")
        self._basis = _in_whole_vectors(basis)

    def weighed(
        self, light: Array, variances: Variances, kind: int, factor: float, in_place: bool = False
    ) -> Array:
        image, out = self._analysed(light, 2 * self._basis.shape[1])
        weigh, result = self._patches.weigh, light if in_place else np.empty_like(light, order="C")
        basis = self._basis * np.float32(factor)

        def inner(rows: slice) -> int:
            out[rows] = 0
            weigh(image, variances, kind, rows.start, max(rows.stop - SIDE + 1, 0), out)
            return int(rows.stop)

        def synthesise(rows: slice) -> None:
            components = out[rows].view(np.complex64).reshape(-1, basis.shape[1])
            np.matmul(basis, components.T, out=result[:, rows].reshape(len(basis), -1))

        # A share's last patches reach into the next share's rows, so they wait until it is done.
        for end in by_rows(inner, light.shape[1:], self._threads):
            weigh(image, variances, kind, max(end - SIDE + 1, 0), end, out)
        by_rows(synthesise, light.shape[1:], self._threads)
        return result

    def evidence(self, light: Array, variances: Variances) -> tuple[Array, Array]:
        image, room = self._analysed(light, 2 * CHANNELS)
        by_place = room.reshape(*light.shape[1:], 2, CHANNELS)

        def share(rows: slice) -> Array:
            return self._patches.evidence(image, variances, rows.start, rows.stop, by_place)

        by_lane = np.sum(by_rows(share, light.shape[1:], self._threads), axis=0)
        return _by_component(by_lane, len(light)), by_place

    def _analysed(self, light: Array, depth: int) -> tuple[Array, Array]:
        """The image of lanes, and room for another of this depth."""
        basis = self._basis.conj()
        lanes, room = self._scratch.images(light.shape[1:], 2 * basis.shape[1], depth)
        image = lanes.view(np.complex64)

        def share(rows: slice) -> None:
            bands = light[:, rows].reshape(len(light), -1)
            np.matmul(bands.T, basis, out=image[rows].reshape(-1, basis.shape[1]))

        by_rows(share, light.shape[1:], self._threads)
        return lanes, room


def _in_whole_vectors(basis: Array) -> Array:
    padded = np.zeros((len(basis), _lane_count(basis.shape[1]) // 2), np.complex64)
    padded[:, : basis.shape[1]] = basis
    return padded


def _by_component(by_lane: Array, count: int) -> Array:
    return np.asarray(by_lane.reshape(2, CHANNELS, -1, 2).sum(3)[..., :count])


def _lane_count(components: int) -> int:
    return -(-2 * components // LANE_MULTIPLE) * LANE_MULTIPLE
