"""A user's denoiser, as the solvers call it: in the field's units, on a copy, and checked."""

import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from reconstruct.errors import ProblemError
from reconstruct.numerics.stacks import Array

DenoiseField = Callable[[Array, float], Any]


class OwnDenoiser:
    def __init__(self, denoise: DenoiseField) -> None:
        self._denoise = denoise
        self._one_at_a_time = threading.Lock()  # tiles may be solved on several threads
        named = getattr(denoise, "func", denoise)  # of a functools.partial
        self.name = str(getattr(named, "__name__", type(named).__name__))

    def __str__(self) -> str:
        return f"own ({self.name})"

    def on_light(self, light: Array, sigma: float, power: Array) -> Array:
        """Light is the field times the root of each band's `power`. `sigma` is the noise of its
        real part, and of its imaginary part."""
        lit = power > 0
        amplitude = np.sqrt(np.where(lit, power, 1)).astype(np.float32)[:, None, None]
        if not (np.isfinite(sigma) and np.isfinite(light).all()):
            raise ProblemError(
                f"The fit diverged with the denoiser {self.name}. Check that it returns the field "
                "at the scale that it was given."
            )
        noise_level = float(sigma / np.sqrt(power[lit].mean()))
        with self._one_at_a_time:
            field = self._checked(self._call(light / amplitude, noise_level), light.shape)
        return np.asarray(field * (amplitude * lit[:, None, None]))

    def _call(self, field: Array, noise_level: float) -> Any:
        try:
            return self._denoise(field, noise_level)
        except Exception as error:
            inside = traceback.extract_tb(error.__traceback__)[1:]
            where = f" ({Path(inside[0].filename).name}, line {inside[0].lineno})" if inside else ""
            raise ProblemError(
                f"The denoiser {self.name} raised {type(error).__name__}{where}: {error}. It must "
                f"take (field, noise_level), here a complex array of shape {field.shape}, as "
                f"(band, y, x), and {noise_level:.3g}."
            ) from error

    def _checked(self, returned: Any, shape: tuple[int, ...]) -> Array:
        """As a complex64 array of our own."""
        try:
            is_tensor = hasattr(returned, "requires_grad")
            field = np.asarray(returned.numpy(force=True) if is_tensor else returned)
        except (TypeError, ValueError):  # rows of unequal length, or an array on a GPU
            field = np.array(None)
        said = f"The denoiser {self.name} returned"
        if field.dtype.kind not in "iufc":
            what = "nothing" if returned is None else f"a {type(returned).__name__}"
            raise ProblemError(f"{said} {what}. Return the field, as one array of numbers.")
        if field.shape != shape:
            raise ProblemError(
                f"{said} shape {field.shape} for a field of shape {shape}. Return the shape that "
                "it is given, as (band, y, x)."
            )
        with np.errstate(over="ignore"):
            field = field.astype(np.complex64)
        if bad := np.count_nonzero(~np.isfinite(field)):
            raise ProblemError(
                f"{said} NaN or infinity in {bad} of {field.size} values. Return finite numbers, "
                "also where the field or the noise level is zero."
            )
        return field
