"""Which patterns to show and where to look, so that the fit's cost is bounded on any bench."""

import math
from dataclasses import dataclass

import numpy as np

from calibration.assembly import quadrature
from calibration.model import Model
from instrument.devices import Passband, SlmState
from instrument.masks import SMOOTH_SLOPE, Grey, mask_slope, smooth_shares, smoothing_px, to_grey
from instrument.optics import Optics
from instrument.planning import Steps, fresnel_px, scatter_px, steps_needed
from reconstruct.numerics.box import Box

SEED = 20_220_401  # unlike any bench's own masks
MOST_SCATTER_PX = 30
MOST_STEPS = 20
FINEST_CYCLES_PX = 0.45  # of the fringes that the steepest patterns cast with any contrast
FARTHEST_MARGIN_PX = 192
HIGHEST_DEGREE = 6
WEAK_RANGE_RAD = 1.6
WINDOW_PX = 128
EDGE_LENGTHS = 2.5  # how far the fringes of the panel's edge reach, in Fresnel lengths


@dataclass(frozen=True)
class Design:
    optics: Optics
    slm: SlmState

    @property
    def gentleness(self) -> float:
        """The patterns' slope against the masks'. Gentler ones need less room and fewer steps."""
        steps = steps_needed(self.optics) if self.optics.continuous else 1
        return min(1, MOST_SCATTER_PX / scatter_px(self.optics), math.sqrt(MOST_STEPS / steps))

    @property
    def spectral_degree(self) -> int:
        """Of curves over wavelength. A higher one would swing freely between the steps resolved."""
        if not self.optics.continuous:
            return HIGHEST_DEGREE
        return min(math.ceil(steps_needed(self.optics) * self.gentleness**2 / 2), HIGHEST_DEGREE)

    @property
    def margin_px(self) -> int:
        scatter = scatter_px(self.optics, SMOOTH_SLOPE * self.gentleness)
        return math.ceil(4.5 * scatter + 1.5 * fresnel_px(self.optics))

    @property
    def far_margin_px(self) -> int:
        """With room for the panel's first orders, unless they land far away."""
        order_px = fresnel_px(self.optics) ** 2 / self.optics.slm_pixel_px
        wanted = math.ceil(order_px + 2.5 * scatter_px(self.optics))
        return max(wanted, self.margin_px) if wanted <= FARTHEST_MARGIN_PX else self.margin_px

    @property
    def weak(self) -> float:
        """The share of the grey range over which contrast is nearly linear in phase."""
        optics = self.optics
        depth = np.ptp(optics.phase_rad) * optics.phase_wavelength_nm / optics.mean_wavelength_nm
        return min(WEAK_RANGE_RAD / max(float(depth), 1e-6), 1.0)

    def pattern(self, index: int, swing: float = 1.0) -> Grey:
        """Smooth hills over the middle `swing` of the grey range."""
        finest_px = 1 / (math.sqrt(2) * SMOOTH_SLOPE * self.optics.slm_pixel_px)
        width_px = max(swing * smoothing_px(self.optics), finest_px, 0.6) / self.gentleness
        if swing <= self.weak:
            width_px = max(width_px, 0.2 * fresnel_px(self.optics) / self.optics.slm_pixel_px)
        shares = smooth_shares(self.slm.shape, width_px, np.random.default_rng([SEED, index]))
        return to_grey(0.5 + swing * (shares - 0.5), self.slm)

    def mask_like(self, index: int) -> Grey:
        """No steeper than the bench's own masks, whose frames are what the model is for."""
        optics = self.optics
        width_px = max(
            smoothing_px(optics, mask_slope(optics)), smoothing_px(optics) / self.gentleness
        )
        shares = smooth_shares(self.slm.shape, width_px, np.random.default_rng([SEED, index]))
        return to_grey(shares, self.slm)

    def light(self, passband: Passband | None = None) -> Steps | None:
        """None if the stated source has nothing in that band."""
        optics = _through(self.optics, passband) if passband else self.optics
        return quadrature(optics, FINEST_CYCLES_PX * self.gentleness) if optics else None

    def windows(self, coded: Box) -> tuple[list[Box], list[Box]]:
        """Those to fit, the middle one first, and those to judge the fit by."""
        side = int(np.clip(6 * fresnel_px(self.optics), WINDOW_PX, 3 * WINDOW_PX))
        if max(coded.height, coded.width) <= 1.5 * side:
            return [coded], [coded]
        height, width = min(side, coded.height), min(side, coded.width)

        def at(down: float, across: float) -> Box:
            top, left = down * (coded.height - height), across * (coded.width - width)
            return Box(coded.top + round(top), coded.left + round(left), height, width)

        fitted = [at(0.5, 0.5)] + [at(y, x) for y in (0.15, 0.85) for x in (0.15, 0.85)]
        return fitted, [at(0.4, 0.6)] + [at(y, x) for y in (0.03, 0.97) for x in (0.03, 0.97)]


def within_panel(region: Box, model: Model, fresnel_px: float) -> Box:
    """The part of `region` that lies in the panel's shadow, clear of its edge."""
    corners = np.array([[-1, -1, 1, 1], [-1, 1, -1, 1]]) * np.reshape(model.panel_shape, (2, 1)) / 2
    centre = np.array(model.frame_shape) / 2 + [model.shift_y_px, model.shift_x_px]
    _, low, high, _ = np.sort(np.linalg.solve(model.matrix(), corners)).T + centre
    start = np.array([region.top, region.left])
    stop = start + np.array([region.height, region.width])
    inset = np.minimum(EDGE_LENGTHS * fresnel_px, (high - low) / 4)
    first, last = np.maximum(start, low + inset), np.minimum(stop, high - inset)
    if ((last - first) < (stop - start) / 4).any():  # turned too far for an upright rectangle
        return region
    return Box(*first.astype(int).tolist(), *(last - first).astype(int).tolist())


def _through(optics: Optics, passband: Passband) -> Optics | None:
    nm, power = np.array(optics.wavelengths_nm), np.array(optics.power)
    if optics.continuous:
        passed = passband.centre_nm + passband.width_nm * np.linspace(-0.5, 0.5, 33)
        nm, power = passed, np.interp(passed, nm, power, left=0, right=0)
    else:
        power = power * (np.abs(nm - passband.centre_nm) <= passband.width_nm / 2)
    if power.max() <= 0.01 * max(optics.power):
        return None
    return optics.model_copy(update={"wavelengths_nm": tuple(nm), "power": tuple(power)})
