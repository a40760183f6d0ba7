"""The complex beam in each band: the empty bench, reconstructed as if it were an object."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from calibration.assembly import optics_fields
from calibration.beam import Beam, BeamDetail
from calibration.capture_planes import BeamPlanes, Masks, MirrorGaps, Signal
from calibration.fitting.prediction import View
from calibration.model import Model
from instrument.stopping import stop_if_asked
from reconstruct import methods
from reconstruct.monitor import Monitor
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array, read_all
from reconstruct.numerics.threads import default_threads
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from reconstruct.tiling.join import join
from reconstruct.tiling.layout import Axis, Layout, Span
from reconstruct.tiling.windows import sub_problem

SETTINGS = Settings(iterations=40)
TILE_BYTES = 1.5e9
SMALLEST_TILE_PX = 256
BEYOND_PX = 12  # farther outside the frame, the frames say too little of the beam
MOST_STORED_BANDS = 8
# Out of focus, dust changes the beam by less than this; an object in the SLM's plane, by more.
STRONG_CHANGE = 0.3
CROWDED_BLOCK_PX = 128


@dataclass(frozen=True, eq=False)
class EmptyFrames:
    """Views of one window, with what a prediction of 1 stands for in each."""

    views: Sequence[View]
    counts: Array
    needs_detail: Array  # bool, over the window: where the frames are not yet explained


def solve_detail(
    model: Model,
    beam: Beam,
    empty: EmptyFrames,
    margin_px: int,
    progress: Callable[[int, int], None],
) -> BeamDetail:
    problem, window = _problem(model, beam, empty, margin_px), empty.views[0].window
    layout, mixing = _layout(problem, margin_px // 2), _stored_bands(problem)
    if layout.count == 1:
        whole = replace(problem, reported_margin_px=BEYOND_PX)
        field, box = _solved(whole, mixing[1]), window.grown(BEYOND_PX, BEYOND_PX)
    else:
        tiles = []
        for tile in range(layout.count):
            progress(tile, layout.count)
            gc.collect()  # or the last tile's solver may still be held
            rows, columns = layout.window(tile)
            if empty.needs_detail[slice(*rows), slice(*columns)].any():
                tiles.append(_solved(sub_problem(problem, rows, columns), mixing[1]))
            else:
                tiles.append(np.ones((len(mixing[0]), rows.size, columns.size), np.complex64))
        field, box = read_all(join(layout, tiles)), window
    return BeamDetail.of(field, mixing[0], box.top, box.left)


def obstruction(
    detail: BeamDetail, beam: Beam, window: Box, fresnel_px: float
) -> tuple[float, float]:
    """The share of the window that something in focus changes strongly, and of its worst part."""
    nm = float(detail.wavelengths_nm[len(detail.wavelengths_nm) // 2])
    field, smooth = detail.at(nm, *window.axes()), beam.at(*window.axes())
    field = ndimage.gaussian_filter(field * smooth, 1.0)
    around = ndimage.gaussian_filter(field, min(2 * fresnel_px, 30), truncate=2.5)
    strong = (np.abs(field - around) > STRONG_CHANGE * np.abs(around)) & (np.abs(around) > 0.3)
    crowding = ndimage.uniform_filter(strong.astype(np.float32), CROWDED_BLOCK_PX)
    return float(strong.mean()), float(crowding.max())


def _problem(model: Model, beam: Beam, empty: EmptyFrames, margin_px: int) -> Problem:
    views, first, level = empty.views, empty.views[0], float(empty.counts.mean())
    nm, region = first.light.wavelengths_nm, first.window.grown(margin_px, margin_px)
    power = first.light.power * model.response.efficiency_at(nm) * level
    frames = np.array([view.counts for view in views])
    frames *= (level / empty.counts).astype(np.float32)[:, None, None]
    glow = (float(share * power.sum()) for share in (model.haze, model.stray))
    greys = np.array([view.grey for view in views])
    return Problem(
        Signal(frames, 0.0, first.window, None, beam, *glow),
        source_power=power,
        valid=np.array([view.valid for view in views]),
        mask_phase_rad=Masks(model, region, greys, model.phase_table(first.levels)),
        mask_amplitude=MirrorGaps(model, region) if model.shows_gaps else None,
        beam=BeamPlanes(model, region, beam, nm),
        **optics_fields(model, nm, len(views)),
    )


def _layout(problem: Problem, guard_px: int) -> Layout:
    side = max(problem.frame_shape)
    while True:
        spans = [Span(0, size) for size in problem.frame_shape]
        layout = Layout(
            *(Axis.split(span, span, -(-span.size // side), guard_px) for span in spans)
        )
        tile = sub_problem(problem, *layout.window(layout.middle))
        needed = methods.memory_bytes(tile, SETTINGS, default_threads())
        if needed < TILE_BYTES or side <= max(SMALLEST_TILE_PX, 2 * guard_px):
            return layout
        side = side * 3 // 4


def _stored_bands(problem: Problem) -> tuple[Array, Array]:
    """The wavelengths to keep, and the matrix that gives their planes from the solved ones."""
    nm, weights = problem.wavelengths_nm, np.sqrt(problem.source_power / problem.source_power.max())
    if len(nm) <= MOST_STORED_BANDS:
        return nm, np.eye(len(nm))
    kept = np.quantile(nm, np.linspace(0, 1, MOST_STORED_BANDS))
    between = np.array([np.interp(nm, kept, unit) for unit in np.eye(len(kept))]).T
    return kept, np.linalg.pinv(between * weights[:, None]) * weights


class _Stoppable(Monitor):
    def progress(self, stage: str, done: int, total: int) -> None:
        stop_if_asked()


def _solved(problem: Problem, mixing: Array) -> Array:
    field, margin = methods.solve(problem, SETTINGS, _Stoppable()).field, problem.reported_margin_px
    seen = field[:, *Box(margin, margin, *problem.frame_shape).slices]
    field *= np.exp(-1j * np.angle(seen.mean(axis=(1, 2), keepdims=True)))
    return np.tensordot(mixing.astype(np.complex64), field, 1)
