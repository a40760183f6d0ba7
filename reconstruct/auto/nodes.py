"""At how many wavelengths a continuous source is solved for, and propagated.

`modelled` gives the nodes for the finest fringe at any noise. Most light makes coarser fringes, and
while the residuals are large, so may the quadrature's error be. So a fit starts with fewer, and
takes more when it can tell.
"""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from reconstruct.auto.estimate import Estimate
from reconstruct.backends.choice import open_model
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.chain import grid_of
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.motion import with_motion
from reconstruct.physics.smooth_spectra import SmoothSpectraModel
from reconstruct.physics.wavelengths import (
    light_at,
    modelled,
    node_count,
    polynomial_mixing,
    some_bands,
)
from reconstruct.problem import Problem

# Tuned on `bright-continuum`, `bright-materials` and `continuum`: benchmarks.auto_accuracy.
SHARES = (1 / 2, 2 / 3, 1)  # of all nodes
WORTH_SPARING = 13  # nodes
TOLERANCE = 0.1  # the quadrature's error, as a share of the residuals' variance
NODES_PER_COMPONENT = 3  # of those that the object is found to have
# Polynomials of this many terms follow a stain's peak, or 10 rad of dispersion, to under 1 %.
LEAST_SOLVED = 12
BANDS_AT_ONCE = 4


class Nodes(NamedTuple):
    solved: int
    propagated: int


def first_nodes(full: Problem) -> Nodes:
    propagated = _counts(full)[0]
    return Nodes(min(_told_apart(full), propagated), propagated)


def usual_nodes(full: Problem) -> Nodes:
    """Smooth masks seldom need more than the first; sharp ones may need all."""
    first = first_nodes(full)
    return first if first.solved < first.propagated else Nodes(*[full.band_count] * 2)


def with_nodes(full: Problem, count: int) -> Problem:
    return full if count == full.band_count else modelled(full, count)


def model_at(full: Problem, nodes: Nodes, backend: str, threads: int, stream: bool) -> ForwardModel:
    model = open_model(with_nodes(full, nodes.propagated), backend, threads, stream)
    if nodes.solved < nodes.propagated:
        model = SmoothSpectraModel(model, with_nodes(full, nodes.solved))
    return band_limited(model)


def needed_nodes(fit: Estimate, full: Problem, nodes: Nodes, test_fringes: bool) -> Nodes:
    """The present ones, or the next."""
    solved, propagated = nodes
    too_few_solved = NODES_PER_COMPONENT * fit.rank > solved
    if solved < propagated and too_few_solved:
        return Nodes(min(ceil(4 / 3 * solved), propagated), propagated)
    more = min((count for count in _counts(full) if count > propagated), default=propagated)
    if more == propagated:
        return nodes
    if too_few_solved:
        return Nodes(more, more)
    if not test_fringes or _quadrature_suffices(fit, full, nodes):
        return nodes
    return Nodes(solved if solved < propagated else more, more)


def _counts(full: Problem) -> list[int]:
    shares = SHARES if full.band_count >= WORTH_SPARING else (1,)
    return [ceil(share * full.band_count) for share in shares]


def _told_apart(full: Problem) -> int:
    """By the fringes that the masks make, which carry nearly all that is known of the spectra."""
    if full.mask_cycles_px is None:
        return full.band_count
    optics = (float(np.abs(full.distance_mm).max()), full.pixel_pitch_um, full.mask_cycles_px)
    return max(node_count(full.wavelengths_nm, full.mask_phase_scale, *optics), LEAST_SOLVED)


def _quadrature_suffices(fit: Estimate, full: Problem, nodes: Nodes) -> bool:
    """Compares one frame of this light with what all nodes would make of it, a few at a time."""
    stated_scale = with_nodes(full, nodes.solved).mask_phase_scale
    model = with_motion(fit.model, None).adjusted(
        frame_power=None, frame_shift_px=None, added_light=None, mask_phase_scale=stated_scale
    )
    full = replace(full, frame_power=None, frame_shift_px=None)
    exact = np.zeros(full.frame_shape, np.float32)
    for bands in np.array_split(np.arange(full.band_count), ceil(full.band_count / BANDS_AT_ONCE)):
        part = some_bands(full, bands)
        if nodes.solved < nodes.propagated:
            mixing = polynomial_mixing(model.problem, full)[bands]
            light = np.tensordot(mixing, fit.light.view(np.float32), 1).view(np.complex64)
        else:
            light = light_at(fit.light, model.problem, part)
        # Alone, the shorter wavelengths would get a narrower margin than the light has.
        grid = grid_of(with_nodes(full, nodes.propagated))
        finer = band_limited(open_model(part, fit.settings.backend, fit.threads, True, grid))
        exact += finer.predict(light, fit.box, [0])[0]
    ours = model.predict(fit.light, fit.box, [0])[0]
    # A ratio of sums: a dark surround, where nothing can be wrong, must not dilute it.
    return bool(np.sum((ours - exact) ** 2) < TOLERANCE * np.sum(fit.noise.variance(exact)))
