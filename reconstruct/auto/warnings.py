"""Plain words for each way in which a fit can be wrong while looking right.

With a million pixels any flaw is significant, so each warning also asks how far that flaw would
change the picture.
"""

from dataclasses import dataclass

from reconstruct.problem import Problem
from reconstruct.solution import Fit

# Errors of the picture. A well-made bench leaves about the first in any case.
HARMLESS, NOTABLE, LARGE, GRAVE = 0.03, 0.05, 0.1, 0.15
POOR_MISFIT = 2.0
POOR_PREDICTION = 1.7  # held-out residuals over fitted ones
MOSTLY_UNEXPLAINED = 0.6  # residuals over the frames' contrast
FAINT_PATTERN = 0.9  # of the masks' predicted pattern, as found in the frames
FAINT_BAND = 0.01  # of the strongest band's power
_CHECKS = "Check the distance, the wavelengths, and the order and orientation of the masks."
SHORT_OF_MEMORY = (
    "This object needs more wavelengths than the memory left room for, so fine detail or narrow "
    "features of its spectra may be wrong. Allow more memory, or give a smaller `tile_px`."
)


@dataclass(frozen=True)
class ErrorSources:
    """The error of the picture that each points to. They overlap, and so do not add."""

    noise: float  # if the optics and the learned prior are right
    calibration: float  # what it could not explain of its own frames
    residuals: float  # their excess over the noise
    prediction: float  # the same, for data kept out of the fit
    # What another distance or depth, and another power in each frame, would mend.
    geometry: float
    power: float

    @property
    def expected(self) -> float:
        stated = (self.noise**2 + self.calibration**2) ** 0.5
        return max(stated, self.residuals, self.prediction, self.geometry)


@dataclass(frozen=True)
class Symptoms:
    problem: Problem
    fit: Fit
    errors: ErrorSources
    unexplained: float
    pattern_strength: float
    masks_are_off: bool
    unknowns_per_pixel: float  # real numbers that the frames had to supply
    noise_is_known: bool
    ran_out: bool  # of iterations, rather than of progress


def warnings_for(symptoms: Symptoms) -> list[str]:
    checks = (_wrong_optics, _poor_fit, _too_few_masks, _unsettled, _noisy, _faint_bands)
    return [warning for check in checks if (warning := check(symptoms))]


def prediction_ratio(fit: Fit) -> float:
    return fit.held_out_misfit / fit.misfit if fit.held_out_misfit and fit.misfit else 1.0


def _wrong_optics(s: Symptoms) -> str | None:
    refined = s.problem.frame_power is not None
    if s.masks_are_off or s.errors.geometry > HARMLESS:
        return (
            "The calibration does not suit these frames: another distance, mask depth or mask "
            "position explains them better, so the picture may be wrong. "
            + ("Calibrate again." if refined else "Use `refine`, or calibrate again.")
        )
    if not refined and s.errors.power > HARMLESS:
        return "The source's power changed from frame to frame. Use `refine` to correct for it."
    return None


def _poor_fit(s: Symptoms) -> str | None:
    misfit = s.fit.misfit or 0.0
    # Noise that is only inferred may not be white, and so pass for a wrong model.
    tolerated = HARMLESS if misfit > POOR_MISFIT else NOTABLE if s.noise_is_known else GRAVE
    if s.errors.residuals > tolerated:
        return (
            f"The fit misses the frames by {misfit:.1f} times their noise, so the calibration may "
            f"be wrong, and the picture by {s.errors.expected:.0%} or more. {_CHECKS}"
        )
    doubtful = s.errors.noise > LARGE or s.pattern_strength < FAINT_PATTERN
    if s.unexplained > MOSTLY_UNEXPLAINED and not s.noise_is_known and doubtful:
        return (
            f"The fit leaves {min(s.unexplained, 1):.0%} of the frames' contrast unexplained. "
            f"Unless they are that noisy, the calibration is wrong, and the picture too. {_CHECKS}"
        )
    if s.errors.calibration > LARGE:
        return (
            "The calibration left so much of its own frames unexplained that the picture may be "
            f"wrong by {s.errors.calibration:.0%}. Mend what it warned of, and calibrate again."
        )
    return None


def _too_few_masks(s: Symptoms) -> str | None:
    frames, ratio = s.problem.frame_count, prediction_ratio(s.fit)
    if ratio > POOR_PREDICTION and s.errors.prediction > HARMLESS:
        return (
            f"Data kept out of the fit are predicted {ratio:.1f} times worse than the "
            "rest: there are too few masks for this object, or the calibration is wrong, and "
            "other pictures would fit as well. Record more masks."
        )
    # Without masks, data kept out do not test the wide features of the phase.
    unproven = s.errors.expected > HARMLESS or not s.problem.coded
    if frames < 2 or (frames < s.unknowns_per_pixel and unproven):
        return (
            f"Too few masks ({frames}): they give fewer numbers than this object has unknowns, so "
            "the picture rests on its being smooth. Record more masks."
        )
    return None


def _unsettled(s: Symptoms) -> str | None:
    if s.fit.converged:
        return None
    cure = "Allow more with `iterations`." if s.ran_out else f"More would not help. {_CHECKS}"
    return (
        f"The fit did not converge in {len(s.fit.history)} iterations, so the picture may be "
        f"wrong. {cure}"
    )


def _noisy(s: Symptoms) -> str | None:
    if not s.fit.converged or (s.errors.noise < LARGE and s.errors.prediction < GRAVE):
        return None
    return (
        f"The frames leave the picture uncertain by {s.errors.expected:.0%} or more: they are too "
        "noisy, or there are too few masks. Give more light, average more exposures, or record "
        "more frames."
    )


def _faint_bands(s: Symptoms) -> str | None:
    power, reported = s.problem.source_power, s.problem.reported
    faint = s.problem.wavelengths_nm[reported][power[reported] < FAINT_BAND * power.max()]
    if not len(faint):
        return None
    listed = ", ".join(f"{nm:g}" for nm in faint[:8]) + (", ..." if len(faint) > 8 else "")
    return (
        f"The source has under {FAINT_BAND:.0%} of its peak power at {listed} nm. Those bands "
        "mostly follow their neighbours: do not read them as measured."
    )
