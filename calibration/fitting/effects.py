"""What a bench may have beyond the plain model: how to fit it, its size, and its cause."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration.fitting import parameters
from calibration.fitting.parameters import Parameter
from calibration.model import Coefficient, Model

APERTURE_STEP = 1.12  # about the width of its rim


@dataclass(frozen=True)
class Effect:
    name: str
    parameters: Callable[[Model, int], list[Parameter]]  # for this degree in wavelength
    size: Callable[[Model], str]
    cause: str
    below_pixel: bool = False  # it shows in the panel's diffraction orders
    # A stop gives the misfit no slope while it lies beyond all light, so values of this field
    # of the model are tried, from the widest down.
    stop: tuple[str, Callable[[Model, int], list[Any]]] | None = None


def _span(model: Model, terms: tuple[Coefficient, ...]) -> float:
    return float(np.ptp(model.surface(terms, *(np.linspace(0, n, 17) for n in model.frame_shape))))


def _colour_span_px(model: Model) -> float:
    return float(np.hypot(np.ptp(model.response.shift_y_px), np.ptp(model.response.shift_x_px)))


def _apertures(model: Model, margin_px: int) -> list[float]:
    nm = model.response.wavelengths_nm
    widest, narrowest = (
        np.array([nm[-1] * model.oversampling, nm[0] / 4]) / 2e3 / model.pixel_pitch_um
    )
    count = math.ceil(math.log(widest / narrowest, APERTURE_STEP))
    return list(np.minimum(np.geomspace(widest, narrowest, count), 1).tolist())


def _field_stops(model: Model, margin_px: int) -> list[tuple[float, ...]]:
    return [(share * margin_px,) * 4 for share in (0.75, 0.55, 0.4, 0.27, 0.15)]


APERTURE = Effect(
    "aperture",
    lambda model, degree: parameters.aperture(),
    lambda model: f"numerical aperture {model.aperture:.3f}",
    "an iris or the rim of a lens after the SLM",
    below_pixel=True,
    stop=("aperture", _apertures),
)
FIELD_STOP = Effect(
    "field stop",
    lambda model, degree: parameters.field_stop(),
    lambda model: f"{min(model.field_stop_px or [0]):.0f} pixels outside the frame",
    "the edge of the beam or of the panel",
    below_pixel=True,
    stop=("field_stop_px", _field_stops),
)
FOCAL_SHIFT = Effect(
    "focal shift",
    lambda model, degree: parameters.focal_shift(model, min(degree, 3)),
    lambda model: f"{np.ptp(model.response.focal_shift_mm):.3f} mm over the spectrum",
    "a relay lens, or glass between the SLM and the sensor",
)
EFFECTS = (
    Effect(
        "stray light",
        lambda model, degree: parameters.stray_light(),
        lambda model: f"{model.haze + model.stray:.1%} of the beam",
        "scatter, a ghost reflection, a wrong polarisation, or the SLM's flicker",
    ),
    Effect(
        "source blur",
        lambda model, degree: parameters.source_blur(),
        lambda model: f"sigma {model.source_blur_px:.2f} pixels",
        "a fibre or pinhole too wide for its collimator, wide lines, or vibration",
    ),
    FOCAL_SHIFT,
    Effect(
        "colour shift",
        lambda model, degree: parameters.colour_shift(model, min(degree, 2)),
        lambda model: f"{_colour_span_px(model):.2f} pixels over the spectrum",
        "a wedge or tilted plate, a decentred lens, or sources that are not collinear",
    ),
    Effect(
        "bow",
        lambda model, degree: parameters.bow(),
        lambda model: f"{_span(model, model.wavefront_terms):.0f} nm of path across the frame",
        "a panel that is not flat, or a collimator's aberrations",
    ),
    Effect(
        "uneven depth",
        lambda model, degree: parameters.uneven_depth(),
        lambda model: f"{_span(model, model.depth_terms):.1%} across the frame",
        "a liquid crystal layer of uneven thickness or temperature, or a tilted sensor",
    ),
    Effect(
        "uneven edges",
        lambda model, degree: parameters.edge_skew(),
        lambda model: "{:.2f} SLM pixels down, {:.2f} across".format(*model.edge_skew_px),
        "the liquid crystal's pretilt, by which rising and falling edges differ",
        below_pixel=True,
    ),
    Effect(
        "uneven crosstalk",
        lambda model, degree: parameters.uneven_crosstalk(),
        lambda model: "{:.2f} SLM pixels down, {:.2f} across".format(*model.crosstalk_yx_px),
        "fringing fields, which reach farther along the liquid crystal's axis",
        below_pixel=True,
    ),
    Effect(
        "mirror gaps",
        lambda model, degree: parameters.gaps(model),
        lambda model: f"a fill factor of about {(1 + model.gap_orders[0]) ** -2:.0%}",
        "the gaps between the SLM's mirrors, whose first orders reach the sensor",
        below_pixel=True,
    ),
    FIELD_STOP,
    APERTURE,
)

# These three are not parameters of the fit.
FINER_GRID = (
    "sharp pixels",
    "steps between the SLM's pixels, whose orders need a finer grid. That is slower to solve; "
    "an iris that stops them would avoid it",
)
BEAM_DETAIL = (
    "beam detail",
    "dust, scratches or fringes before the SLM, or a beam whose shape varies with wavelength",
)
SENSOR_GAIN = ("sensor gain", "pixels of unequal gain, and fringes or dust on the sensor's window")
