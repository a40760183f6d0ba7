"""A continuous source starts with few wavelengths, and gets more when the fit can tell.

`modelled` gives the nodes for the finest fringe at any noise. Most light makes coarser fringes, and
while the residuals are large, so may the quadrature's error be.
"""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from reconstruct.auto.estimate import Estimate
from reconstruct.backends.choice import open_model
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.wavelengths import light_at, modelled
from reconstruct.problem import Problem

# Tuned on `bright-continuum`, `bright-materials` and `continuum`: benchmarks.auto_accuracy.
SHARES = (1 / 2, 2 / 3, 1)  # of all nodes
WORTH_SPARING = 13  # nodes
TOLERANCE = 0.1  # the quadrature's error, as a share of the residuals' variance
NODES_PER_COMPONENT = 3  # of those that the object is found to have


def first_count(full: Problem) -> int:
    return _counts(full)[0]


def with_nodes(full: Problem, count: int) -> Problem:
    return full if count == full.band_count else modelled(full, count)


def needed_count(fit: Estimate, full: Problem) -> int:
    """The present number of nodes, or the next."""
    count = len(fit.light)
    if count == full.band_count:
        return count
    enough = NODES_PER_COMPONENT * fit.rank <= count and _quadrature_suffices(fit, full)
    return count if enough else min(more for more in _counts(full) if more > count)


def _counts(full: Problem) -> list[int]:
    shares = SHARES if full.band_count >= WORTH_SPARING else (1,)
    return [ceil(share * full.band_count) for share in shares]


def _quadrature_suffices(fit: Estimate, full: Problem) -> bool:
    """Compares one frame of this light with what all nodes would make of it."""
    model, steady = fit.model, dict[str, Any](frame_power=None, frame_shift_px=None)
    finer = open_model(replace(full, **steady), fit.settings.backend, fit.threads, stream=True)
    light = light_at(fit.light, model.problem, full)
    exact = band_limited(finer).predict(light, fit.box, [0])[0]
    ours = model.adjusted(**steady).predict(fit.light, fit.box, [0])[0]
    # A ratio of sums: a dark surround, where nothing can be wrong, must not dilute it.
    return bool(np.sum((ours - exact) ** 2) < TOLERANCE * np.sum(fit.noise.variance(exact)))
