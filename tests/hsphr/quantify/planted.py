"""Small objects whose numbers are known."""

import numpy as np

from benchmarks.slides import BANDS_NM, PITCH_UM, as_result, with_errors

Y, X = np.mgrid[:72, :80]
PG_PER_NM = PITCH_UM**2 / 1000 / 0.18  # for one pixel


def radius(row, column):
    return np.hypot(Y - row, X - column)


def dome(row, column, size, peak_nm):
    return peak_nm * np.clip(1 - (radius(row, column) / size) ** 2, 0, 1)


def planted(path_nm=0 * X, absorbance=0, *, nm=BANDS_NM, error=0.01, seed=0, **facts):
    """On a background that tilts, bows and is not of amplitude 1."""
    field = 10 ** (-absorbance / 2) * np.exp(2j * np.pi * path_nm / np.reshape(nm, (-1, 1, 1)))
    field = with_errors(field, error, seed, tilt_rad=1.5, bow_rad=0.5) * (3 + 0.004 * X)
    return as_result(field, nm, **facts)


def doubts(row):
    return " ".join(row["warnings"])


def nearest(rows, row, column):
    return min(rows, key=lambda r: np.hypot(r["centre_y_px"] - row, r["centre_x_px"] - column))
