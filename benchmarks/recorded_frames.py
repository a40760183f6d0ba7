"""Calibration from simulated recordings: python -m benchmarks.recorded_frames [NAME...]

Empty benches test the stated uncertainties, and benches with an object in them the refusal.
"""

import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.simulated_benches import errors, true_model
from calibration.errors import CalibrationError
from calibration.from_frames.from_pairs import KnownOptics, calibrate_pairs
from calibration.from_frames.shadows import RecordedPair
from calibration.stored import Calibration
from instrument.masks import smooth_shares, to_grey
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.virtual.truth import Truth

ONE_LINE = {"wavelengths_nm": (532.0,), "power": (1.0,)}
FULL_SCALE = 4095


class Recording(NamedTuple):
    stated: dict[str, Any] = ONE_LINE
    hidden: dict[str, Any] | None = None
    thing: str | np.ndarray | None = None  # "cells", or a transmittance
    pairs: int = 1
    feature_px: float = 2.5  # of the SLM's images
    exposure_ms: float = 6.0
    side_px: int = 128


def _objects() -> dict[str, Recording]:
    noise = np.random.default_rng(0).standard_normal((300, 300))
    blobs = ndimage.gaussian_filter(1.0 * (ndimage.gaussian_filter(noise, 4) > 0.05), 1)
    hills = ndimage.gaussian_filter(noise, 12)
    y, x = np.mgrid[-150:150, -150:150]
    bars = (np.maximum(abs(y), abs(x)) < 20) & (x // 8 % 2 == 0)
    bead = np.sqrt(np.maximum(1 - (y**2 + x**2) / 100, 0))
    return {
        "cells": Recording(thing="cells"),
        "cells, three pairs": Recording(thing="cells", pairs=3),
        "cells, smooth image": Recording(thing="cells", feature_px=6),
        "cells, two lines": Recording(
            {"wavelengths_nm": (470, 630), "power": (1, 1)}, thing="cells"
        ),
        "opaque bars": Recording(thing=ndimage.gaussian_filter(1.0 - bars, 0.7)),
        "one bead": Recording(thing=np.exp(2.4j * bead)),
        "smooth hills": Recording(thing=np.exp(1j * hills / hills.std())),
        "steps of 0.7 rad": Recording(thing=np.exp(0.7j * blobs)),
        "steps of 0.7 rad, 20 mm": Recording(
            ONE_LINE | {"distance_mm": 20.0}, thing=np.exp(0.7j * blobs), side_px=200
        ),
        "steps of 0.3 rad": Recording(thing=np.exp(0.3j * blobs)),
        "steps of 0.15 rad": Recording(thing=np.exp(0.15j * blobs)),
    }


OBJECTS = _objects()
EMPTY = {
    "one line": Recording(),
    "three pairs": Recording(pairs=3, hidden={"seed": 1, "depth_factor": -0.9}),
    "four lines": Recording({}),
    "unequal lines": Recording({"wavelengths_nm": (450, 532, 640), "power": (1, 0.3, 0.1)}),
    "smooth image": Recording(feature_px=6),
    "dim": Recording(exposure_ms=0.7),
    "everyday flaws": Recording(hidden={"everyday": True}, feature_px=1.2),
    "dust and fringes": Recording(
        hidden={"dust_specks": 12, "gain_spread": 0.02, "fringe_visibility": 0.06}
    ),
    "panel smaller than the frame": Recording(hidden={"slm_shape": (48, 48)}),
    "pixels as large as the SLM's": Recording(
        ONE_LINE | {"pixel_pitch_um": 7.4, "distance_mm": 12}
    ),
    "20 mm": Recording(ONE_LINE | {"distance_mm": 20.0}, side_px=200),
    "100 mm": Recording(
        ONE_LINE | {"distance_mm": 100.0},
        {"oversample": 1, "slm_shape": (400, 400)},
        feature_px=6,
        side_px=420,
    ),
}


def calibrated(recording: Recording, folder: Path) -> tuple[Calibration, Truth]:
    """The guess at the distance is 8 % off, and the lines' powers are not given."""
    optics = DEMO_OPTICS.model_copy(update=recording.stated)
    hidden = {"camera_shape": (recording.side_px,) * 2, **(recording.hidden or {})}
    if isinstance(recording.thing, np.ndarray):
        np.savez(folder / "object.npz", field=recording.thing)
        hidden["object_file"] = "object.npz"
    bench = SimulatedBench(optics, SimulatedBench.Options(**hidden), folder=folder)
    bench.begin_calibration()
    bench.object_in = recording.thing is not None
    slm, rng, pairs = bench.slm.state(), np.random.default_rng(bench.truth.options.seed), []
    for number in range(recording.pairs):
        grey = to_grey(smooth_shares(slm.shape, recording.feature_px, rng), slm)
        counts = bench.render(grey, recording.exposure_ms)
        frame = (counts / FULL_SCALE).astype(np.float32)
        pairs.append(RecordedPair(frame, frame < 1, grey, slm.levels, f"pair {number}"))
    known = KnownOptics(
        optics.wavelengths_nm, optics.pixel_pitch_um, optics.slm_pitch_um, optics.distance_mm
    )
    return calibrate_pairs(pairs, known), bench.truth


def true_distance_mm(truth: Truth) -> float:
    """A model states the mean over its lines, where the simulator states that at 550 nm."""
    return truth.shadow * float(
        np.mean([truth.distance_at(nm) for nm in truth.stated.wavelengths_nm])
    )


def sigmas_off(found: Calibration, truth: Truth) -> dict[str, float]:
    """Each true error, in stated standard deviations."""
    model, true = found.model, true_model(truth)
    whole = errors(model, truth)
    names = ("rotation_deg", "shift_x_px", "shift_y_px")
    off = {name: getattr(model, name) - getattr(true, name) for name in names}
    depth_rad = true.depth_rad * truth.phase_scale(model.phase_wavelength_nm)
    off |= {
        "distance_mm": model.distance_mm - true_distance_mm(truth),
        "camera_pixels_per_slm_pixel": model.slm_pixel_px - true.slm_pixel_px,
        "crosstalk_px": model.crosstalk_px - truth.crosstalk_by_axis_px[0],
        "phase_depth_rad": model.depth_rad - depth_rad,
        "phase_rad": whole.phase_rad,
    }
    stated = found.record.uncertainty
    return {name: float(abs(error) / stated[name]) for name, error in off.items() if name in stated}


def outcome(recording: Recording) -> str:
    with tempfile.TemporaryDirectory() as folder:
        try:
            found, truth = calibrated(recording, Path(folder))
        except CalibrationError as error:
            return f"refused: {str(error).partition(' so nothing')[0]}"
    error, off = errors(found.model, truth), sigmas_off(found, truth)
    worst = max(off, key=off.__getitem__)
    distance = found.model.distance_mm / true_distance_mm(truth) - 1
    return (
        f"distance {distance:+.2%} ({off['distance_mm']:.1f} sigma), place "
        f"{error.placement_px:.2f} px, phase {error.phase_rad:.3f} rad; worst {off[worst]:.1f} "
        f"sigma, in {worst}. {' '.join(found.record.quality.warnings)}"
    )


if __name__ == "__main__":
    cases = EMPTY | OBJECTS
    for case in sys.argv[1:] or cases:
        print(f"{case}: {outcome(cases[case])}", flush=True)
