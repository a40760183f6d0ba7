"""What is doubtful about a capture that has just been recorded."""

from collections.abc import Iterator

from instrument.acquisition.camera_frames import full_scale, is_lit
from instrument.acquisition.exposure import DARK_CURE, missed_exposure
from instrument.acquisition.saturation import does_harm
from instrument.capture import Description, Planes

# Reconstruction follows less than these. On simulated benches, an object that crept by two pixels
# changed the pattern by 0.12, and did no harm.
DRIFT_PATTERN, DRIFT_POWER = 0.15, 0.15
LEAST_MASK_EFFECT = 0.1
JUDGED_FRAMES = 6  # the most saturated

SLM_CURE = (
    "Check that it is on, that the masks go to its monitor, and that the light is polarised along "
    "its working axis."
)


def warnings_of(
    about: Description, arrays: dict[str, Planes], last_exposure_ms: float | None
) -> Iterator[str]:
    assert about.camera
    frames = arrays["frames"]
    yield from _saturation_warnings(about, frames)
    if about.bench and (
        miss := missed_exposure(about.bench["camera"]["exposure_ms"], about.camera)
    ):
        yield miss
    if last_exposure_ms != about.camera.exposure_ms:
        yield (
            f"The exposure changed from {about.camera.exposure_ms} to {last_exposure_ms} ms during "
            "the run. Switch off the camera's automatic exposure, and measure again."
        )
    if "dark" in arrays and not is_lit(frames[0], arrays["dark"][0], about.camera):
        yield f"The frames are hardly brighter than the dark frames. {DARK_CURE}"
    elif about.drift:
        yield from _drift_warnings(about.drift)


def _saturation_warnings(about: Description, frames: Planes) -> Iterator[str]:
    records = frames.records
    shares = {at: share for at, facts in records.items() if (share := facts["saturated_share"])}
    worst = sorted(records, key=lambda at: shares.get(at, 0))[-JUDGED_FRAMES:]
    allowed = (about.bench or {}).get("camera", {}).get("allow_saturation", True)
    assert about.camera
    top = min(facts.get("ceiling", full_scale(about.camera)) for facts in records.values())
    if shares and does_harm((frames[at] for at in worst), top, allowed):
        yield (
            f"{len(shares)} of {len(frames)} frames are saturated, in up to "
            f"{max(shares.values()):.1%} of their pixels, which reconstruction leaves out. Where "
            "they crowd, the picture suffers. Shorten exposure_ms, or dim the source."
        )


def _drift_warnings(drift: dict[str, float]) -> Iterator[str]:
    if drift.get("between_masks", 1.0) < LEAST_MASK_EFFECT:
        yield f"The SLM does not change the image. {SLM_CURE}"
    if drift["pattern"] > DRIFT_PATTERN:
        yield (
            f"The bench drifted: shown again, the first mask gave an image that differs by "
            f"{drift['pattern']:.0%}. Something moved, or settle_ms is too short; `hsphr check` "
            "measures that."
        )
    if abs(drift["power"]) > DRIFT_POWER:
        yield (
            f"The source's power drifted by {drift['power']:+.0%} during the run. Let it warm up "
            "(warm_up_ms), and keep room light out."
        )
