"""The finest detail that a bench can recover, estimated from its parts alone, in ample light."""

import math
from dataclasses import dataclass

from instrument.masks import MaskKind, mask_slope
from instrument.optics import Optics
from instrument.planning import band_count

# A mask turns rays that would be stopped into ones that pass. Enough of them to be recovered are
# turned by this many times the masks' rms angle: fitted to `python -m benchmarks.resolution`.
TURNED_RMS = 2.0
PAPER_TURN_CYCLES = 0.25  # for each cell of the paper's masks: half the cells' own limit


@dataclass(frozen=True)
class Apertures:
    """What limits the rays, besides the sensor's edge. None: unknown, and taken as no limit."""

    objective_na: float | None = None  # on the camera's side: as engraved, over the magnification
    relay_na: float | None = None  # after the SLM
    source_mrad: float | None = None  # the angle that the source's diameter subtends


def half_periods_um(
    optics: Optics, apertures: Apertures, shape: tuple[int, int], masks: int, kind: MaskKind
) -> dict[str, float]:
    """On the sensor: the finest half-period that each part would let through by itself."""
    pitch_um, wavelength_um = optics.pixel_pitch_um, optics.mean_wavelength_nm / 1000
    turn_cycles_px = TURNED_RMS * mask_slope(optics) / (2 * math.pi)
    if kind == "paper":
        turn_cycles_px = PAPER_TURN_CYCLES / max(optics.slm_pixel_px, 1)

    def after_the_masks(cycles_um: float) -> float:
        return 1 / (2 * (cycles_um + turn_cycles_px / pitch_um))

    radius_um = min(shape) * pitch_um / math.sqrt(math.pi)  # of a disc as large as that square
    edge_sine = math.sin(math.atan2(radius_um, optics.distance_mm * 1000))
    # Each band has two unknowns a pixel. Fewer frames than that fix only coarser pixels.
    unknowns_per_value = 2 * band_count(optics) / masks
    limits = {
        "the camera's pixels": pitch_um,
        "the sensor's size at this distance": after_the_masks(edge_sine / wavelength_um),
        "the number of masks": pitch_um * math.sqrt(unknowns_per_value),
    }
    if apertures.relay_na:
        limits["the relay's aperture"] = after_the_masks(apertures.relay_na / wavelength_um)
    if apertures.source_mrad:  # it washes out fringes that are finer than its own image
        blur_um = apertures.source_mrad * optics.distance_mm
        limits["the source's size"] = after_the_masks(1 / blur_um)
    if apertures.objective_na:  # before the masks, which cannot bring back what it has stopped
        limits["the objective's aperture"] = wavelength_um / (2 * apertures.objective_na)
    return limits
