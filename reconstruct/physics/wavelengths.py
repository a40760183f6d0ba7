"""A finely sampled source as the few wavelengths that the optics can tell apart.

A frame is a sum over the spectrum of something that oscillates only so fast with wavelength.
Gauss quadrature, with the source's power as its weight, gives that sum from the fewest nodes.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from reconstruct.numerics.stacks import Array, Stack
from reconstruct.problem import AXES, STACKS, Problem, band_axis

NEGLIGIBLE_POWER = 1e-4  # of the strongest sample's
MASK_SWING_RAD = 2 * np.pi
SPARE_NODES = 3
# Against the mean node's weight: only nodes too faint to be measured are smoothed.
SMOOTHING = 3e-3


def distinct_steps(problem: Problem, wavelengths_nm: Array, mask_scale: Array) -> int:
    farthest_mm, pitch_um = float(np.abs(problem.distance_mm).max()), problem.pixel_pitch_um
    scale = mask_scale * (problem.mask_phase_rad is not None)
    return node_count(wavelengths_nm, scale, farthest_mm, pitch_um)


def node_count(
    wavelengths_nm: Array,
    mask_scale: Array,
    distance_mm: float,
    pitch_um: float,
    finest_cycles_px: float | None = None,
) -> int:
    """How many nodes a spectrum needs, from the finest fringe: by default, the sensor's."""
    finest_um2 = (0.5 if finest_cycles_px is None else finest_cycles_px**2) / pitch_um**2
    cycles = np.ptp(wavelengths_nm) * distance_mm * finest_um2 / 2
    cycles += np.abs(np.diff(mask_scale)).sum() * MASK_SWING_RAD / (2 * np.pi)
    return int(np.ceil(np.pi / 2 * cycles)) + SPARE_NODES


def gauss_nodes(points: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Nodes and weights with the same first 2 x count moments (Lanczos, then Golub-Welsch)."""
    nodes, shares = _gauss_nodes(tuple(points.tolist()), tuple(weights.tolist()), count)
    return nodes.copy(), shares.copy()


@lru_cache(16)  # planning asks for the same ones for each size of tile
def _gauss_nodes(
    at: tuple[float, ...], power: tuple[float, ...], count: int
) -> tuple[Array, Array]:
    points, weights = np.array(at), np.array(power)
    centred = points - points.mean()
    vectors = [np.sqrt(weights / weights.sum())]
    for _ in range(count - 1):
        known, vector = np.array(vectors), centred * vectors[-1]
        for _ in range(2):  # twice is enough to stay orthogonal
            vector = vector - known.T @ (known @ vector)
        vectors.append(vector / np.linalg.norm(vector))
    known = np.array(vectors)
    nodes, eigenvectors = np.linalg.eigh(known * centred @ known.T)
    return nodes + points.mean(), eigenvectors[0] ** 2 * weights.sum()


def modelled(problem: Problem, count: int | None = None) -> Problem:
    """The same problem, in ascending wavelength, at the wavelengths worth solving for.

    `count` asks for at most that many.
    """
    order = np.argsort(problem.wavelengths_nm)
    power = problem.source_power
    lit = order[power[order] > NEGLIGIBLE_POWER * power.max()]
    given, power = problem.wavelengths_nm[lit].astype(float), power[lit].astype(float)
    count = count or distinct_steps(problem, given, problem.mask_phase_scale[lit])
    nodes, weights = gauss_nodes(given, power, count) if count < len(lit) else (given, power)
    position = np.interp(nodes, given, np.arange(len(lit)))
    below = position.astype(int)
    above = np.minimum(below + 1, len(lit) - 1)
    blended = _by_band(problem, _Blend(lit[below], lit[above], position - below))
    blended.update(wavelengths_nm=nodes, source_power=weights)
    return replace(problem, **blended)


def some_bands(problem: Problem, bands: Array) -> Problem:
    return replace(problem, **_by_band(problem, _Blend(bands, bands, np.zeros(len(bands)))))


def _by_band(problem: Problem, blend: "_Blend") -> dict[str, Any]:
    fields: dict[str, Any] = {"reported_bands": None}
    for name in AXES:
        value = getattr(problem, name)
        if (axis := band_axis(name, value)) is not None:
            fields[name] = _BlendedStack(value, blend) if name in STACKS else blend.of(value, axis)
    return fields


def polynomial_mixing(few: Problem, many: Problem) -> Array:
    """From light at a few Gauss nodes of a source to the polynomial through it, at more of them.

    Either quadrature is exact for that polynomial's power, so the columns are orthonormal.
    """
    nodes = few.wavelengths_nm
    apart = np.subtract.outer(nodes, nodes) + np.eye(len(nodes))
    ratios = np.subtract.outer(many.wavelengths_nm, nodes)[:, None] / apart
    lagrange = np.where(np.eye(len(nodes), dtype=bool), 1, ratios).prod(2)
    left, _, right = np.linalg.svd(
        lagrange * np.sqrt(np.divide.outer(many.source_power, few.source_power)), False
    )
    return np.asarray(left @ right, np.float32)


def polynomial_through(field: Array, few: Problem, many: Problem) -> Array:
    """`polynomial_mixing` for a field, which does not carry the nodes' shares of the source."""
    shares = np.sqrt(few.source_power / many.source_power[:, None])
    matrix = (polynomial_mixing(few, many) * shares).astype(np.complex64)
    return np.tensordot(matrix, field, 1)


def turns_into_step(bands: Array) -> Array:
    """Each band's phase is free. Unless they are lined up, interpolation cancels light."""
    overlaps = [np.vdot(after, before) for before, after in pairwise(bands)]
    return np.exp(1j * np.cumsum([0, *np.angle(overlaps)]))


def at_wavelengths(field: Array, model: Problem, wavelengths_nm: Array) -> Array:
    """The model's field at other wavelengths. Beyond its first and last, it stays the same."""
    nodes = model.wavelengths_nm
    if np.isin(wavelengths_nm, nodes).all():
        return field[np.searchsorted(nodes, wavelengths_nm)]
    if len(nodes) == 1:
        return field.repeat(len(wavelengths_nm), axis=0)
    from scipy.interpolate import CubicSpline  # slow to import, and lines do not need it

    spline = CubicSpline(nodes, _smoother(nodes, model.source_power), bc_type="natural")
    matrix = spline(np.clip(wavelengths_nm, nodes[0], nodes[-1])) * turns_into_step(field)
    return np.tensordot(matrix.astype(np.complex64), field, 1)


def light_at(light: Array, old: Problem, new: Problem) -> Array:
    """Light carries each node's share of the source, where a field does not."""
    before, after = (np.sqrt(p.source_power, dtype=np.float32)[:, None, None] for p in (old, new))
    return at_wavelengths(light / before, old, new.wavelengths_nm) * after


def _smoother(nodes: Array, weights: Array) -> Array:
    steps = np.diff(nodes) / np.diff(nodes).mean()
    bends = np.diff(np.diff(np.eye(len(nodes)), axis=0) / steps[:, None], axis=0)
    trust = np.diag(weights / weights.mean())
    return np.linalg.solve(trust + SMOOTHING * bends.T @ bends, trust)


@dataclass(frozen=True, eq=False)
class _Blend:
    below: Array
    above: Array
    share: Array  # of `above`

    def of(self, values: Array, axis: int) -> Array:
        last = np.moveaxis(values, axis, -1)
        blended = last[..., self.below] * (1 - self.share) + last[..., self.above] * self.share
        return np.moveaxis(blended, -1, axis)


@dataclass(frozen=True, eq=False)
class _BlendedStack:
    source: Stack
    blend: _Blend

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.blend.share), *self.source.shape[1:])

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Any:
        bands, rows, columns = index

        def read(k: int) -> Array:
            return np.asarray(self.source[k : k + 1, rows, columns])[0]

        def blended(below: int, above: int, share: float) -> Array:
            return read(below) * (1 - share) + read(above) * share if share else read(below)

        parts = (self.blend.below, self.blend.above, self.blend.share)
        rows_of_parts = zip(*(part[bands].tolist() for part in parts), strict=True)
        return np.stack([blended(*row) for row in rows_of_parts])
