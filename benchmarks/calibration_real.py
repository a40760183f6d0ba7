"""Calibration and focus on real frames: python -m benchmarks.calibration_real DATA

DATA holds the folders real-slm and real-tissue, whose sources docs/reference/benchmarks names.
"""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import hsphr
from calibration.focus import find_focus
from calibration.from_frames.levelled_frames import FINE, LevelledFrames
from calibration.from_frames.object_in_beam import unexplained_ripple
from calibration.stored import load_calibration
from hsphr.bench.calibrating import recorded_pairs
from hsphr.files.inputs import load_problem
from hsphr.importing.pictures import find_pictures

NAMES = ["mask", "obj"]
CASES = {
    "both pairs": (NAMES, NAMES),
    "mask alone": (["mask"], ["mask"]),
    "obj alone": (["obj"], ["obj"]),
    "obj frame, mask image": (["obj"], ["mask"]),
    "mask frame, obj image": (["mask"], ["obj"]),
}


def files(folder: Path, frames: list[str], shown: list[str]) -> dict[str, list[Path]]:
    return {
        "frames": [folder / f"zernike_{name}.tif" for name in frames],
        "slm_images": [folder / f"slm_zernike_{name}.png" for name in shown],
    }


def calibrate(folder: Path, frames: list[str], shown: list[str]) -> str:
    with tempfile.TemporaryDirectory() as temporary:
        try:
            found = hsphr.calibrate(
                output=Path(temporary) / "calibration.json",
                **files(folder, frames, shown),
                wavelengths_nm=[405, 488, 638],
                slm_pitch_um=6.4,
                distance_mm=225,
                progress=False,
            )
        except hsphr.HsphrError as error:
            return f"refused: {error}"
        stored = load_calibration(found["path"])
    sigma = found["uncertainty"]
    lines = [
        f"{found['distance_mm']:.1f} +- {sigma['distance_mm']:.1f} mm, "
        f"{found['camera_pixels_per_slm_pixel']:.4f} +- {sigma['camera_pixels_per_slm_pixel']:.4f} "
        "camera pixels to an SLM pixel"
    ]
    # Each pair is judged against the stored file, and nothing is fitted to it again.
    pictures = (find_pictures(each, role, []) for role, each in files(folder, NAMES, NAMES).items())
    for name, pair in zip(NAMES, recorded_pairs(*pictures, []), strict=True):
        levelled = LevelledFrames(stored.model, [pair], FINE, stored.beam)
        ripple = unexplained_ripple(levelled, stored.model)
        lines.append(
            f"{name}, {'fitted' if name in frames else 'left out'}: correlation "
            f"{levelled.correlations(stored.model)[0]:.3f}, ripple {ripple.overall:.3f} and "
            f"{ripple.worst_patch:.3f} at worst"
        )
    lines += [f"{each.name}: {each.size}, gains {each.gain:.0%}" for each in stored.record.effects]
    return "\n  ".join(lines)


def main(data: Path) -> None:
    for name, case in CASES.items():
        started = time.process_time()
        outcome = calibrate(data / "real-slm", *case)
        print(f"{name}, {time.process_time() - started:.0f} s of CPU: {outcome}", flush=True)
    both = load_problem(data / "real-tissue" / "lung.npz")
    first = replace(both, frames=both.frames[:1, :, :], distance_mm=both.distance_mm[:1])
    for range_mm in ((0.1, 1.0), (0.2, 0.4), (0.02, 3.0)):
        print(f"lung, first frame, {range_mm} mm: {find_focus(first, *range_mm)}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
