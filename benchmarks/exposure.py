"""The error against the exposure, around the one that "auto" chooses.

python -m benchmarks.exposure [SCENE...]
"""

import logging
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

import hsphr
from hsphr.bench.opening import open_bench
from instrument.bench.template import simulated_bench_text
from instrument.capture import open_capture
from simulators.bench import DEMO_OPTICS
from simulators.scoring import field_errors
from simulators.virtual.devices import SimulatedCamera

SIDE, RIM_PX = 96, 16
LINES = "wavelengths_nm = [450, 520, 580, 640]"
USUAL = {
    "[128, 128]": f"[{SIDE}, {SIDE}]\nelectrons_per_count = 2.6\nread_noise_electrons = 6",
    "average = 4": "average = 1",
    'refocus = "auto"': 'refocus = "off"',
    "flatten = true": "flatten = false",
}
# What each scene replaces in the bench file.
SCENES = {
    "lines": {},
    "paper-masks": {'"smooth"': '"paper"'},
    "white": {LINES: "range_nm = [450, 650]\nbands = 6"},
    "dark-field": {"# amplitude_image": 'object_file = "disc.npz"\n#'},
    "8-bits": {},
    "average-16": {"average = 1 ": "average = 16 "},
}
EIGHT_BITS = {
    "state": lambda self, state=SimulatedCamera.state: replace(state(self), bit_depth=8),
    "grab": lambda self, grab=SimulatedCamera.grab: grab(self) >> 4,
}


def trial(text: str, folder: Path) -> tuple[float, str]:
    """The exposure; and in words the saturated share, the error, and whether it was warned of."""
    (path := folder / "bench.toml").write_text(text, encoding="utf-8")
    stored = hsphr.acquire(path, folder / "capture.zarr", force=True, progress=False)
    capture, result = open_capture(stored), hsphr.reconstruct(stored, progress=False)
    with open_bench(path) as opened:
        truth = opened.simulation.true_field(result.wavelengths_nm)
    about, error = capture.description, field_errors(result.field, truth, RIM_PX).mean()
    saturated = np.mean(capture.frames[:] >= about.saturation)
    warned = any("saturated" in warning for warning in about.warnings)
    return about.camera.exposure_ms, f"{error:.4f}, {saturated:.1%}" + ", warned" * warned


def run(scene: str, folder: Path) -> None:
    text = simulated_bench_text(DEMO_OPTICS)
    for old, new in (USUAL | SCENES[scene]).items():
        text = text.replace(old, new)
    y, x = np.indices((SIDE, SIDE)) - SIDE / 2
    disc = np.clip(12 - np.hypot(y, x), 0, 1) * np.exp(1j * np.sin(x / 3) * np.cos(y / 4))
    np.savez(folder / "disc.npz", field=disc)
    auto_ms, auto = trial(text, folder)
    spared_ms, spared = trial(text.replace("# allow_saturation", "allow_saturation"), folder)
    longer = [
        trial(text.replace('exposure_ms = "auto"', f"exposure_ms = {times * auto_ms:.2f}"), folder)
        for times in (1.5, 2.5)
    ]
    cells = [scene, spared, f"{auto_ms / spared_ms:.1f}", auto, *(words for _, words in longer)]
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    logging.getLogger("hsphr").setLevel(logging.ERROR)
    print("| Scene | No saturation | Auto is longer by | Auto | 1.5 x auto | 2.5 x auto |")
    for name in sys.argv[1:] or SCENES:
        changes = EIGHT_BITS if name == "8-bits" else {"grab": SimulatedCamera.grab}
        with (
            tempfile.TemporaryDirectory() as place,
            mock.patch.multiple(SimulatedCamera, **changes),
        ):
            run(name, Path(place))
