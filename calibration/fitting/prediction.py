"""What the forward model predicts in windows of the sensor, and how that changes with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any

import numpy as np

from calibration.assembly import optics_fields, seen_light
from calibration.beam import Beam
from calibration.capture_planes import BeamPlanes, MaskAmplitudes, Masks
from calibration.model import Model
from instrument.planning import Steps
from instrument.stopping import stop_if_asked
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array, read_all
from reconstruct.numerics.threads import default_threads
from reconstruct.physics.free_space import smooth_step
from reconstruct.physics.further_waves import further_frames
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem

WHOLE_FRAME_BLOCK_PX = 768
TAPER_PX = 10
PLACEMENT = ("slm_pitch_um", "rotation_deg", "shift_x_px", "shift_y_px", "distortion")
PANEL = ("phase_rad", "crosstalk_px", "crosstalk_x_px", "edge_skew_px", "depth_terms")
WAVEFRONT = ("wavefront_terms", "response.curvature_per_m", "line_width_nm", "unstated_lines")
# The model's fields that each of the problem's images follows from.
SOURCES = {
    "mask_phase_rad": PLACEMENT + PANEL,
    "mask_amplitude": (*PLACEMENT, "gap_orders", "amplitude_by_grey"),
    "beam": (*WAVEFRONT, "field_stop_px", "field_stop_edge_px"),
}
# Those that leave the main wave's image as it is.
ADDED_LIGHT = {"haze": 0.0, "stray": 0.0, "unpolarised": 0.0, "ghost": None, "camera_curve": None}


@dataclass(frozen=True, eq=False)
class View:
    """Part of one frame, and what made it."""

    grey: Array  # the whole panel
    levels: int
    light: Steps
    window: Box
    counts: Array  # dark removed
    valid: Array
    whole_source: bool = True  # False: through a filter, which stops any unstated light

    def counts_for(self, image: Array) -> float:
        """What scales a prediction to this frame, whose exposure and power are its own."""
        return float(self.counts[self.valid].sum() / max(image[self.valid].sum(), 1e-12))

    def part(self, window: Box) -> "View":
        inside = window.moved(-self.window.top, -self.window.left).slices
        return replace(self, window=window, counts=self.counts[inside], valid=self.valid[inside])

    def levelled(self, gain: Array | None) -> "View":
        """As pixels of equal gain would have seen it."""
        return (
            self if gain is None else replace(self, counts=self.counts / gain[self.window.slices])
        )


@dataclass(frozen=True, eq=False)
class Scene:
    views: Sequence[View]
    beam: Beam
    margin_px: int  # how far outside a window its light may come from
    _patches: dict[Any, "_Patch"] = field(default_factory=dict, init=False)

    def predict(self, model: Model, nudged: Sequence[Model] = ()) -> list[Array]:
        """For each view (1 + n, H, W): its image, then the change to each nudged model."""
        groups: dict[Any, list[View]] = {}
        for view in self.views:
            light = (view.light.wavelengths_nm.tobytes(), view.whole_source)
            bands = (bool(model.line_width_nm), len(model.unstated_lines))
            key = (view.window, *light, *bands, model.oversampling)
            groups.setdefault(key, []).append(view)
        images: dict[View, Array] = {}
        for key, views in groups.items():
            stop_if_asked()
            if key not in self._patches:
                self._patches[key] = _Patch(model, views, self.beam, self.margin_px)
            images |= zip(views, self._patches[key].images(model, nudged), strict=True)
        return [images[view] for view in self.views]


def whole_frames(model: Model, views: Sequence[View], beam: Beam, margin_px: int) -> Array:
    """The predictions of views that share one window of any size, block by block."""
    window = views[0].window
    images = np.empty((len(views), *window.shape), np.float32)
    rows, columns = (
        np.linspace(0, side, -(-side // WHOLE_FRAME_BLOCK_PX) + 1).astype(int).tolist()
        for side in window.shape
    )
    for down in map(slice, rows, rows[1:]):
        for across in map(slice, columns, columns[1:]):
            parts = [view.part(window.part(down, across)) for view in views]
            images[:, down, across] = np.array(Scene(parts, beam, margin_px).predict(model))[:, 0]
    return images


class _Patch:
    """The grid around one window, and the views that share it and their light."""

    def __init__(self, model: Model, views: list[View], beam: Beam, margin_px: int) -> None:
        self._last: tuple[Model, dict[str, Any]] | None = None
        self._views, self._first, window = views, views[0], views[0].window
        self._greys = np.array([view.grey for view in views])
        self._margins = [-(-(good_size(n + 2 * margin_px) - n) // 2) for n in window.shape]
        self._region = window.grown(*self._margins)
        self._haze = beam.at(*window.axes()) ** 2
        self._grid = Grid.around(self._problem(model, {}), margin_px)
        nm = self._seen(model).wavelengths_nm
        flat = model.response.changed(curvature_per_m=())
        plain = model.changed(wavefront_terms=(), field_stop_px=None, response=flat)
        planes = read_all(BeamPlanes(plain, self._region, beam, nm))
        self._light = np.array(
            [self._grid.place(planes[k % len(planes)], 0) for k in range(len(nm))]
        )
        # Cut off at the grid's edge, the light would cast fringes of its own.
        taper = (np.minimum(np.arange(n), np.arange(n)[::-1]) for n in self._grid.shape)
        self._light *= np.outer(
            *(smooth_step(at / (TAPER_PX * model.oversampling)) for at in taper)
        )

    def images(self, model: Model, nudged: Sequence[Model]) -> Array:
        known, planes = self._last or (None, {})
        planes = planes | self._planes_unlike(known, model)
        self._last = (model, planes)
        forward = open_model(
            self._problem(model, planes), threads=default_threads(), grid=self._grid
        )
        main, further = forward.predict(self._light), further_frames(forward, self._light)
        images = [main + further + self._glow(model)]
        for other in nudged:
            changed = forward.adjusted(**self._fields(other), **self._planes_unlike(model, other))
            same_main = other.changed(**ADDED_LIGHT) == model.changed(**ADDED_LIGHT)
            # The further waves are faint, so only their own parameters count as changing them.
            same_further = changed.problem.further_waves == forward.problem.further_waves
            images.append(
                (main if same_main else changed.predict(self._light))
                + (further if same_further else further_frames(changed, self._light))
                + self._glow(other)
            )
        return self._as_read(np.array(images), [model, *nudged]).swapaxes(0, 1)

    def _as_read(self, images: Array, models: Sequence[Model]) -> Array:
        """Through each model's camera curve, and then as changes from the first."""
        if any(model.camera_curve for model in models):
            scales = [view.counts_for(i) for view, i in zip(self._views, images[0], strict=True)]
            counts = np.array(scales, np.float32)[:, None, None]
            for image, model in zip(images, models, strict=True):
                if model.camera_curve and any(model.camera_curve.terms):
                    image *= model.camera_curve.factor(image * counts)
        images[1:] -= images[0]
        return images

    def _seen(self, model: Model) -> Steps:
        return seen_light(model, self._first.light, self._first.whole_source)

    def _problem(self, model: Model, planes: dict[str, Any]) -> Problem:
        frames = np.broadcast_to(np.float32(1), (len(self._greys), *self._first.window.shape))
        extent = np.broadcast_to(np.float32(0), (1, *self._region.scaled(model.oversampling).shape))
        images: dict[str, Any] = {"mask_phase_rad": extent} | planes
        return Problem(
            frames, source_power=self._seen(model).power, **self._fields(model), **images
        )

    def _fields(self, model: Model) -> dict[str, Any]:
        frames, light = len(self._greys), self._seen(model)
        power = np.tile(light.power, (frames, 1))
        return optics_fields(model, light.wavelengths_nm, frames) | {"frame_power": power}

    def _planes_unlike(self, known: Model | None, model: Model) -> dict[str, Any]:
        """Those of `model` that differ from the known one's."""
        stop_if_asked()
        return {
            name: self._planes(name, model)
            for name, sources in SOURCES.items()
            if known is None or attrgetter(*sources)(known) != attrgetter(*sources)(model)
        }

    def _planes(self, name: str, model: Model) -> Array | None:
        region, levels = self._region, self._first.levels
        if name == "mask_phase_rad":
            return read_all(Masks(model, region, self._greys, model.phase_table(levels)))
        if name == "mask_amplitude":
            passed = MaskAmplitudes.of(model, region, self._greys, levels)
            return read_all(passed) if passed else None
        shaped = BeamPlanes(model, region, None, self._seen(model).wavelengths_nm)
        return read_all(shaped) if model.bends_light or model.field_stop_px else None

    def _glow(self, model: Model) -> Array:
        return float(self._seen(model).power.sum()) * (model.haze * self._haze + model.stray)
