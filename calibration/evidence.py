"""Frames beside their predictions, and what a refused fit had got to: a calibration's pictures."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from calibration.beam import Beam
from calibration.errors import CalibrationError
from calibration.model import Model
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array

# These keep the sample frames of any bench under a megabyte.
SAMPLE_SIDE_PX, MOST_SAMPLES = 192, 5
SAMPLE_ARRAYS = ("sample_frames", "sample_names", "sample_noise", "sample_bin")


@dataclass(frozen=True, eq=False)
class SampleFrames:
    frames: Array  # (N, 2, rows, columns): measured, then predicted; NaN where left out
    names: tuple[str, ...]
    noise: Array  # (N,): the rms that noise alone would leave; NaN if unknown
    bin: int = 1  # camera pixels to a sample

    def arrays(self) -> dict[str, Array]:
        values = (self.frames.astype(np.float16), self.names, self.noise, self.bin)
        return {name: np.asarray(value) for name, value in zip(SAMPLE_ARRAYS, values, strict=True)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "SampleFrames | None":
        """None unless they are whole. Nothing is computed from them, so that is no error."""
        frames, names, noise, binned = (arrays.get(name, np.zeros(0)) for name in SAMPLE_ARRAYS)
        whole = (
            frames.ndim == 4
            and frames.size
            and frames.shape[:2] == (*names.shape, 2) == (*noise.shape, 2)
            and (frames.dtype.kind, noise.dtype.kind, binned.dtype.kind) == ("f", "f", "i")
            and binned.shape == ()
        )
        if not whole:
            return None
        return cls(frames.astype(np.float32), tuple(map(str, names)), noise, max(int(binned), 1))


@dataclass(eq=False)
class Attempt:
    """Filled in as a calibration goes, so that a refusal can show how far it got."""

    from_bench: bool
    stage: str = ""
    model: Model | None = None
    slm_fitted: bool = False  # until then, the model's phase curve and crosstalk are guesses
    beam: Beam | None = None
    samples: SampleFrames | None = None
    correlation: float | None = None
    frames: dict[str, Array] = field(default_factory=dict)  # that nothing predicts, by title


class RefusedFitError(CalibrationError):
    def __init__(self, message: str, attempt: Attempt) -> None:
        super().__init__(message)
        self.attempt = attempt


@contextmanager
def attempting(*, from_bench: bool) -> Iterator[Attempt]:
    attempt = Attempt(from_bench)
    try:
        yield attempt
    except CalibrationError as error:
        raise RefusedFitError(str(error), attempt) from error


def middle_of(window: Box, side_px: int = SAMPLE_SIDE_PX) -> Box:
    height, width = (min(size, side_px) for size in window.shape)
    top, left = (window.height - height) // 2, (window.width - width) // 2
    return Box(window.top + top, window.left + left, height, width)
