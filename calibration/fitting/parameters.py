"""The ways in which a fit may change the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from calibration.model import Model
from reconstruct.numerics.stacks import Array

NUDGE_PX = 0.05
MOST_FREE_LINES = 12
MOST_GAP_ORDERS = 3


@dataclass(frozen=True)
class Parameter:
    vary: Callable[[Model, float], Model]
    nudge: float  # small enough for its effect to be linear
    prior: float  # how far it is expected to vary; holds still what the frames cannot tell
    lowest: float = -math.inf


def shift() -> list[Parameter]:
    return [_added(name, NUDGE_PX, 10) for name in ("shift_y_px", "shift_x_px")]


def distance() -> list[Parameter]:
    return [_scaled("distance_mm", 1e-3, 0.3)]


def placement(model: Model, pitch: str = "slm_pitch_um") -> list[Parameter]:
    """`pitch` names the one of the two that is not known."""
    small = NUDGE_PX / (max(model.frame_shape) / 2)
    others = [_scaled(pitch, small, 0.05), _added("rotation_deg", math.degrees(small), 3)]
    return shift() + others + distance()


def strain(model: Model) -> list[Parameter]:
    small = NUDGE_PX / (max(model.frame_shape) / 2)
    return [
        Parameter(lambda model, by: model.strained(by, 0), small, 0.02),
        Parameter(lambda model, by: model.strained(0, by), small, 0.02),
    ]


def depth() -> list[Parameter]:
    def deepen(model: Model, by: float) -> Model:
        return model.changed(phase_rad=np.array(model.phase_rad) * math.exp(by))

    return [Parameter(deepen, 0.01, 0.5)]


def curve(terms: int) -> list[Parameter]:
    """A ramp and half-waves over the grey range. The phase at grey 0 stays as it is."""

    def parameter(order: int) -> Parameter:
        def bend(model: Model, by: float) -> Model:
            grey = np.linspace(0, 1, len(model.phase_rad))
            shape = np.sin(np.pi * order * grey) if order else grey
            return model.changed(phase_rad=model.phase_rad + by * shape)

        return Parameter(bend, 0.01, 2 / max(order, 1) ** 2)

    return [parameter(order) for order in range(terms)]


def crosstalk() -> list[Parameter]:
    """By a factor, so the model must start with some."""
    return [Parameter(lambda model, by: _widened(model, by, by), 0.02, 0.4)]


def uneven_crosstalk() -> list[Parameter]:
    return [Parameter(lambda model, by: _widened(model, -by, by), 0.02, 0.3)]


def edge_skew() -> list[Parameter]:
    def parameter(axis: Array) -> Parameter:
        return Parameter(
            lambda m, by: m.changed(edge_skew_px=m.edge_skew_px + by * axis), 0.01, 0.2
        )

    return [parameter(axis) for axis in np.eye(2)]


def gaps(model: Model) -> list[Parameter]:
    """The orders that the model's grid can hold."""

    def parameter(order: int) -> Parameter:
        def widen(model: Model, by: float) -> Model:
            orders = np.pad(model.gap_orders, (0, max(order - len(model.gap_orders), 0)))
            orders[order - 1] += by
            return model.changed(gap_orders=orders) if by else model

        return Parameter(widen, 0.002, 0.05)

    return [parameter(n) for n in range(1, min(model.resolved_orders, MOST_GAP_ORDERS) + 1)]


def uneven_depth() -> list[Parameter]:
    powers = [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
    return [_surface("depth_terms", {each: 1.0}, 0.003, 0.05) for each in powers]


def bow() -> list[Parameter]:
    """Astigmatism and coma. A tilt is a shift and a sphere a magnification, so they stay out."""
    shapes = [{(2, 0): 1.0, (0, 2): -1.0}, {(1, 1): 2.0}]
    shapes += [{(3, 0): 1.0}, {(2, 1): 1.0}, {(1, 2): 1.0}, {(0, 3): 1.0}]
    return [_surface("wavefront_terms", shape, 2.0, 100.0) for shape in shapes]


def aperture() -> list[Parameter]:
    """Of no effect on a model that has none."""

    def widen(model: Model, by: float) -> Model:
        return model.changed(aperture=model.aperture and min(model.aperture * math.exp(by), 1))

    return [Parameter(widen, 0.005, 0.1), _scaled("aperture_edge", 0.05, 0.3)]


def field_stop() -> list[Parameter]:
    """Of no effect on a model that has none."""

    def parameter(side: Array) -> Parameter:
        def move(model: Model, by: float) -> Model:
            stop = model.field_stop_px
            return model.changed(field_stop_px=stop + by * side) if stop else model

        return Parameter(move, 0.5, 10.0)

    return [*map(parameter, np.eye(4)), _scaled("field_stop_edge_px", 0.05, 0.4)]


def source_blur() -> list[Parameter]:
    # The frames depend on its square.
    def blur(model: Model, by: float) -> Model:
        return model.changed(source_blur_px=math.sqrt(max(model.source_blur_px**2 + by, 0)))

    return [Parameter(blur, 0.01, 1.0, lowest=0.0)]


def haze() -> list[Parameter]:
    return [_added("haze", 0.01, 0.2)]


def stray_light() -> list[Parameter]:
    """For a model that starts with none."""
    return [replace(_added(name, 0.01, 0.2), lowest=0.0) for name in ("haze", "stray")]


def dispersion(model: Model, degree: int) -> list[Parameter]:
    """The scale stays 1 at the wavelength for which the curve is given."""
    nm = np.array([*model.response.wavelengths_nm, model.phase_wavelength_nm])
    shapes = _smooth_shapes(model, nm, degree)[1:]
    return [
        _spectral("phase_scale", shape[:-1] - shape[-1], 0.2 / order**2, multiply=True)
        for order, shape in enumerate(shapes, 1)
    ]


def efficiency(model: Model, continuous: bool, degree: int = 6) -> list[Parameter]:
    """Each of a few lines has its own; otherwise it is a smooth curve."""
    nm = np.array(model.response.wavelengths_nm)
    if not continuous and len(nm) <= MOST_FREE_LINES:
        return [_spectral("efficiency", shape, 0.7, multiply=True) for shape in np.eye(len(nm))]
    return [
        _spectral("efficiency", shape, 0.7 / order, multiply=True)
        for order, shape in enumerate(_smooth_shapes(model, nm, degree)[1:], 1)
    ]


def leak(model: Model, degree: int = 3) -> list[Parameter]:
    shapes = _smooth_shapes(model, np.array(model.response.wavelengths_nm), degree)
    return [
        _spectral(part, shape, 0.3 / (1 + order) ** 2)
        for order, shape in enumerate(shapes)
        for part in ("unmodulated_real", "unmodulated_imaginary")
    ]


def focal_shift(model: Model, degree: int) -> list[Parameter]:
    size_mm = model.distance_mm
    return [
        _spectral("focal_shift_mm", shape, 0.03 * size_mm, nudge=1e-3 * size_mm)
        for shape in _colour_shapes(model, degree)
    ]


def colour_shift(model: Model, degree: int) -> list[Parameter]:
    return [
        _spectral(name, shape, 1.0, nudge=NUDGE_PX)
        for shape in _colour_shapes(model, degree)
        for name in ("shift_y_px", "shift_x_px")
    ]


def _added(name: str, nudge: float, prior: float) -> Parameter:
    return Parameter(lambda m, by: m.changed(**{name: getattr(m, name) + by}), nudge, prior)


def _scaled(name: str, nudge: float, prior: float) -> Parameter:
    def scale(model: Model, by: float) -> Model:
        return model.changed(**{name: getattr(model, name) * math.exp(by)})

    return Parameter(scale, nudge, prior)


def _widened(model: Model, down: float, across: float) -> Model:
    y_px, x_px = np.minimum(model.crosstalk_yx_px * np.exp([down, across]), 3)
    return model.changed(crosstalk_px=y_px, crosstalk_x_px=None if x_px == y_px else x_px)


def _surface(
    name: str, shape: dict[tuple[int, int], float], nudge: float, prior: float
) -> Parameter:
    def bend(model: Model, by: float) -> Model:
        return model.bent(name, {key: by * size for key, size in shape.items()}) if by else model

    return Parameter(bend, nudge, prior)


def _spectral(
    name: str, shape: Array, prior: float, multiply: bool = False, nudge: float = 3e-3
) -> Parameter:
    def vary(model: Model, by: float) -> Model:
        values = np.array(getattr(model.response, name) or 0.0)
        values = values * np.exp(by * shape) if multiply else values + by * shape
        return model.changed(response=model.response.changed(**{name: values})) if by else model

    return Parameter(vary, nudge, prior)


def _colour_shapes(model: Model, degree: int) -> Array:
    """With a mean of zero, so that the model's own distance and shift are the mean ones."""
    shapes = _smooth_shapes(model, np.array(model.response.wavelengths_nm), degree)[1:]
    return shapes - shapes.mean(axis=1, keepdims=True)


def _smooth_shapes(model: Model, nm: Array, degree: int) -> Array:
    """Polynomials in wavenumber across the source, from the constant up, at `nm`."""
    known = model.response.wavelengths_nm
    place = np.interp(1 / nm, [1 / known[-1], 1 / known[0]], [-1, 1])
    return legendre.legvander(place, min(degree, len(known) - 1)).T
