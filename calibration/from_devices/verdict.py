"""Whether a fit may be saved, and if not, the likeliest reason."""

from dataclasses import dataclass

import numpy as np

from calibration.errors import CalibrationError
from calibration.fitting.quality import Agreement
from calibration.model import Model
from instrument.acquisition.camera_frames import Change
from instrument.optics import Optics
from reconstruct.numerics.stacks import Array
from reconstruct.physics.noise import Noise

MOST_UNEXPLAINED = 0.08  # over all windows; twice this in any one
GOOD_UNEXPLAINED = 0.015
MOST_NOISE = 0.5
MOST_CHANGE = 0.1  # of a pattern's contrast, when nothing should have changed
OBJECT_ROUGHNESS = 0.08
# Before the beam's detail is known. Heavy dust leaves a tenth, and most objects over a quarter.
MOST_UNEXPLAINED_AT_FIRST = 0.2
OBSTRUCTED_SHARE, CROWDED_SHARE = 0.01, 0.02
FAR_FROM_STATED = 1.3
MOST_UNSTATED = 0.5  # against the stated light

OBJECT_CAUSE = (
    "With a flat SLM the image has fine structure of {:.0%}: the object is probably still in the "
    "beam. Take it out, and clean the optics."
)


@dataclass(frozen=True)
class BenchSymptoms:
    roughness: float  # of the flat frame
    drift: Change | None = None
    crowded_share: float = 0.0  # obstructed, of the worst part of the frame


def roughness(flat: Array, valid: Array, expected: Array, noise: Noise) -> float:
    """The rms of what a flat frame holds besides its expected shape and noise, against its mean."""
    flat, lit = flat[valid], expected[valid]
    mean = max(float(flat.mean()), 1e-6)
    variance = np.var(flat - lit * (mean / lit.mean()))
    return float(np.sqrt(max(variance - noise.read_variance - noise.gain * mean, 0)) / mean)


def require_settled(change: Change, settle_ms: float) -> None:
    if change.pattern > MOST_CHANGE:
        raise CalibrationError(
            f"The image still changed by {change.pattern:.0%} after settle_ms = {settle_ms:g}. "
            "Lengthen it (`hsphr check` measures what is needed), or look for vibration."
        )


def require_explained(
    found: Agreement, symptoms: BenchSymptoms, most: float = MOST_UNEXPLAINED
) -> None:
    if found.noise_share > MOST_NOISE:
        raise CalibrationError(
            "The SLM's patterns hardly show above the noise. Give the camera more light, and "
            "check that it is polarised along the SLM's axis. Nothing was saved."
        )
    if found.unexplained <= most and found.worst_unexplained <= min(2 * most, 0.9):
        return
    if symptoms.roughness > OBJECT_ROUGHNESS:
        cause = OBJECT_CAUSE.format(symptoms.roughness)
    elif symptoms.drift and symptoms.drift.pattern > MOST_CHANGE:
        cause = (
            f"One pattern's image changed by {symptoms.drift.pattern:.0%} between the start and "
            "the end: the bench is drifting. Let it warm up, and tighten the mounts."
        )
    elif found.worst_unexplained > 2 * found.unexplained:
        cause = (
            "Part of the frame fits much worse than the rest. The sensor may be tilted, or the "
            "beam or the SLM may not reach its corners: square it up, or set a smaller roi."
        )
    else:
        cause = (
            "The likeliest causes are wavelengths in [source] that are not the source's, a stated "
            "distance or phase depth that is off by more than a factor of two, and a source "
            "that is not spatially coherent."
        )
    raise CalibrationError(
        f"The best fit leaves {found.unexplained:.0%} of the frames' contrast unexplained "
        f"({found.worst_unexplained:.0%} at worst), so nothing was saved. {cause}"
    )


def require_stated_source(model: Model) -> None:
    """Results are labelled with the stated wavelengths, so those must carry most of the light."""
    share = sum(line.share for line in model.unstated_lines)
    if share > MOST_UNSTATED:
        found = " and ".join(f"{line.wavelength_nm:.0f}" for line in model.unstated_lines)
        raise CalibrationError(
            f"{share / (1 + share):.0%} of the light seems to lie near {found} nm. Correct the "
            "wavelengths in [source], or filter that light out. Nothing was saved."
        )


def require_clear(obstructed_share: float) -> None:
    if obstructed_share > OBSTRUCTED_SHARE:
        raise CalibrationError(
            f"Something in focus covers {obstructed_share:.0%} of the beam: the object is probably "
            "still in the beam. Take it out, and clean the optics. Nothing was saved."
        )


def remarks(
    found: Agreement, symptoms: BenchSymptoms, model: Model, stated: Optics
) -> tuple[str, ...]:
    said = []
    if found.unexplained > GOOD_UNEXPLAINED:
        said.append(
            f"The fit leaves {found.unexplained:.1%} of the frames' contrast unexplained, and "
            "results will be no better than that allows. Check the wavelengths in [source], and "
            "look for stray reflections and vibration."
        )
    if symptoms.crowded_share > CROWDED_SHARE:
        said.append(
            "Something small lies in focus in the beam, and will be divided out of every result. "
            "If it is part of a sample, take it out and calibrate again; otherwise clean the SLM."
        )
    # The masks are designed from the bench file's values.
    for key, measured, typed in (
        ("phase_depth_rad", np.ptp(model.phase_rad), np.ptp(stated.phase_rad)),
        (
            "[geometry] magnification",
            model.slm_pitch_um / stated.slm_pitch_um,
            stated.magnification,
        ),
    ):
        if not typed / FAR_FROM_STATED < measured < typed * FAR_FROM_STATED:
            said.append(
                f"The bench file gives {key} as {typed:.3g}, but it measures {measured:.3g}. "
                "Correct it there, since the masks are designed from it."
            )
    return tuple(said)
