"""Tiles into one field. The frames leave each band's phase free in each tile."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from reconstruct.analysis.background.zero_phase import background_phase
from reconstruct.numerics.stacks import Array, Stack
from reconstruct.tiling.layout import Layout, Span


@dataclass(frozen=True, eq=False)
class JoinedField:
    """The wanted part of the field as a stack (band, y, x), blended from tiles when it is read."""

    layout: Layout
    tiles: Sequence[Stack]  # each (band, y, x), on its window
    turns: Array  # (tile, band): the unit factor that brings each into step with the others
    mismatch: float  # how far neighbours then differ where they overlap, relative to the field

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.turns.shape[1], *self.layout.shape)

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Array:
        bands, layout = index[0], self.layout
        rows = _absolute(index[1], layout.rows.wanted)
        columns = _absolute(index[2], layout.columns.wanted)
        turns = self.turns[:, bands, None, None].astype(np.complex64)
        block = np.zeros((turns.shape[1], rows.size, columns.size), np.complex64)
        for tile, (row, column) in enumerate(layout.places()):
            y, x = rows.meet(layout.rows.reach(row)), columns.meet(layout.columns.reach(column))
            if y.size and x.size:
                part = _read(layout, self.tiles, tile, bands, y, x) * turns[tile]
                part *= layout.rows.weights(row, y)[:, None]
                part *= layout.columns.weights(column, x)
                block[:, y.inside(rows), x.inside(columns)] += part
        return block


def join(layout: Layout, tiles: Sequence[Stack]) -> JoinedField:
    """Bring the tiles into step, and make the background's phase zero in every band."""
    turns, mismatch = np.ones((1, tiles[0].shape[0]), complex), 0.0
    if layout.count > 1:
        turns, mismatch = _align(layout, tiles)
    field = JoinedField(layout, tiles, turns, mismatch)
    return replace(field, turns=turns * np.exp(-1j * background_phase(field)))


def _absolute(index: slice, wanted: Span) -> Span:
    start, stop, _ = index.indices(wanted.size)
    return Span(wanted.start + start, wanted.start + max(start, stop))


def _read(
    layout: Layout, tiles: Sequence[Stack], tile: int, bands: slice, rows: Span, columns: Span
) -> Array:
    down, across = layout.window(tile)
    return np.asarray(tiles[tile][bands, rows.inside(down), columns.inside(across)])


def _overlaps(layout: Layout) -> Iterator[tuple[int, int, Span, Span]]:
    """Each pair of neighbours, and the strip in which they are blended."""
    rows, columns, (down, across) = layout.rows, layout.columns, layout.grid
    for tile, (row, column) in enumerate(layout.places()):
        if column + 1 < across:
            strip = columns.reach(column).meet(columns.reach(column + 1))
            yield tile, tile + 1, rows.core(row), strip
        if row + 1 < down:
            strip = rows.reach(row).meet(rows.reach(row + 1))
            yield tile, tile + across, strip, columns.core(column)


def _align(layout: Layout, tiles: Sequence[Stack]) -> tuple[Array, float]:
    """The turns that minimise the sum, over neighbours a and b, of |turn_a a - turn_b b|^2."""
    pairs, products, energy = [], [], 0.0
    for first, second, rows, columns in _overlaps(layout):
        a, b = (_read(layout, tiles, t, slice(None), rows, columns) for t in (first, second))
        pairs.append((first, second))
        products.append((a * b.conj()).sum((1, 2), dtype=complex))
        energy += float((abs(a) ** 2 + abs(b) ** 2).sum(dtype=float))
    ends, product = np.array(pairs).T, np.array(products)
    turns = np.exp(1j * np.stack([_synchronise(ends, band) for band in product.T], 1))
    agreed = 2 * (turns[ends[0]] * turns[ends[1]].conj() * product).real.sum()
    return turns, float(np.sqrt(2 * max(energy - agreed, 0) / energy)) if energy else 0.0


def _synchronise(ends: Array, products: Array) -> Array:
    """Phases p with p[second] - p[first] as near as can be to the angle of each product.

    The brightest overlaps alone give a start that is free of wraps, and that goes round dark
    parts. Least squares then shares out what is left, so that it does not gather at one seam.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree
    from scipy.sparse.linalg import spsolve

    count, steps = int(ends.max()) + 1, np.angle(products)
    weights = abs(products) / (abs(products).max() or 1) + 1e-9
    graph = sparse.csr_matrix((1 / weights, tuple(ends)), shape=(count, count))
    order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
    step_to = {(a, b): step for a, b, step in zip(*ends, steps, strict=True)}
    step_to |= {(b, a): -step for (a, b), step in step_to.items()}
    phases = np.zeros(count)
    for tile in order[1:]:
        phases[tile] = phases[parents[tile]] + step_to[parents[tile], tile]

    identity = sparse.identity(count, format="csr")
    differences = identity[ends[1]] - identity[ends[0]]
    left_over = np.angle(np.exp(1j * (steps - differences @ phases)))
    free = differences[:, 1:]  # the first tile stays as it is
    weighted = free.T @ sparse.diags(weights)
    phases[1:] += spsolve(sparse.csc_matrix(weighted @ free), weighted @ left_over)
    return phases
