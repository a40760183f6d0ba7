"""A cell's dry mass changes steadily, so a jump is evidence that something else was measured."""

import numpy as np

from reconstruct.numerics.stacks import Array

JUMP = (
    "Its dry mass jumps from or to a neighbouring time point. It may have merged with another "
    "object, divided, or been mistaken for another."
)
LEAST_JUMP = np.log(1.25)  # a division gives 2; a cell grows by a few percent in an hour
LEAST_DEVIATIONS = 4.0
NEIGHBOURS = 2  # further time points on each side of a jump, which show the side that is wrong


def out_of_line(times_s: Array, masses: Array, uncertainties: Array) -> Array:
    """For each sighting of one object, in order. Both sides of a lasting jump are out of line."""
    doubted = np.zeros(len(masses), bool)
    if len(masses) < 2:
        return doubted
    # A pit has a negative mass, and a mass within its uncertainty of zero has no useful logarithm.
    sizes = np.maximum(masses * np.sign(np.median(masses)), np.maximum(uncertainties, 1e-12))
    levels = np.log(sizes)
    levels -= _steady_rate(times_s, levels) * (times_s - times_s[0])
    noise = np.hypot(uncertainties[1:], uncertainties[:-1])
    is_certain = np.abs(np.diff(masses)) > LEAST_DEVIATIONS * noise
    for step in np.flatnonzero(is_certain & (np.abs(np.diff(levels)) > LEAST_JUMP)):
        usual = np.median(levels[max(step - NEIGHBOURS, 0) : step + 2 + NEIGHBOURS])
        off = np.abs(levels[step : step + 2] - usual)
        doubted[step : step + 2] |= off > off.max() / 3
    return doubted


def _steady_rate(times_s: Array, levels: Array) -> float:
    """The median rate of growth. A zero is added, so that of only two rates the slower counts."""
    rates = np.diff(levels) / np.maximum(np.diff(times_s), 1e-9)
    return float(np.median([0, *rates])) if len(rates) > 1 else 0.0
