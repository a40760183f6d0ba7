"""How far a reconstruction lies from the simulated bench's object."""

import numpy as np
from numpy.typing import NDArray


def field_errors(
    estimate: NDArray[np.complexfloating], truth: NDArray[np.complexfloating], margin_px: int = 0
) -> NDArray[np.float64]:
    """Per band, the least |exp(j phi) estimate - truth| / |truth| over phi. Not squared.

    `margin_px` leaves out the rim, some of whose light misses the sensor.
    """
    _, rows, columns = truth.shape
    inside = np.s_[:, margin_px : rows - margin_px, margin_px : columns - margin_px]
    found, true = estimate[inside].astype(complex), truth[inside].astype(complex)
    turn = np.exp(1j * np.angle(np.sum(true * found.conj(), axis=(1, 2), keepdims=True)))
    return np.linalg.norm(turn * found - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
