"""Slides whose cells have a known dry mass and known amounts of two stains."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from hsphr import Result
from hsphr.files.result import ResultDescription
from reconstruct.solution import Fit

PITCH_UM = 3.45
BANDS_NM = np.array([450.0, 520.0, 580.0, 640.0])


def stain_spectra(nm: np.ndarray) -> np.ndarray:
    """(stain, band): the absorbance of one unit of a pink and of a blue stain."""
    return np.array(
        [0.05 + 0.95 * np.exp(-(((nm - 520) / 50) ** 2)), np.exp(-(((nm - 600) / 80) ** 2))]
    )


@dataclass(frozen=True)
class Slide:
    path_nm: np.ndarray  # (y, x)
    stains: np.ndarray  # (2, y, x)
    owner: np.ndarray  # (y, x): the number of the cell whose light this is, or 0

    def field(self, nm: np.ndarray = BANDS_NM) -> np.ndarray:
        absorbance = np.tensordot(stain_spectra(nm).T, self.stains, 1)
        phase = 2 * np.pi * self.path_nm / nm[:, None, None]
        return (10 ** (-absorbance / 2) * np.exp(1j * phase)).astype(np.complex64)

    def cell_at(self, row: dict) -> np.ndarray:
        """Where the cell lies that a row of `measure` is about."""
        return self.owner == self.owner[round(row["centre_y_px"]), round(row["centre_x_px"])]

    def dry_mass_pg(self, where: np.ndarray) -> float:
        """0.18 ml/g is 0.18 cubic micrometres to the picogram."""
        return float(self.path_nm[where].sum() / 1000 * PITCH_UM**2 / 0.18)

    def stain_amounts_um2(self, where: np.ndarray) -> np.ndarray:
        return self.stains[:, where].sum(1) * PITCH_UM**2


def cells(
    seed: int = 0,
    side: int = 128,
    *,
    spacing: int = 36,
    rim: int = 10,
    path_nm: float = 150.0,
    stain: float = 0.4,
) -> Slide:
    """Domes with a pink body and a blue nucleus, on a loose grid, clear of the rim."""
    rng = np.random.default_rng(seed)
    count = (side - 2 * rim) // spacing
    places = (side - (count - 1) * spacing) / 2 + spacing * np.arange(count)
    maps, owner = np.zeros((3, side, side), np.float32), np.zeros((side, side), np.int32)
    near = np.arange(-(spacing // 2), spacing // 2)
    for number, place in enumerate(np.ndindex(count, count), 1):
        y, x = near[:, None] - rng.uniform(-2, 2), near - rng.uniform(-2, 2)
        lobes = 1 + 0.08 * np.cos(2 * np.arctan2(y, x) + rng.uniform(0, 7))
        reach = np.hypot(y, x) / (spacing * rng.uniform(0.22, 0.3) * lobes)
        nucleus = np.hypot(y - rng.uniform(-2, 2), x - rng.uniform(-2, 2)) < 0.12 * spacing
        dome = np.clip(1 - reach**2, 0, 1) ** 0.7 + 0.2 * nucleus
        drawn = [path_nm * dome, stain * (reach < 1) * ~nucleus, 1.5 * stain * nucleus]
        box = np.ix_(*(int(places[index]) + near for index in place))
        maps[:, *box] = ndimage.gaussian_filter(drawn, (0, 1, 1)) * rng.uniform(0.6, 1.2, (3, 1, 1))
        owner[box] = number * ndimage.binary_dilation(reach < 1, iterations=4)
    return Slide(maps[0], maps[1:], owner)


def as_result(
    field: np.ndarray, nm: np.ndarray = BANDS_NM, fit: Fit | None = None, **facts
) -> Result:
    description = ResultDescription(tuple(np.asarray(nm).tolist()), PITCH_UM, **facts)
    return Result(field.astype(np.complex64), description, fit or Fit())


def with_errors(
    field: np.ndarray, error: float, seed: int = 0, *, tilt_rad: float = 0, bow_rad: float = 0
) -> np.ndarray:
    """As a solver leaves it: errors at several scales, partly alike in all bands, a free phase in
    each band, and a background that tilts and bows by so much from the middle to the edge."""
    rng = np.random.default_rng([1, seed])
    noise = np.zeros(field.shape, np.complex64)
    for width, share in ((0, 0.6), (1.5, 0.6), (6, 0.5)):
        white = rng.standard_normal((len(field) + 1, *field.shape[1:], 2), np.float32)
        smooth = ndimage.gaussian_filter(white, (0, width, width, 0), mode="wrap") @ [1, 1j]
        noise += share * (smooth[1:] + smooth[0]) / (smooth.std() * np.sqrt(2))
    y, x = np.ix_(*(np.linspace(-1, 1, side) for side in field.shape[1:]))
    shape = tilt_rad * (x + 0.5 * y) + bow_rad * (x**2 + 0.4 * y**2)
    turned = np.exp(1j * (shape + rng.uniform(0, 7, (len(field), 1, 1))))
    return ((field + error * noise) * turned).astype(np.complex64)
