"""Whether frames can hold detail that is finer than their pixels, judged before any is read."""

import numpy as np

from reconstruct.problem import Problem

MOST_UPSAMPLE = 4  # a pixel's area leaves almost nothing of detail that is finer still
INDEPENDENT_BANDS = 4  # the prior predicts further ones from these


def why_no_finer(problem: Problem, objective_na: float | None = None) -> str | None:
    """Why `upsample` will add little or nothing, and the cure. None if it should pay.

    `objective_na` is on the sensor's side.
    """
    samples, pitch_um = problem.upsample, problem.pixel_pitch_um
    if samples == 1:
        return None
    if problem.solved_samples < samples:
        return (
            f"`upsample` {samples} interpolates, since the input describes the light with "
            f"{problem.oversampling} sample{'s' * (problem.oversampling > 1)} across a pixel. For "
            f"finer detail, give 'oversampling' = {samples}, with any masks on that grid."
        )
    little = "`upsample` will gain little or nothing, since"
    # Of the light from bars that are one pixel wide.
    sine = float(np.average(problem.wavelengths_nm, weights=problem.source_power)) / 2e3 / pitch_um
    if objective_na and objective_na < sine:
        return (
            f"{little} the objective's aperture passes no detail as fine as a pixel. Its NA would "
            f"have to be {sine / objective_na:.2g} times larger. Do without."
        )
    if problem.aperture and problem.aperture < sine:
        return (
            f"{little} the aperture (NA {problem.aperture:.2g}) stops the light of detail finer "
            f"than a pixel. Open it beyond {sine:.2g}, or do without."
        )
    farthest_mm = max(problem.frame_shape) * pitch_um / 2e3 / sine
    if np.abs(problem.distance_mm).min() > farthest_mm:
        return (
            f"{little} the light of detail finer than a pixel misses the sensor. Bring the camera "
            f"well within {farthest_mm:.2g} mm, use more of the sensor, or do without."
        )
    unknowns = 2 * samples**2 * min(problem.band_count, INDEPENDENT_BANDS)
    if 2 * problem.frame_count <= unknowns:
        return (
            f"{little} {problem.frame_count} masks are too few for {unknowns} unknowns in each "
            f"pixel. Record {unknowns} or more, or do without."
        )
    return None
