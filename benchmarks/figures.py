"""Every figure in the README. Times mean something only on an idle machine.

python -m benchmarks.figures [FIGURE...]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.cases import CASES
from benchmarks.synthetic import save_case
from simulators.scoring import field_errors


def run_hsphr(*arguments: object) -> tuple[str, float]:
    """What the command prints, and its seconds from starting Python to the saved result."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "hsphr", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout, time.perf_counter() - start


def measure(name: str, folder: Path, *flags: str) -> str:
    case, result = CASES[name], folder / f"{name}.npz"
    save_case(case, folder)
    _, seconds = run_hsphr("reconstruct", folder / "input.npz", "-o", result, "--force", *flags)
    with np.load(result) as found, np.load(folder / "truth.npz") as true:
        field, truth = found["field"], true["field"]
    errors = case.errors(field, truth)
    line = f"{name}: error {errors.mean():.4f}, worst band {errors.max():.4f}, {seconds:.1f} s"
    if case.object_px:
        return line
    left_out = 1 - (1 - 2 * case.rim_px / case.sensor_px) ** 2
    return (
        f"{line}; that leaves out a rim of {case.rim_px} pixels, {left_out:.0%} of the frame. "
        f"Over the whole frame {field_errors(field, truth).mean():.4f}; "
        f"a blank picture scores {field_errors(np.ones_like(truth), truth).mean():.2f}"
    )


def demo(folder: Path) -> str:
    printed, _ = run_hsphr("demo", "-o", folder / "demo", "--force")
    return "demo: " + " ".join(printed.partition("Picture:")[0].split())


def white_light(folder: Path) -> str:
    command = [sys.executable, "-m", "benchmarks.white_light", str(folder), "day"]
    return "white-light:\n" + subprocess.check_output(command, text=True)


FIGURES = {
    "bright": lambda folder: measure("bright", folder),
    "demo": demo,
    "paper": lambda folder: "\n".join(measure(f"gaussian-{db}", folder) for db in (54, 34)),
    "few-masks": lambda folder: measure("k12-t6", folder),
    "continuum": lambda folder: measure("continuum", folder),
    "white-light": white_light,
    "whole-sensor": lambda folder: measure("bright-2k", folder, "--memory", "2GB"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "figures", nargs="*", help=f"of {', '.join(FIGURES)}; by default all but the last two"
    )
    names = parser.parse_args().figures or list(FIGURES)[:-2]
    if unknown := set(names) - set(FIGURES):
        parser.error(f"no figure is called {min(unknown)}. Choose from {', '.join(FIGURES)}")
    with tempfile.TemporaryDirectory() as folder:
        measure("k2-t6", Path(folder))  # so that no figure's time includes compiling
        for name in names:
            print(FIGURES[name](Path(folder)), flush=True)


if __name__ == "__main__":
    main()
