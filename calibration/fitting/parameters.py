"""The ways in which a fit may change the model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from calibration.camera_curve import POWERS
from calibration.model import CURVE_POINTS, Model, Term
from reconstruct.numerics.stacks import Array
from reconstruct.physics.pupil import PUPIL_POWERS, PUPIL_SINE

NUDGE_PX = 0.05
MOST_FREE_LINES = 12
MOST_GAP_ORDERS = 3
MOST_UNSTATED_LINES = 2

Polynomial = dict[tuple[int, int], float]  # the coefficient of each pair of powers, of y and of x
ASTIGMATISM: list[Polynomial] = [{(2, 0): 1, (0, 2): -1}, {(1, 1): 2}]
HIGHER_ORDERS: list[Polynomial] = [
    {(3, 0): 1, (1, 2): 1},  # coma, down and across
    {(2, 1): 1, (0, 3): 1},
    {(3, 0): 1, (1, 2): -3},  # trefoil
    {(2, 1): 3, (0, 3): -1},
    {(4, 0): 1, (2, 2): 2, (0, 4): 1},  # spherical
]
SPHERE: Polynomial = {(2, 0): 1, (0, 2): 1}


@dataclass(frozen=True)
class Parameter:
    vary: Callable[[Any, float], Any]  # a model, or a part of one, changed by this much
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
        Parameter(lambda model, by: model.strained(by, 0) if by else model, small, 0.02),
        Parameter(lambda model, by: model.strained(0, by) if by else model, small, 0.02),
    ]


def distortion(model: Model) -> list[Parameter]:
    """Of second order, and barrel distortion.

    A lens that stretches the shadow stretches its fringes too, which takes a wavefront in r^4.
    """
    tall = model.frame_shape[0] / model.frame_shape[1]
    shapes = [[(power, 2 - power, down, 1 - down)] for power in range(3) for down in (0.0, 1.0)]
    shapes.append([(3, 0, tall**3, 0), (1, 2, tall, 0), (2, 1, 0, tall**2), (0, 3, 0, 1)])

    def parameter(shape: list[tuple[int, int, float, float]]) -> Parameter:
        def bend(model: Model, by: float) -> Model:
            terms = (Term(y_power=i, x_power=j, y_px=by * y, x_px=by * x) for i, j, y, x in shape)
            return model.distorted(*terms) if by else model

        return Parameter(bend, NUDGE_PX, 0.005 * max(model.frame_shape))

    fourth: Polynomial = {(4, 0): tall**2, (2, 2): 2.0, (0, 4): tall**-2}
    return [*map(parameter, shapes), _surface("wavefront_terms", fourth, 0.5, 100.0)]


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


def amplitude_curve() -> list[Parameter]:
    """Waves over the grey range. The amplitude stays 1 at mid-grey, where the beam is measured."""
    grey = np.linspace(0, 1, CURVE_POINTS)

    def parameter(order: int) -> Parameter:
        shape = np.cos(np.pi * order * grey) - np.cos(np.pi * order / 2)

        def bend(model: Model, by: float) -> Model:
            bent = model.amplitude_table(CURVE_POINTS) * np.exp(by * shape)
            return model.changed(amplitude_by_grey=bent) if by else model

        return Parameter(bend, 0.005, 0.1 / order)

    return [parameter(order) for order in range(1, 5)]


def camera_curve() -> list[Parameter]:
    def parameter(unit: Array) -> Parameter:
        def bend(model: Model, by: float) -> Model:
            curve = model.camera_curve
            return model.changed(
                camera_curve=curve and curve.changed(terms=curve.terms + by * unit)
            )

        return Parameter(bend, 0.01, 0.1)

    return [parameter(unit) for unit in np.eye(len(POWERS))]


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


def bow(model: Model) -> list[Parameter]:
    """Astigmatism and coma. A tilt is a shift and a sphere a magnification, so they stay out."""
    tall = model.frame_shape[0] / model.frame_shape[1]
    shapes: list[Polynomial] = [{(2, 0): tall, (0, 2): -1 / tall}, {(1, 1): 2.0}]
    shapes += [{(3, 0): 1.0}, {(2, 1): 1.0}, {(1, 2): 1.0}, {(0, 3): 1.0}]
    return [_surface("wavefront_terms", shape, 2.0, 100.0) for shape in shapes]


def pupil(model: Model, name: str, shapes: list[Polynomial]) -> list[Parameter]:
    """Each is a radian of phase, or a factor of e, for the steepest ray, alike in all bands."""
    nm, radius = np.array(model.response.wavelengths_nm), steepest_ray(model)
    unit = np.full((len(nm), 1), nm.mean() / (2 * np.pi) if name == "pupil_path_nm" else 1.0)
    rows = ([shape.get(each, 0) / radius ** sum(each) for each in PUPIL_POWERS] for shape in shapes)
    return [_spectral(name, unit * row, 3.0, nudge=0.03) for row in rows]


def steepest_ray(model: Model) -> float:
    """That the camera's pixels resolve: its sine, in the pupil's unit."""
    return float(np.mean(model.response.wavelengths_nm)) / (2e3 * model.pixel_pitch_um) / PUPIL_SINE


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


def faint_light(name: str) -> list[Parameter]:
    """For a model that starts with none."""
    return [replace(_added(name, 0.01, 0.2), lowest=0.0)]


def ghost(model: Model) -> list[Parameter]:
    """Of no effect on a model that has none."""

    def parameter(inner: Parameter) -> Parameter:
        def vary(model: Model, by: float) -> Model:
            return model.changed(ghost=model.ghost and inner.vary(model.ghost, by))

        return replace(inner, vary=vary)

    size_mm = model.distance_mm
    inner = [_scaled("share", 0.1, 1.0), _added("extra_mm", 5e-3 * size_mm, 0.2 * size_mm)]
    return [parameter(each) for each in inner + shift()]


def line_width() -> list[Parameter]:
    """Of no effect on a model whose lines have none."""
    return [_scaled("line_width_nm", 0.02, 0.5)]


def unstated_lines() -> list[Parameter]:
    """Of no effect on the lines that a model lacks."""

    def parameter(index: int, inner: Parameter) -> Parameter:
        def vary(model: Model, by: float) -> Model:
            lines = enumerate(model.unstated_lines)
            return model.changed(
                unstated_lines=[inner.vary(line, by) if i == index else line for i, line in lines]
            )

        return replace(inner, vary=vary)

    inner = [_scaled("share", 0.05, 1.0), _scaled("wavelength_nm", 3e-3, 0.1)]
    inner.append(_scaled("depth_factor", 0.01, 0.1))
    return [parameter(index, each) for index in range(MOST_UNSTATED_LINES) for each in inner]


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


def colour_scale(model: Model, degree: int) -> list[Parameter]:
    """A beam of curvature c magnifies its shadow by 1 + c x distance."""
    per_px = 2e3 / (max(model.frame_shape) * model.distance_mm)  # at the frame's edge
    return [
        _spectral("curvature_per_m", shape, per_px, nudge=NUDGE_PX * per_px)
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


def _surface(name: str, shape: Polynomial, nudge: float, prior: float) -> Parameter:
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
