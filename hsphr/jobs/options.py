"""What the user asked for, checked before any file is opened."""

import math
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, get_args

from hsphr.errors import HsphrError, flag, user_errors
from hsphr.files.magnification import checked_magnification, rescaled_gap
from reconstruct.backends.choice import check_backend
from reconstruct.own_denoiser import OwnDenoiser
from reconstruct.physics.finer_detail import MOST_UPSAMPLE
from reconstruct.settings import Denoiser, Method, NoiseModel, Settings, Sparsity

CHOICES = {"method": Method, "noise": NoiseModel, "denoiser": Denoiser, "sparsity": Sparsity}
FILTER_SETTINGS = ("denoiser", "sparsity", "wiener")
PUBLISHED_SETTINGS = ("as_published", "gamma", "ccf", "multipliers", *FILTER_SETTINGS)
NOISE_LEVELS = {"noise_sigma": "gaussian", "photons_per_count": "poisson"}


WIDEST_GAP_MM = 10_000


@dataclass(frozen=True)
class PostProcessing:
    """What is done to the field once it is solved. None: as the input says, or else nothing."""

    refocus: str | float | None = None  # "auto", "off", or the gap in mm
    flatten: bool | None = None
    magnification: float | None = None  # the gap is at the object

    @classmethod
    def checked(cls, refocus: Any, flatten: Any, magnification: Any = None) -> "PostProcessing":
        if flatten not in (None, True, False):
            raise HsphrError(f"flatten is {flatten!r}. Give True or False.")
        flatten = None if flatten is None else bool(flatten)
        return cls(_gap(refocus), flatten, checked_magnification(magnification))

    def or_else(
        self, refocus: str | float | None, flatten: bool, magnification: float = 1.0
    ) -> "PostProcessing":
        """With these in place of what was not given, and None for "off" and for no objective."""
        chosen = self.magnification or magnification
        refocus = rescaled_gap(refocus, magnification, chosen)
        refocus = refocus if self.refocus is None else self.refocus
        flatten = flatten if self.flatten is None else self.flatten
        return PostProcessing(
            None if refocus == "off" else refocus, flatten, None if chosen == 1 else chosen
        )


def _gap(given: Any) -> str | float | None:
    if given is None or isinstance(given, bool):
        return {None: None, True: "auto", False: "off"}[given]
    text = str(given).strip().lower()
    if text in ("auto", "off"):
        return text
    with suppress(ValueError):
        if abs(gap_mm := float(text.removesuffix("mm"))) <= WIDEST_GAP_MM:
            return gap_mm
    raise HsphrError(
        f"--refocus is {given!r}. Give auto, off, or the gap in millimetres, such as 1.5 for an "
        "object before the SLM or -1.5 for one after it."
    )


@dataclass(frozen=True)
class JobOptions:
    settings: Settings
    calibration: Path | None = None
    roi: tuple[int, int, int, int] | None = None  # x, y, width, height
    memory_bytes: int | None = None  # None: a share of what is free
    tile_px: int | None = None
    scheduler: str | None = None
    resume: bool = False
    force: bool = False
    postprocessing: PostProcessing = PostProcessing()
    # For time points: each tile's fit is left here, and the next may start from it.
    fits_folder: Path | None = None
    upsample: int = 1

    def __post_init__(self) -> None:
        whole = isinstance(self.upsample, Integral) and not isinstance(self.upsample, bool)
        if not (whole and 1 <= self.upsample <= MOST_UPSAMPLE):
            raise HsphrError(
                f"--upsample is {self.upsample!r}. Give a whole number of samples across a camera "
                f"pixel, from 1 to {MOST_UPSAMPLE}."
            )
        if self.tile_px is not None:
            _check_whole("tile_px", self.tile_px, least=1)
        if isinstance(self.settings.denoiser, OwnDenoiser) and self.resume:
            raise HsphrError(
                "A job with your own denoiser cannot be resumed: nothing shows that the function "
                "is still the one that did the first part. Start again with force=True."
            )
        if isinstance(self.settings.denoiser, OwnDenoiser) and self.scheduler is not None:
            raise HsphrError(
                "Your own denoiser is not sent to Dask's workers, which may lack its code, weights "
                "or device. Leave out scheduler; tiles are then solved in this process."
            )


def parse_roi(roi: Any) -> tuple[int, int, int, int] | None:
    if roi is None:
        return None
    numbers = list(roi) if hasattr(roi, "__iter__") else []
    if len(numbers) == 4 and all(isinstance(number, Integral) for number in numbers):
        x, y, width, height = map(int, numbers)
        if min(x, y) >= 0 and min(width, height) > 0:
            return x, y, width, height
    raise HsphrError(
        f"--roi is {roi}. Give four whole numbers of pixels: x and y of the top left corner, "
        "counted from 0, then a width and a height of at least 1."
    )


def make_settings(**asked: Any) -> Settings:
    """Settings from flags. None, or a switch at rest, means that the flag was not given."""
    defaults = Settings()
    given = {
        name: _checked(name, value)
        for name, value in asked.items()
        if value is not None and not (isinstance(value, bool) and value is getattr(defaults, name))
    }
    published = [name for name in PUBLISHED_SETTINGS if name in given]
    if isinstance(given.get("denoiser"), OwnDenoiser):
        published.remove("denoiser")
        if unused := [name for name in published if name in FILTER_SETTINGS]:
            raise HsphrError(
                f"{flag(unused[0])} sets up the filter that your own denoiser replaces. "
                "Leave one of the two out."
            )
    if published and given.setdefault("method", "hsphr") != "hsphr":
        raise HsphrError(
            f"{flag(published[0])} belongs to --method hsphr, not to --method {given['method']}. "
            "Leave one of the two out."
        )
    for name in FILTER_SETTINGS:
        if name in given and not given.get("ccf", True):
            raise HsphrError(
                f"{flag(name)} sets up the filter that --no-ccf switches off. "
                "Leave one of the two out."
            )
    return Settings(**_with_noise_model(given))


def _with_noise_model(given: dict[str, Any]) -> dict[str, Any]:
    levels = [name for name in NOISE_LEVELS if name in given]
    if len(levels) > 1:
        raise HsphrError(
            "--noise-sigma states Gaussian noise and --photons-per-count states Poisson noise. "
            "Give one of them, or neither to have the noise measured."
        )
    for name in levels:
        model = NOISE_LEVELS[name]
        if given.get("noise", "auto") not in ("auto", model):
            raise HsphrError(
                f"{flag(name)} belongs to --noise {model}, not to --noise {given['noise']}. "
                "Leave one of the two out."
            )
        given = given | {"noise": model}
    return given


def _checked(name: str, value: Any) -> Any:
    """The value as a plain Python one, which can be stored and compared."""
    if name == "denoiser" and callable(value):
        return OwnDenoiser(value)
    if name in CHOICES:
        if value not in (choices := get_args(CHOICES[name])):
            raise HsphrError(f"{flag(name)} is {value!r}. Choose from {', '.join(choices)}.")
        return value
    if name == "backend":
        with user_errors():
            check_backend(str(value))
        return str(value)
    if name in ("iterations", "seed"):
        _check_whole(name, value, least=int(name == "iterations"))
        return int(value)
    if name in ("gamma", *NOISE_LEVELS):
        if not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise HsphrError(f"{flag(name)} is {value!r}. Give a number above zero.")
        return float(value)
    return bool(value)


def _check_whole(name: str, value: Any, least: int) -> None:
    if not isinstance(value, Integral) or int(value) < least:
        raise HsphrError(f"{flag(name)} is {value!r}. Give a whole number, {least} or more.")
