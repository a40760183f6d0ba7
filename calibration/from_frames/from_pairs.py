"""Geometry and phase depth from pairs of a frame and the SLM image that gave it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.beam import Beam
from calibration.evidence import Attempt, attempting
from calibration.fitting import parameters
from calibration.fitting.effects import APERTURE, BEAM_PROFILE, EFFECTS
from calibration.fitting.levenberg_marquardt import QUANTITIES, Fitted, fit
from calibration.fitting.parameters import Parameter
from calibration.fitting.selection import EffectFit, worthwhile
from calibration.from_frames.beam_profile import gaussian_beam
from calibration.from_frames.geometry_search import (
    LENGTH_STEP,
    GeometryGuess,
    GeometrySearch,
    at_depth,
    at_length,
)
from calibration.from_frames.judging import judge_pairs, require_correlated
from calibration.from_frames.levelled_frames import (
    COARSE,
    FINE,
    MIDDLE,
    LevelledFrames,
    Resolution,
)
from calibration.from_frames.line_powers import fit_line_powers
from calibration.from_frames.object_in_beam import require_empty_beam
from calibration.from_frames.shadows import RecordedPair
from calibration.model import Model, stated_model
from calibration.stored import Calibration, FoundEffect, Quality, Record, by_gain
from instrument.optics import Optics
from reconstruct.physics.pupil import PUPIL_POWERS

ANY_DISTANCE_MM = (0.5, 1000.0)
GUESS_FACTOR = 1.45
ANY_SCALE = (0.3, 4.0)  # camera pixels to an SLM pixel
USUAL_SLM_PITCH_UM = 8.0
USUAL_CROSSTALK_PX = 0.3
TURNS_DEG = ((0.0,), (-3.0, 3.0))  # the second are tried only if the first fail
CANDIDATES = 4
MOST_FITTED_PAIRS = 4
MOST_ROUNDS, SPECTRAL_DEGREE = 6, 2
FRESH_JACOBIAN_GAIN = 0.1  # a round that gains less was taken near enough to the minimum
PROMISING, CONVINCING = 0.55, 0.85  # correlations in the coarse comparison
LEAST_CORRELATION, GOOD_CORRELATION = 0.75, 0.9

OnProgress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class KnownOptics:
    """One pitch is the ruler: the camera's if it is given. The SLM's is then only a guess."""

    wavelengths_nm: tuple[float, ...]  # ascending
    pixel_pitch_um: float | None
    slm_pitch_um: float | None
    distance_mm: float | None


def calibrate_pairs(
    pairs: Sequence[RecordedPair],
    known: KnownOptics,
    progress: OnProgress = lambda stage, done, total: None,
) -> Calibration:
    """Raises `RefusedFitError` unless the result explains every pair."""

    def advance(stage: str, done: int, total: int) -> None:
        attempt.stage = stage
        progress(stage, done, total)

    with attempting(from_bench=False) as attempt:
        attempt.frames = {
            f"{number}. {pair.short_name}": pair.frame
            for number, pair in enumerate(pairs[:MOST_FITTED_PAIRS], 1)
        }
        return _calibrate(pairs, known, advance, attempt)


def _calibrate(
    pairs: Sequence[RecordedPair], known: KnownOptics, progress: OnProgress, attempt: Attempt
) -> Calibration:
    stated = Optics(
        distance_mm=known.distance_mm or 1.0,
        pixel_pitch_um=known.pixel_pitch_um or known.slm_pitch_um or 1.0,
        slm_pitch_um=known.slm_pitch_um or USUAL_SLM_PITCH_UM,
        phase_wavelength_nm=known.wavelengths_nm[len(known.wavelengths_nm) // 2],
        wavelengths_nm=known.wavelengths_nm,
        power=(1.0,) * len(known.wavelengths_nm),
    )
    used = pairs[:MOST_FITTED_PAIRS]
    template = stated_model(stated, pairs[0].frame.shape, pairs[0].grey.shape).changed(haze=0.1)
    model, correlations = _best_start(template, used, known, progress)
    if min(correlations) < PROMISING:
        judge_pairs(model, used, COARSE, None, attempt)
    require_correlated(used, correlations, known.distance_mm, PROMISING)
    progress("Refining", 0, 3)
    model = _refine(model, used, known, MIDDLE)
    progress("Refining", 1, 3)
    frames, beam, effects = _with_beam_if_better(model, used)
    model, rivals = fit_line_powers(model, frames)
    differences = _differences(model, rivals)
    progress("Refining", 2, 3)
    frames = LevelledFrames(model, used, FINE, beam)
    fitted, found = _fit_with_effects(model, frames)
    model = _to_ruler(fitted.model, known)

    attempt.slm_fitted = True
    correlations, ripples, step = judge_pairs(model, pairs, FINE, beam, attempt)
    require_correlated(pairs, correlations, known.distance_mm, PROMISING)
    warnings = require_empty_beam(pairs, ripples)
    require_correlated(pairs, correlations, known.distance_mm, LEAST_CORRELATION)
    worst = min(correlations)
    doubt = (
        f"The model correlates with the frames at only {worst:.2f}: good for the geometry, but "
        "too rough to reconstruct well. `hsphr calibrate BENCH.toml` measures more."
    )
    quality = Quality(
        correlation=worst,
        unexplained=1 - float(np.mean(np.square(correlations))),
        frames=len(pairs),
        warnings=warnings + (doubt,) * (worst < GOOD_CORRELATION),
    )
    uncertainty = _uncertainties(fitted, known, step)
    # A rival that the frames allow lies within two standard deviations.
    uncertainty = {name: max(s, differences[name] / 2) for name, s in uncertainty.items()}
    record = Record(
        quality=quality,
        uncertainty=uncertainty,
        stated=model.restating(stated),
        effects=by_gain(effects + found),
    )
    return Calibration(model, record, beam, samples=attempt.samples)


def _fit_with_effects(model: Model, frames: LevelledFrames) -> tuple[Fitted, list[FoundEffect]]:
    model, certain = _with_certain_parameters(model, frames, FINE)
    offered = {
        effect: effect.parameters(model, SPECTRAL_DEGREE)
        for effect in EFFECTS
        if not effect.needs_flat and effect.least_samples <= 1 / frames.lattice.step
    }
    fit = EffectFit(model, certain, offered, *frames.split())
    # Distance, depth and crosstalk can stand in for each other along a valley that is nearly level.
    for _ in range(MOST_ROUNDS):
        if fit.refit() < FRESH_JACOBIAN_GAIN:
            break
    if fit.seek(APERTURE):
        fit.refit(fit.indices[APERTURE])
    fit.square_the_pixels()
    # The bench may have a little of an effect that is not kept, so a fit with it is a rival.
    with_usual = fit.adjustment.offsets
    fit.explore()
    with_all, found, fit.fitted = fit.adjustment.offsets, fit.select(), frames
    fit.refit()
    any_rare = {effect.name for effect in offered if effect.rare} & {each.name for each in found}
    return fit.adjustment.fitted(rivals=[with_all if any_rare else with_usual]), found


def _best_start(
    template: Model, pairs: Sequence[RecordedPair], known: KnownOptics, progress: OnProgress
) -> tuple[Model, list[float]]:
    """With its correlation with each pair."""
    search, lengths = GeometrySearch(template, pairs), _lengths(known)
    best, correlations = template, np.zeros(len(pairs))
    for turns_deg in TURNS_DEG:
        found = search.run(lengths, turns_deg, lambda done, n: progress("Searching", done, n))
        for done, candidate in enumerate(_distinct(found)):
            progress("Trying the likeliest", done, CANDIDATES)
            model = _to_ruler(_model_of(candidate, template), known)
            model = _refine(model, pairs, known, COARSE)
            reached = LevelledFrames(model, pairs, COARSE).correlations(model)
            if reached.max() > correlations.max():
                best, correlations = model, reached
            if correlations.max() >= CONVINCING:
                break
        if correlations.max() >= CONVINCING:
            break
    return best, correlations.tolist()


def _lengths(known: KnownOptics) -> list[tuple[int, int]]:
    """The Fresnel lengths to try, as powers of LENGTH_STEP, in SLM pixels and in camera pixels."""

    def powers(low: float, high: float) -> range:
        return range(round(math.log(low, LENGTH_STEP)), round(math.log(high, LENGTH_STEP)) + 1)

    guess, ruler_um = known.distance_mm, known.pixel_pitch_um or known.slm_pitch_um
    distances = (guess / GUESS_FACTOR, guess * GUESS_FACTOR) if guess else ANY_DISTANCE_MM
    scales = ANY_SCALE
    if known.pixel_pitch_um and known.slm_pitch_um:
        scale = known.slm_pitch_um / known.pixel_pitch_um
        scales = (scale / 1.2, scale * 1.2)
    shortest, longest = np.sqrt(np.mean(known.wavelengths_nm) * np.array(distances)) / ruler_um
    tried = [
        (length - scale, length) if known.pixel_pitch_um else (length, length + scale)
        for length in powers(shortest, longest)
        for scale in powers(*scales)
    ]
    # Below these, a cell would be smaller than the pixels can show.
    return [
        (slm, camera)
        for slm, camera in tried
        if LENGTH_STEP**slm >= 1.5 and LENGTH_STEP**camera >= 3
    ]


def _distinct(found: list[GeometryGuess]) -> Iterator[GeometryGuess]:
    """The best few that would not refine to one answer."""
    kept: list[GeometryGuess] = []
    for candidate in found:
        if not any(
            np.abs(candidate.matrix - other.matrix).max() < 0.12 * np.abs(other.matrix).max()
            and np.abs(candidate.centre - other.centre).max() < other.panel_length
            and candidate.depth_waves == other.depth_waves
            for other in kept
        ):
            kept.append(candidate)
            yield candidate
        if len(kept) == CANDIDATES:
            return


def _model_of(candidate: GeometryGuess, template: Model) -> Model:
    model = template.with_matrix(candidate.matrix)
    y_px, x_px = -np.linalg.solve(model.matrix(), candidate.centre)
    model = model.changed(shift_y_px=y_px, shift_x_px=x_px, distortion=())
    return at_depth(at_length(model, candidate.panel_length), candidate.depth_waves)


def _to_ruler(model: Model, known: KnownOptics) -> Model:
    """The bench that gives the same frames and has the pitch that is known."""
    if known.pixel_pitch_um:
        factor = known.pixel_pitch_um / model.pixel_pitch_um
    else:
        factor = (known.slm_pitch_um or model.slm_pitch_um) / model.slm_pitch_um
    return model.changed(
        pixel_pitch_um=known.pixel_pitch_um or model.pixel_pitch_um * factor,
        slm_pitch_um=model.slm_pitch_um * factor if known.pixel_pitch_um else known.slm_pitch_um,
        distance_mm=model.distance_mm * factor**2,
        response=model.response.changed(
            focal_shift_mm=np.multiply(model.response.focal_shift_mm, factor**2),
            curvature_per_m=np.divide(model.response.curvature_per_m, factor**2),
            # A ray's sine goes as 1 / factor.
            **{
                name: np.multiply(rows, [factor ** sum(powers) for powers in PUPIL_POWERS])
                for name in ("pupil_path_nm", "pupil_log_amplitude")
                if (rows := getattr(model.response, name))
            },
        ),
        aperture=model.aperture and min(model.aperture / factor, 1),
        ghost=model.ghost and model.ghost.changed(extra_mm=model.ghost.extra_mm * factor**2),
    )


def _uncertainties(fitted: Fitted, known: KnownOptics, step: float) -> dict[str, float]:
    """With the camera's pitch as the ruler, the distance goes as the square of the fitted scale."""

    def on_ruler(each: Parameter) -> Parameter:
        return replace(each, vary=lambda model, by: _to_ruler(each.vary(model, by), known))

    varied = [on_ruler(each) for each in fitted.parameters]
    model = _to_ruler(fitted.model, known)
    found = replace(fitted, model=model, parameters=varied).uncertainties()
    if "crosstalk_px" in found:
        # It also takes up the edges' detail within one step of the lattice.
        widened = math.sqrt(model.crosstalk_px**2 + step**2 / 12)
        found["crosstalk_px"] = math.hypot(found["crosstalk_px"], widened - model.crosstalk_px)
    return found


def _differences(model: Model, rivals: list[Model]) -> dict[str, float]:
    """The largest, for each quantity; of an array, the rms over its elements."""
    return {
        name: max((math.sqrt(np.mean((of(r) - of(model)) ** 2)) for r in rivals), default=0.0)
        for name, of in QUANTITIES.items()
    }


def _refine(
    model: Model, pairs: Sequence[RecordedPair], known: KnownOptics, resolution: Resolution
) -> Model:
    frames = LevelledFrames(model, pairs, resolution)
    model, free = _with_certain_parameters(model, frames, resolution)
    return _to_ruler(fit(model, frames, free, tolerance=0.03, rounds=6).model, known)


def _with_certain_parameters(
    model: Model, frames: LevelledFrames, resolution: Resolution
) -> tuple[Model, list[Parameter]]:
    """What any bench has, as far as this resolution shows it, and a model to vary it from."""
    free = parameters.placement(model, "pixel_pitch_um") + parameters.haze() + parameters.depth()
    if resolution != COARSE:
        free += parameters.dispersion(model, 2 if resolution == FINE else 1)
        free += parameters.curve(3)[1:]
    if resolution == FINE:
        free += parameters.efficiency(model, continuous=False)
    # Crosstalk shows only where the lattice resolves the SLM's pixels.
    if frames.lattice.binned > 1:
        return model.changed(crosstalk_px=0.0), free
    model = model.changed(crosstalk_px=model.crosstalk_px or USUAL_CROSSTALK_PX)
    return model, free + parameters.crosstalk() * (resolution != COARSE)


def _with_beam_if_better(
    model: Model, pairs: Sequence[RecordedPair]
) -> tuple[LevelledFrames, Beam | None, list[FoundEffect]]:
    """The beam is fitted to the broad shading, and judged on the ripple that levelling leaves."""
    beam = gaussian_beam(pairs)
    even, lit = (LevelledFrames(model, pairs, MIDDLE, each) for each in (None, beam))
    without, cost = even.cost(model), lit.cost(model)
    if not worthwhile(without, cost):
        return even, None, []
    gain = 1 - cost / without
    size = f"down to {(beam.amplitude.min() / beam.amplitude.max()) ** 2:.0%} of its peak"
    return (
        lit,
        beam,
        [FoundEffect(name=BEAM_PROFILE[0], size=size, cause=BEAM_PROFILE[1], gain=gain)],
    )
