"""The bench as the solver sees it: a collimated beam, the SLM, free space and the sensor.

A curved or tilted beam needs no terms of its own. It only magnifies and shifts the SLM's shadow, so
it appears here as pitch, distance and shift.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from calibration.camera_curve import CameraCurve
from calibration.spectral import Response, UnstatedLine
from calibration.strict import Strict, plain
from instrument.optics import Optics
from reconstruct.numerics.box import Shape
from reconstruct.numerics.stacks import Array
from reconstruct.physics.free_space import phasor, smooth_step

CURVE_POINTS = 65
RESPONSE_POINTS = 49  # across a continuous spectrum; the kinks between fewer bias its distance
# Distortion is measured on the sensor, and held constant beyond this share of its half-size.
DISTORTION_REACH = 1.25
SURFACE_REACH = 1.6  # the same for depth and bow, whose light comes from farther out
# Even with no crosstalk, a step's edge is this soft, in samples, so that it moves smoothly.
LEAST_BLUR_SAMPLES = 0.15
RESOLVED_CYCLES = 0.48  # for each sample: nearer the grid's limit, an order has no room to spread


class Term(Strict):
    """Adds (y_px, x_px) y^y_power x^x_power to a position; y and x are +-1 at the frame's edges."""

    y_power: int = Field(ge=0, le=8)
    x_power: int = Field(ge=0, le=8)
    y_px: float
    x_px: float


class Coefficient(Strict):
    """Of y^y_power x^x_power in a smooth surface over the frame, with y and x as in `Term`."""

    y_power: int = Field(ge=0, le=8)
    x_power: int = Field(ge=0, le=8)
    value: float


class Ghost(Strict):
    """A reflection that reaches the sensor by another path, too much longer to interfere."""

    share: float = Field(ge=0)
    extra_mm: float
    shift_y_px: float
    shift_x_px: float


class Model(Strict):
    distance_mm: PositiveFloat
    pixel_pitch_um: PositiveFloat
    slm_pitch_um: PositiveFloat  # as the camera sees it
    flip_x: bool
    flip_y: bool
    rotation_deg: float
    shift_x_px: float
    shift_y_px: float
    crosstalk_px: float = Field(ge=0, le=3)
    haze: float = Field(0.0, ge=-0.5)  # light that carries no pattern, against the modulated
    phase_wavelength_nm: PositiveFloat
    frame_shape: tuple[PositiveInt, PositiveInt]
    panel_shape: tuple[PositiveInt, PositiveInt]
    phase_rad: tuple[float, ...] = Field(min_length=2)  # at evenly spaced grey levels
    response: Response
    distortion: tuple[Term, ...] = ()
    crosstalk_x_px: float | None = Field(None, ge=0, le=3)  # along the panel's rows, if it differs
    edge_skew_px: tuple[float, float] = (0.0, 0.0)  # down and across the panel
    gap_orders: tuple[float, ...] = ()  # the amplitudes that the mirrors' gaps send out
    depth_terms: tuple[Coefficient, ...] = ()  # the phase is 1 + this surface times as deep
    wavefront_terms: tuple[Coefficient, ...] = ()  # optical path, in nm
    aperture: float | None = Field(None, gt=0, le=1)  # numerical
    aperture_edge: PositiveFloat = 0.1
    # Where the beam ends, outside the frame's top, bottom, left and right; and over what width.
    field_stop_px: tuple[float, float, float, float] | None = None
    field_stop_edge_px: PositiveFloat = 16.0
    source_blur_px: float = Field(0.0, ge=0, le=50)
    stray: float = Field(0.0, ge=-0.5)  # as `haze`, but even over the sensor
    oversampling: int = Field(1, ge=1, le=4)
    amplitude_by_grey: tuple[PositiveFloat, ...] = ()  # at evenly spaced levels; empty: all 1
    line_width_nm: float = Field(0.0, ge=0)  # of each stated line, at half its height
    unstated_lines: tuple[UnstatedLine, ...] = ()
    # Waves that carry the object's hologram but do not interfere, against the modulated light.
    unpolarised: float = Field(0.0, ge=0)  # which the SLM leaves as it is
    ghost: Ghost | None = None
    camera_curve: CameraCurve | None = None

    @property
    def crosstalk_yx_px(self) -> Array:
        across = self.crosstalk_px if self.crosstalk_x_px is None else self.crosstalk_x_px
        return np.array([self.crosstalk_px, across])

    @property
    def sampled_crosstalk_px(self) -> tuple[float, float]:
        least = LEAST_BLUR_SAMPLES / (self.slm_pixel_px * self.oversampling)
        down, across = np.maximum(self.crosstalk_yx_px, least).tolist()
        return down, across

    @property
    def resolved_orders(self) -> int:
        """How many of the panel's diffraction orders the grid can hold."""
        return int(RESOLVED_CYCLES * self.slm_pixel_px * self.oversampling)

    @property
    def shows_gaps(self) -> bool:
        return any(self.gap_orders[: self.resolved_orders])

    @property
    def slm_pixel_px(self) -> float:
        return self.slm_pitch_um / self.pixel_pitch_um

    @property
    def depth_rad(self) -> float:
        return self.phase_rad[-1] - self.phase_rad[0]

    def phase_table(self, levels: int) -> Array:
        return _at_levels(self.phase_rad, levels)

    def amplitude_table(self, levels: int) -> Array:
        return _at_levels(self.amplitude_by_grey or (1.0, 1.0), levels)

    @property
    def stray_share(self) -> float:
        """All the light that is not in the main wave, against it."""
        return self.haze + self.stray + self.unpolarised + (self.ghost.share if self.ghost else 0)

    def matrix(self) -> Array:
        """From steps (y, x) on the sensor to steps on the panel, in their own pixels."""
        cosine, sine = math.cos(turn := math.radians(self.rotation_deg)), math.sin(turn)
        signs = np.where([[self.flip_y], [self.flip_x]], -1, 1)
        return signs * np.array([[cosine, -sine], [sine, cosine]]) / self.slm_pixel_px

    def on_panel(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """The panel's row and column whose shadow falls on each of the frame's rows x columns."""
        height, width = self.frame_shape
        down, across = rows[:, None] - (height - 1) / 2, columns[None, :] - (width - 1) / 2
        y, x = down - self.shift_y_px, across - self.shift_x_px
        for term in self.distortion:
            reach = DISTORTION_REACH if term.y_power + term.x_power > 1 else math.inf
            shape = (
                np.clip(2 * down / height, -reach, reach) ** term.y_power
                * np.clip(2 * across / width, -reach, reach) ** term.x_power
            )
            y, x = y + term.y_px * shape, x + term.x_px * shape
        (a, b), (c, d) = self.matrix()
        centre_y, centre_x = (np.array(self.panel_shape) - 1) / 2
        return a * y + b * x + centre_y, c * y + d * x + centre_x

    def surface(self, terms: tuple[Coefficient, ...], rows: Array, columns: Array) -> Array:
        """At the frame's rows x columns."""
        y, x = (np.clip(at, -SURFACE_REACH, SURFACE_REACH) for at in self.normalised(rows, columns))
        down = np.array([term.value * y**term.y_power for term in terms], np.float32)
        across = np.array([x**term.x_power for term in terms], np.float32)
        return down.reshape(len(terms), len(y)).T @ across.reshape(len(terms), len(x))

    @property
    def bends_light(self) -> bool:
        return bool(self.wavefront_terms or self.response.curvature_per_m)

    def wavefront(self, nm: float, bow_nm: Array, y: Array, x: Array) -> Array:
        """The beam's phase factor, from the bow's path at these y and x, which are as in `Term`."""
        if curvatures := self.response.curvature_per_m:
            per_mm = 1e-3 * np.interp(nm, self.response.wavelengths_nm, curvatures)
            down, across = np.multiply(self.frame_shape, self.pixel_pitch_um / 2).tolist()
            bow_nm = bow_nm + float(per_mm / 2) * ((down * y) ** 2 + (across * x) ** 2)
        return phasor(bow_nm * (2 * np.pi / nm))

    def normalised(self, rows: Array, columns: Array) -> list[Array]:
        """The frame's rows and columns as y and x, which are +-1 at its edges."""
        axes = zip((rows, columns), self.frame_shape, strict=True)
        return [((2 * axis + 1) / side - 1).astype(np.float32) for axis, side in axes]

    def surface_at(self, terms: tuple[Coefficient, ...], y: Array, x: Array) -> Array:
        """At scattered points, with y and x as in `Term`."""
        y, x = np.clip(np.array([y, x], np.float32), -SURFACE_REACH, SURFACE_REACH)
        return sum((term.value * y**term.y_power * x**term.x_power for term in terms), 0 * y)

    def through_field_stop(self, rows: Array, columns: Array) -> Array:
        """The amplitude that it passes at the frame's rows x columns."""
        assert self.field_stop_px
        sides = zip(
            (rows, columns), self.frame_shape, np.reshape(self.field_stop_px, (2, 2)), strict=True
        )
        inside = (
            np.minimum(at + 0.5 + before, size - at - 0.5 + after)
            for at, size, (before, after) in sides
        )
        down, across = (smooth_step(0.5 + depth / self.field_stop_edge_px) for depth in inside)
        return np.outer(down.astype(np.float32), across.astype(np.float32))

    def bent(self, name: str, changes: dict[tuple[int, int], float]) -> Self:
        """With these added to the coefficients of the surface `name`."""
        sums = {(term.y_power, term.x_power): term.value for term in getattr(self, name)}
        sums |= {powers: sums.get(powers, 0) + by for powers, by in changes.items()}
        terms = (Coefficient(y_power=y, x_power=x, value=value) for (y, x), value in sums.items())
        return self.changed(**{name: tuple(terms)})

    def with_matrix(self, matrix: Array) -> Self:
        """With the nearest flips, rotation and pitch; any stretch or shear goes to distortion."""
        choices = []
        for flip_y, flip_x in ((False, False), (False, True), (True, False), (True, True)):
            (a, b), (c, d) = np.where([[flip_y], [flip_x]], -1, 1) * matrix
            if a * d > b * c:
                choices.append(
                    (math.atan2(c - b, a + d), math.hypot(c - b, a + d) / 2, flip_y, flip_x)
                )
        turn, size, flip_y, flip_x = min(choices, key=lambda choice: abs(choice[0]))
        rigid = self.changed(
            flip_y=flip_y,
            flip_x=flip_x,
            rotation_deg=math.degrees(turn),
            slm_pitch_um=self.pixel_pitch_um / size,
            distortion=(),
        )
        strain = np.linalg.solve(rigid.matrix(), matrix) - np.eye(2)
        return rigid.strained(strain[0, 0], strain[0, 1])

    def strained(self, stretch: float, shear: float) -> Self:
        """With the two linear distortions that pitch and rotation cannot express."""
        height, width = np.array(self.frame_shape) / 2
        return self.distorted(
            Term(y_power=1, x_power=0, y_px=stretch * height, x_px=shear * height),
            Term(y_power=0, x_power=1, y_px=shear * width, x_px=-stretch * width),
        )

    def unstrained(self) -> tuple[Self, Array]:
        """Without those two, and their sizes."""
        linear = {(term.y_power, term.x_power): term for term in self.distortion}
        down = linear.get((1, 0))
        sizes = np.array([down.y_px, down.x_px] if down else [0, 0]) / (self.frame_shape[0] / 2)
        higher = [term for powers, term in linear.items() if sum(powers) != 1]
        return self.changed(distortion=higher), sizes

    def distorted(self, *terms: Term) -> Self:
        sums: dict[tuple[int, int], Array] = {}
        for term in (*self.distortion, *terms):
            powers = (term.y_power, term.x_power)
            sums[powers] = sums.get(powers, 0) + np.array([term.y_px, term.x_px])
        return self.changed(
            distortion=tuple(
                Term(y_power=powers[0], x_power=powers[1], y_px=y_px, x_px=x_px)
                for powers, (y_px, x_px) in sums.items()
            )
        )

    def restating(self, optics: Optics) -> Optics:
        """`optics` with the sizes and phases that this model has measured."""
        return optics.model_copy(
            update={
                "distance_mm": self.distance_mm,
                "pixel_pitch_um": self.pixel_pitch_um,
                "slm_pitch_um": self.slm_pitch_um,
                "magnification": 1.0,
                "phase_rad": self.phase_rad,
                "phase_wavelength_nm": self.phase_wavelength_nm,
            }
        )


def stated_model(optics: Optics, frame_shape: Shape, panel_shape: Shape) -> Model:
    nm = np.array(optics.wavelengths_nm)
    if optics.continuous:
        lit = nm[np.array(optics.power) > 1e-3 * max(optics.power)]
        nm = np.unique(np.linspace(lit[0], lit[-1], RESPONSE_POINTS))
    points = max(CURVE_POINTS, len(optics.phase_rad))
    return Model(
        **optics.model_dump(include=set(Model.model_fields) - {"slm_pitch_um", "phase_rad"}),
        slm_pitch_um=optics.slm_pitch_um * optics.magnification,
        frame_shape=frame_shape,
        panel_shape=panel_shape,
        phase_rad=plain(optics.phase_at(np.linspace(0, 1, points))),
        response=Response(
            wavelengths_nm=plain(nm),
            phase_scale=plain(optics.phase_wavelength_nm / nm),
            unmodulated_real=plain(0 * nm),
            unmodulated_imaginary=plain(0 * nm),
            efficiency=plain(np.ones_like(nm)),
        ),
    )


def _at_levels(curve: tuple[float, ...], levels: int) -> Array:
    known = np.linspace(0, 1, len(curve))
    return np.interp(np.linspace(0, 1, levels), known, curve).astype(np.float32)
