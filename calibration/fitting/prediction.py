"""What the forward model predicts in windows of the sensor, and how that changes with the model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from calibration.assembly import optics_fields
from calibration.beam import Beam
from calibration.capture_planes import BeamPlanes, Masks, MirrorGaps
from calibration.model import Model
from instrument.planning import Steps
from instrument.stopping import stop_if_asked
from reconstruct.backends.choice import open_model
from reconstruct.numerics.box import Box
from reconstruct.numerics.fft_sizes import good_size
from reconstruct.numerics.stacks import Array, read_all
from reconstruct.numerics.threads import default_threads
from reconstruct.physics.free_space import smooth_step
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem

WHOLE_FRAME_BLOCK_PX = 768
TAPER_PX = 10
PLACEMENT = ("slm_pitch_um", "rotation_deg", "shift_x_px", "shift_y_px", "distortion")
PANEL = ("phase_rad", "crosstalk_px", "crosstalk_x_px", "edge_skew_px", "depth_terms")
# The model's fields that each of the problem's images follows from.
SOURCES = {
    "mask_phase_rad": PLACEMENT + PANEL,
    "mask_amplitude": (*PLACEMENT, "gap_orders"),
    "beam": ("wavefront_terms", "field_stop_px", "field_stop_edge_px"),
}


@dataclass(frozen=True, eq=False)
class View:
    """Part of one frame, and what made it."""

    grey: Array  # the whole panel
    levels: int
    light: Steps
    window: Box
    counts: Array  # dark removed
    valid: Array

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
            key = (view.window, view.light.wavelengths_nm.tobytes(), model.oversampling)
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
        self._first, window = views[0], views[0].window
        self._greys = np.array([view.grey for view in views])
        self._margins = [-(-(good_size(n + 2 * margin_px) - n) // 2) for n in window.shape]
        self._region = window.grown(*self._margins)
        self._haze = beam.at(*window.axes()) ** 2
        self._grid = Grid.around(self._problem(model, {}), margin_px)
        nm, plain = (
            self._first.light.wavelengths_nm,
            model.changed(wavefront_terms=(), field_stop_px=None),
        )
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
        planes = {name: self._planes(name, model) for name in SOURCES}
        forward = open_model(
            self._problem(model, planes), threads=default_threads(), grid=self._grid
        )
        changes = (self._changes(model, other) for other in nudged)
        images = forward.derivatives(self._light, changes)
        glow = self._glow(model)
        images[0] += glow
        for image, other in zip(images[1:], nudged, strict=True):
            image += self._glow(other) - glow
        return images.swapaxes(0, 1)

    def _problem(self, model: Model, planes: dict[str, Any]) -> Problem:
        frames = np.broadcast_to(np.float32(1), (len(self._greys), *self._first.window.shape))
        extent = np.broadcast_to(np.float32(0), (1, *self._region.scaled(model.oversampling).shape))
        images: dict[str, Any] = {"mask_phase_rad": extent} | planes
        return Problem(
            frames, source_power=self._first.light.power, **self._fields(model), **images
        )

    def _fields(self, model: Model) -> dict[str, Any]:
        frames, nm = len(self._greys), self._first.light.wavelengths_nm
        power = np.tile(self._power(model), (frames, 1))
        return optics_fields(model, nm, frames) | {"frame_power": power}

    def _changes(self, model: Model, other: Model) -> dict[str, Any]:
        stop_if_asked()
        return self._fields(other) | {
            name: self._planes(name, other)
            for name, sources in SOURCES.items()
            if any(getattr(other, source) != getattr(model, source) for source in sources)
        }

    def _planes(self, name: str, model: Model) -> Array | None:
        region, first = self._region, self._first
        if name == "mask_phase_rad":
            return read_all(Masks(model, region, self._greys, model.phase_table(first.levels)))
        if name == "mask_amplitude":
            return read_all(MirrorGaps(model, region)) if model.shows_gaps else None
        shaped = BeamPlanes(model, region, None, first.light.wavelengths_nm)
        return read_all(shaped) if model.wavefront_terms or model.field_stop_px else None

    def _power(self, model: Model) -> Array:
        light = self._first.light
        return light.power * model.response.efficiency_at(light.wavelengths_nm)

    def _glow(self, model: Model) -> Array:
        return float(self._power(model).sum()) * (model.haze * self._haze + model.stray)
