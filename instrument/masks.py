"""The grey levels to show. A mask depends only on its arguments, so any one can be made again."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from instrument.devices import SlmState
from instrument.optics import Optics

MaskKind = Literal["smooth", "paper"]
Grey = NDArray[np.uint8] | NDArray[np.uint16]

# The paper's steps: glass of these thicknesses, in quarters of the shortest wavelength.
PAPER_STEPS = np.array([0.0, 1.0, -1.0, 0.5, -0.5])

# Most rms slope of a mask along each axis, in radians per camera pixel at the mean wavelength.
# Steeper masks tell wavelengths apart better, until the camera no longer resolves their speckle.
SMOOTH_SLOPE = 0.5
# Rms, between neighbouring SLM pixels. Higher steps send light into orders that the camera aliases.
HIGHEST_STEP_RAD = 0.7
# Below this, in SLM pixels, smoothing does nothing to the steps between pixels.
LEAST_SMOOTHING_PX = 0.7
# The share of the grey range that one standard deviation of a smooth mask spans.
SMOOTH_SPREAD = 0.27

# A full-HD mask has to be made in a fraction of the time that a frame takes.
CACHED_ROWS = 32
NORMAL_SPAN = 6.0
NORMAL_SHARES = special.ndtr(np.linspace(-NORMAL_SPAN, NORMAL_SPAN, 2**16)).astype(np.float32)


def make_mask(kind: MaskKind, index: int, *, optics: Optics, slm: SlmState, seed: int = 0) -> Grey:
    rng = np.random.default_rng([seed, index])
    if kind == "paper":
        return to_grey(_paper_shares(optics, slm.shape, rng), slm)
    return to_grey(smooth_shares(slm.shape, smoothing_px(optics, mask_slope(optics)), rng), slm)


def to_grey(shares: NDArray[np.floating], slm: SlmState) -> Grey:
    """Grey levels from shares of the top one."""
    grey = np.rint(np.clip(shares, 0, 1) * (slm.levels - 1))
    return grey.astype(np.uint8) if slm.levels <= 256 else grey.astype(np.uint16)


def flat_grey(share: float, slm: SlmState) -> Grey:
    return to_grey(np.full(slm.shape, share, np.float32), slm)


def mask_slope(optics: Optics) -> float:
    return min(SMOOTH_SLOPE, HIGHEST_STEP_RAD / optics.slm_pixel_px)


def smoothing_px(optics: Optics, slope: float = SMOOTH_SLOPE) -> float:
    """The Gaussian width, in SLM pixels, that gives a full-depth mask the wanted slope."""
    depth_rad = np.ptp(optics.phase_rad) * optics.phase_wavelength_nm / optics.mean_wavelength_nm
    camera_px = SMOOTH_SPREAD * depth_rad / (np.sqrt(2) * slope)
    return max(float(camera_px) / optics.slm_pixel_px, LEAST_SMOOTHING_PX)


def smooth_noise(
    shape: tuple[int, int], width_px: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """A smooth random image of unit variance."""
    noise = _blurred(rng.standard_normal(shape, np.float32), width_px)
    noise -= noise.mean()
    noise /= noise.std()
    return noise


def _blurred(image: NDArray[np.float32], width_px: float) -> NDArray[np.float32]:
    """scipy's Gaussian filter with wrapped edges, faster if narrow. May overwrite `image`."""
    reach = int(4 * width_px + 0.5)
    if not 0 < reach <= 8:
        return ndimage.gaussian_filter(image, width_px, mode="wrap")
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width_px) ** 2)
    weights = (weights / weights.sum()).astype(np.float32)

    def down(block: NDArray[np.float32]) -> NDArray[np.float32]:
        rows = len(block) - 2 * reach
        total = weights[reach] * block[reach : reach + rows]
        for tap in range(reach):
            total += weights[tap] * (block[tap : tap + rows] + block[2 * reach - tap :][:rows])
        return total

    padded = np.pad(image, reach, mode="wrap")
    for top in range(0, len(image), CACHED_ROWS):
        image[top : top + CACHED_ROWS] = down(down(padded[top : top + CACHED_ROWS + 2 * reach]).T).T
    return image


def smooth_shares(
    shape: tuple[int, int], width_px: float, rng: np.random.Generator
) -> NDArray[np.float32]:
    """Smooth hills over the whole grey range. Never wrapped: a wrap suits one wavelength only."""
    shares, last = smooth_noise(shape, width_px, rng), len(NORMAL_SHARES) - 1
    for top in range(0, len(shares), CACHED_ROWS):
        strip = shares[top : top + CACHED_ROWS]
        places = strip * (0.9 * last / (2 * NORMAL_SPAN)) + (last + 1) / 2
        strip[:] = NORMAL_SHARES.take(places.astype(np.int32), mode="clip")
    return shares


def _paper_shares(
    optics: Optics, shape: tuple[int, int], rng: np.random.Generator
) -> NDArray[np.float32]:
    """The paper's five delays about the middle of the SLM's range, in cells of a camera pixel."""
    shortest_nm = optics.wavelengths_nm[0]
    index_step = 0.5046 + 4200 / shortest_nm**2  # BK7 against air
    wanted = np.pi / 2 * PAPER_STEPS * index_step * shortest_nm / optics.phase_wavelength_nm
    shares = np.linspace(0, 1, 4096)
    offered = optics.phase_at(shares)
    middle = (offered.min() + offered.max()) / 2
    steps = shares[np.abs(offered - middle - wanted[:, None]).argmin(axis=1)].astype(np.float32)

    cell = max(1, int(np.ceil(1 / optics.slm_pixel_px - 0.05)))
    cells = rng.choice(steps, (-(-shape[0] // cell), -(-shape[1] // cell)))
    return cells.repeat(cell, axis=0).repeat(cell, axis=1)[: shape[0], : shape[1]]
