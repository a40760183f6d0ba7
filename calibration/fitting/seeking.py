"""Starting values for effects that give the misfit no slope until they are nearly right."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import fft

from calibration.fitting.levenberg_marquardt import Adjustment
from calibration.fitting.parameters import MOST_UNSTATED_LINES
from calibration.model import Ghost, Model
from calibration.spectral import UnstatedLine
from reconstruct.numerics.stacks import Array

APERTURE_STEP = 1.12  # about the width of its rim
LEAST_PROMISE = 0.005  # of the misfit; chance gives a tenth of this on one frame of 128 x 128
SILICON_NM = (350.0, 1100.0)
LINE_STEP = 1.06  # a fit finds a line from half of this away
TRIAL_SHARE = 0.05
LINE_WIDTHS_NM = (20.0, 32.0, 50.0)  # for narrower ones, the source's blur stands in well enough
# A ghost's extra path, against the distance; its frame changes little from one to the next.
GHOST_PATHS = (-0.5, -0.3, 0.2, 0.45, 0.75, 1.1, 1.5, 2.1, 3.0)


class Misfit(Protocol):
    """Frames, and how they are compared with a model's prediction."""

    @property
    def margin_px(self) -> int:
        """From how far outside the frames light is modelled."""

    @property
    def step_px(self) -> int:
        """Camera pixels to a sample of `images`."""

    def __call__(self, model: Model, nudged: Sequence[Model]) -> list[Array]:
        """See `levenberg_marquardt.Compare`."""

    def cost(self, model: Model) -> float: ...

    def brief(self) -> "Misfit":
        """Of one frame alone."""

    def images(self, model: Model) -> tuple[Array, Array]:
        """The first frame's pattern as it is compared, measured and predicted, about zero."""


def aperture(adjustment: Adjustment, misfit: Misfit, least: float = 2 * LEAST_PROMISE) -> Any:
    model = adjustment.model()
    nm = model.response.wavelengths_nm
    widest, narrowest = (
        np.array([nm[-1] * model.oversampling, nm[0] / 4]) / 2e3 / model.pixel_pitch_um
    )
    count = math.ceil(math.log(widest / narrowest, APERTURE_STEP))
    sines = np.minimum(np.geomspace(widest, narrowest, count), 1).tolist()
    return _best_start(model, model, misfit, "aperture", sines, least)


def field_stop(adjustment: Adjustment, misfit: Misfit) -> Any:
    stops = [(share * misfit.margin_px,) * 4 for share in (0.75, 0.55, 0.4, 0.27, 0.15)]
    model = adjustment.model()
    return _best_start(model, model, misfit, "field_stop_px", stops, 2 * LEAST_PROMISE)


def line_width(adjustment: Adjustment, misfit: Misfit, least: float = 10 * LEAST_PROMISE) -> Any:
    """Wide lines wash out the finest fringes, as a blur does. So that is tried without."""
    model = adjustment.model()
    if model.line_width_nm:
        return None
    sharp = model.changed(source_blur_px=0.0)
    return _best_start(model, sharp, misfit, "line_width_nm", LINE_WIDTHS_NM, least)


def unstated_lines(adjustment: Adjustment, misfit: Misfit) -> tuple[UnstatedLine, ...] | None:
    """The model's, and the one more that promises most, from all that a silicon sensor sees."""
    model = adjustment.model()
    if len(model.unstated_lines) >= MOST_UNSTATED_LINES:
        return None
    known = [*model.response.wavelengths_nm, *(line.wavelength_nm for line in model.unstated_lines)]
    count = math.ceil(math.log(SILICON_NM[1] / SILICON_NM[0], LINE_STEP))
    tried = [
        nm
        for nm in np.geomspace(*SILICON_NM, count).tolist()
        if np.abs(np.log(np.divide(known, nm))).min() > math.log(LINE_STEP)
    ]

    def with_line(nm: float, share: float) -> Model:
        line = UnstatedLine(wavelength_nm=nm, share=share)
        return model.changed(unstated_lines=(*model.unstated_lines, line))

    rows = misfit(with_line(SILICON_NM[1], 0), [with_line(nm, TRIAL_SHARE) for nm in tried])
    found = [adjustment.promise([part[1 + i] for part in rows]) for i in range(len(tried))]
    gain, nm, amount = max(
        (gain * (amount > 0), nm, amount) for nm, (gain, amount) in zip(tried, found, strict=True)
    )
    return with_line(nm, amount * TRIAL_SHARE).unstated_lines if gain > LEAST_PROMISE else None


def ghost(adjustment: Adjustment, misfit: Misfit) -> Ghost | None:
    """Finds in the residuals the frame of another distance, wherever it has been moved to."""
    model, misfit = adjustment.model(), misfit.brief()
    if model.ghost:
        return None
    measured, predicted = misfit.images(model)
    left, step_px = measured - predicted, misfit.step_px
    shape = [fft.next_fast_len(3 * side // 2, real=True) for side in left.shape]
    spectrum, best, least = fft.rfft2(left, shape), None, LEAST_PROMISE
    for path in GHOST_PATHS:
        pattern = misfit.images(model.changed(distance_mm=model.distance_mm * (1 + path)))[1]
        matches = fft.irfft2(spectrum * fft.rfft2(pattern, shape).conj(), shape)
        share = max(float(matches.max() / (np.sum(pattern**2) + 1e-30)), 0.0)
        if (gain := share * matches.max() / (np.sum(left**2) + 1e-30)) > least:
            lags = np.unravel_index(matches.argmax(), shape)
            y_px, x_px = (
                step_px * ((lag + n // 2) % n - n // 2) for lag, n in zip(lags, shape, strict=True)
            )
            extra_mm, least = path * model.distance_mm, gain
            best = Ghost(share=share, extra_mm=extra_mm, shift_y_px=y_px, shift_x_px=x_px)
    return best


def _best_start(
    present: Model, model: Model, misfit: Misfit, name: str, values: Iterable[Any], gain: float
) -> Any:
    """`values` run from the mildest. None unless one of them, in `model`, gains this much."""
    misfit = misfit.brief()
    best, now = None, misfit.cost(present)
    least = (1 - gain) * now
    for value in values:
        cost = misfit.cost(model.changed(**{name: value}))
        if cost < least:
            best, least = value, cost
        elif cost > 2 * now:
            break
    return best
