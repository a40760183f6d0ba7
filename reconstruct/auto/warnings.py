"""Plain words for a picture that may be wrong. The expected error decides whether to warn; the
residuals only tell the likeliest cause."""

from dataclasses import dataclass

from reconstruct.problem import Problem
from reconstruct.solution import WARNED_ERROR, Fit

HARMLESS_ERROR = 0.03  # about what an everyday bench leaves
NOTABLE_MISFIT, POOR_MISFIT = 1.5, 2.0  # a calibrated everyday bench leaves 1.3
# What all frames share of a poor model's error does not show, nor what too few leave open. So a
# fit with a poor misfit or prediction is warned of sooner.
WARNED_IF_POOR = 0.04
POOR_PREDICTION = 1.7  # held-out residuals over fitted ones
# The object absorbs most of a wrong distance or depth, and nearly all of a shift of the masks, so
# these are warned of when the part of the error that still shows them is only this large.
WRONG_GEOMETRY_ERROR, WRONG_SHIFT_ERROR = 0.015, 0.005
MOSTLY_UNEXPLAINED = 0.6  # residuals over the frames' contrast
FAINT_PATTERN = 0.9  # of the masks' predicted pattern, as found in the frames
FAINT_BAND = 0.01  # of the strongest band's power
_CHECKS = "Check the distance, the wavelengths, and the order and orientation of the masks."
SHORT_OF_MEMORY = (
    "This object needs more wavelengths than the memory left room for, so fine detail or narrow "
    "features of its spectra may be wrong. Allow more memory, or give a smaller `tile_px`."
)


@dataclass(frozen=True)
class Symptoms:
    problem: Problem
    fit: Fit
    scatter: float  # the error that the frames' disagreement shows
    lost: float  # and that from detail which they barely hold
    # Shares of the residuals' variance that another distance or depth, or a shift, would explain.
    by_geometry: float
    by_shift: float
    unexplained: float
    pattern_strength: float
    unknowns_per_pixel: float  # real numbers that the frames had to supply
    noise_is_known: bool
    ran_out: bool  # of iterations, rather than of progress

    @property
    def error(self) -> float:
        return float(self.fit.chosen["expected_error"])


def warnings_for(symptoms: Symptoms) -> list[str]:
    cause = _wrong_optics(symptoms) or _wrong_masks(symptoms) or _large_error(symptoms)
    found = (cause, _undetermined(symptoms), _unsettled(symptoms), _faint_bands(symptoms))
    return [warning for warning in found if warning]


def prediction_ratio(fit: Fit) -> float:
    return fit.held_out_misfit / fit.misfit if fit.held_out_misfit and fit.misfit else 1.0


def _wrong_optics(s: Symptoms) -> str | None:
    by_geometry, by_shift = (s.scatter * max(x, 0) ** 0.5 for x in (s.by_geometry, s.by_shift))
    if by_geometry < WRONG_GEOMETRY_ERROR and by_shift < WRONG_SHIFT_ERROR:
        return None
    refined = s.problem.frame_power is not None
    return (
        "The calibration does not suit these frames: another distance, mask depth or mask "
        f"position explains them better, so the picture may be wrong by {s.error:.0%} or more. "
        + ("Calibrate again." if refined else "Use `refine`, or calibrate again.")
    )


def _wrong_masks(s: Symptoms) -> str | None:
    """A model that is wholly wrong takes the frames for noise, and its smooth picture is steady."""
    doubtful = s.pattern_strength < FAINT_PATTERN or s.error > 2 * WARNED_ERROR
    if s.noise_is_known or s.unexplained < MOSTLY_UNEXPLAINED or not doubtful:
        return None
    return (
        f"The fit leaves {min(s.unexplained, 1):.0%} of the frames' contrast unexplained. "
        f"Unless they are that noisy, the calibration is wrong, and the picture too. {_CHECKS}"
    )


def _large_error(s: Symptoms) -> str | None:
    misfit, ratio = s.fit.misfit or 0.0, prediction_ratio(s.fit)
    by = f"the picture may be wrong by {s.error:.0%} or more"
    poor = misfit > POOR_MISFIT or ratio > POOR_PREDICTION
    if s.error <= (WARNED_IF_POOR if poor else WARNED_ERROR):
        return None
    if s.problem.model_error > max(s.scatter, s.lost):
        return (
            f"The calibration left so much of its own frames unexplained that {by}. Mend what it "
            "warned of, and calibrate again."
        )
    if s.lost > s.scatter:
        return (
            f"The object has detail at the limit of the resolution, so {by}: that detail's light "
            "misses the sensor, or is stopped by an aperture. Move the camera closer, use more of "
            "the sensor, open the aperture, or magnify the object."
        )
    if misfit > NOTABLE_MISFIT:
        return (
            f"The fit misses the frames by {misfit:.1f} times their noise, so {by}. The "
            f"calibration does not describe this bench, or the object moved. {_CHECKS}"
        )
    if ratio > POOR_PREDICTION:
        return (
            f"Data kept out of the fit are predicted {ratio:.1f} times worse than the rest, so "
            f"{by}: there are too few masks for this object, or the calibration is wrong. Record "
            "more masks."
        )
    return (
        f"The frames leave the picture uncertain by {s.error:.0%} or more: they are noisy, or the "
        "calibration is a little off. Give more light, average more exposures, record more "
        "frames, or calibrate again."
    )


def _undetermined(s: Symptoms) -> str | None:
    """Frames with no masks agree with each other whatever the wide features of the phase."""
    frames = s.problem.frame_count
    if frames > 1 and (s.problem.coded or frames >= s.unknowns_per_pixel):
        return None
    return (
        f"Too few masks ({frames}): they give fewer numbers than this object has unknowns, so "
        "the picture rests on its being smooth. Record more masks."
    )


def _unsettled(s: Symptoms) -> str | None:
    if s.fit.converged:
        return None
    cure = "Allow more with `iterations`." if s.ran_out else f"More would not help. {_CHECKS}"
    return (
        f"The fit did not converge in {len(s.fit.history)} iterations, so the picture may be "
        f"wrong. {cure}"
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
