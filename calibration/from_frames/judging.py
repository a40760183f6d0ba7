"""Whether a model explains recorded pairs."""

from collections.abc import Sequence

import numpy as np

from calibration.beam import Beam
from calibration.errors import CalibrationError
from calibration.evidence import MOST_SAMPLES, Attempt, SampleFrames
from calibration.from_frames.levelled_frames import LevelledFrames, Resolution
from calibration.from_frames.object_in_beam import Ripple, unexplained_ripple
from calibration.from_frames.shadows import RecordedPair
from calibration.model import Model


def judge_pairs(
    model: Model,
    pairs: Sequence[RecordedPair],
    resolution: Resolution,
    beam: Beam | None,
    attempt: Attempt,
) -> tuple[list[float], list[Ripple], float]:
    """Each pair's correlation and ripple, and the lattice's step. The worst go into `attempt`."""
    correlations, ripples, compared = [], [], []
    for pair in pairs:
        frames = LevelledFrames(model, [pair], resolution, beam)
        correlations.append(float(frames.correlations(model)[0]))
        ripples.append(unexplained_ripple(frames, model))
        (both,), binned = frames.compared(model)
        compared.append(both)
    worst = np.argsort(correlations)[:MOST_SAMPLES]
    attempt.model, attempt.beam, attempt.correlation = model, beam, min(correlations)
    attempt.samples = SampleFrames(
        np.array([compared[i] for i in worst]),
        tuple(pairs[i].short_name for i in worst),
        np.full(len(worst), np.nan),
        binned,
    )
    return correlations, ripples, frames.lattice.step


def require_correlated(
    pairs: Sequence[RecordedPair],
    correlations: list[float],
    guess_mm: float | None,
    least: float,
) -> None:
    if min(correlations) >= least:
        return
    if max(correlations) >= least:
        odd = ", ".join(
            p.name for p, found in zip(pairs, correlations, strict=True) if found < least
        )
        raise CalibrationError(
            f"The geometry that fits the other pairs does not explain {odd} (correlation "
            f"{min(correlations):.2f}), so nothing was saved. That frame was probably not recorded "
            "with that SLM image, or an object was in the beam: check the order of the two lists, "
            "or leave the pair out."
        )
    hint = "--distance-mm is within 30 %" if guess_mm else "give --distance-mm"
    raise CalibrationError(
        f"No geometry explains the frames (the best correlation is {max(correlations):.2f}, and "
        f"{least} is needed), so nothing was saved. Most likely they were not recorded with these "
        "SLM images, in this order, or an object was in the beam. Otherwise check the wavelengths "
        f"and the pitch, and {'that ' * bool(guess_mm)}{hint}."
    )
