"""Loads the acceptance cases, which are kept outside the project with physics of their own."""

import importlib.util
import sys
from pathlib import Path
from types import ModuleType

import numpy as np

from reconstruct.problem import Problem


def load_cases(path: str | Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location("cases", path)
    if spec is None or spec.loader is None:
        raise SystemExit(f"{path} is not a Python file: give the path of cases.py")
    module = sys.modules["cases"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def read_case(folder: Path) -> tuple[Problem, np.ndarray]:
    """The problem and the truth that `cases.make` wrote."""
    with np.load(folder / "input.npz") as arrays, np.load(folder / "truth.npz") as truth:
        frames = arrays["frames"]
        problem = Problem(
            frames=frames,
            wavelengths_nm=arrays["wavelengths_nm"],
            pixel_pitch_um=float(arrays["pixel_pitch_um"]),
            distance_mm=np.full(len(frames), float(arrays["distance_mm"])),
            source_power=arrays["source_power"],
            mask_phase_rad=arrays["mask_phase_rad"],
            mask_phase_scale=arrays["mask_phase_scale"],
            periodic=bool(arrays["periodic"]),
        )
        return problem, truth["field"]


def band_errors(field: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Unsquared, on the truth's centred extent, with each band's free phase chosen best."""
    top, left = ((field.shape[axis] - truth.shape[axis]) // 2 for axis in (1, 2))
    field = field[:, top : top + truth.shape[1], left : left + truth.shape[2]].astype(complex)
    turn = np.exp(1j * np.angle((truth * field.conj()).sum((1, 2), keepdims=True)))
    return np.linalg.norm(turn * field - truth, axis=(1, 2)) / np.linalg.norm(truth, axis=(1, 2))
