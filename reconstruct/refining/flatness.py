"""The shift and magnification of the masks that would leave the clear background flat.

For masks so smooth that the frames cannot tell those from the object's own slope and curvature.
"""

from dataclasses import replace

import numpy as np

from reconstruct.analysis.background.plane import find_clear_background
from reconstruct.analysis.overview import CELL_PX, overview_of
from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor
from reconstruct.problem import Problem
from reconstruct.refining.corrections import Corrections, fresnel_px2

MOST_GROWTH = 0.005  # more magnification than this is found by the scan
# A wrong magnification gives the background a quadratic phase: a bowl.
TRIAL_RAD = 0.1  # rms, from one trial bowl to the next: the background is found within half that
FAINT_BOWL_RAD = 0.04  # rms; the fit's own errors are about as broad
LEAST_LEVERAGE = 0.3  # a narrow ring of background cannot show a bowl


def flattening(problem: Problem, field: Array, magnified: bool) -> Corrections | None:
    """None if there is no clear background. Unless already `magnified`, a faint bowl is left."""
    overview = overview_of(field, problem.wavelengths_nm)
    rates = 2 * np.pi / fresnel_px2(problem)[overview.bands]
    cells = np.array(np.indices(overview.detail.shape)) * CELL_PX + (CELL_PX - 1) / 2
    down, across = cells - (np.reshape(field.shape[1:], (2, 1, 1)) - 1) / 2
    bowl = (down**2 + across**2) / 2
    bowl_rad = float(np.abs(rates).mean() * bowl.std())  # for a magnification of 2
    count = min(int(MOST_GROWTH * bowl_rad / TRIAL_RAD), 20)
    for step in sorted(range(-count, count + 1), key=abs):
        growth = step * TRIAL_RAD / bowl_rad
        means = overview.means * phasor(-growth * rates[:, None, None] * bowl)
        background = find_clear_background(replace(overview, means=means))
        if background is not None and background.weights is not None:
            break
    else:
        return None

    (rows, columns), root = background.cells[:2], np.sqrt(background.weights)
    planes = background.planes @ np.array([np.ones(len(rows)), rows, columns])
    off_plane = np.angle(means[:, rows, columns] * phasor(-planes))
    path = rates @ off_plane / (rates @ rates)
    terms = np.array([np.ones(bowl.shape), down, across, bowl])[:, rows, columns]
    found = np.linalg.lstsq((terms * root).T, path * root)[0][1:]
    unlike_a_plane = np.linalg.qr((terms * root).T).R[-1, -1] / np.linalg.norm(root)
    evident = magnified or abs(growth + found[2]) * bowl_rad > FAINT_BOWL_RAD
    if not evident or abs(unlike_a_plane) < LEAST_LEVERAGE * bowl.std():
        if step:
            return None
        found = np.zeros(3)
    shift = rates @ background.planes[:, 1:] / CELL_PX / (rates @ rates) + found[:2]
    # By Fresnel's scaling theorem, a curved wave magnifies the distance with the pattern.
    factor = float(1 + growth + found[2])
    return Corrections(factor, mask_shift_px=tuple(shift.tolist()), mask_magnification=factor)
