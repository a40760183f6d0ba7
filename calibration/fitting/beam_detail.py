"""The complex beam in each band: the empty bench, reconstructed as if it were an object."""

import gc
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage

from calibration.assembly import optics_fields, seen_light
from calibration.beam import Beam, BeamDetail
from calibration.capture_planes import BeamPlanes, MaskAmplitudes, Masks, Signal
from calibration.fitting.dust import find_dust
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
DUST_FRAMES = 5  # specks are few unknowns

OnTile = Callable[[int, int], None]


@dataclass(frozen=True, eq=False)
class EmptyFrames:
    """Views of one window, with what a prediction of 1 stands for in each."""

    views: Sequence[View]
    counts: Array
    needs_detail: Array  # bool, over the window: where the frames are not yet explained


def fit_dust(
    model: Model, beam: Beam, empty: EmptyFrames, margin_px: int, progress: OnTile
) -> tuple[BeamDetail | None, list[float]]:
    """And each speck's distance before the SLM, in mm."""
    few = replace(empty, views=empty.views[-DUST_FRAMES:], counts=empty.counts[-DUST_FRAMES:])
    problem = _problem(model, beam, few, margin_px)
    stored_nm = _stored_bands(problem)[0]
    depths_mm: list[float] = []

    def of_tile(tile: Problem) -> Array | None:
        if not (dust := find_dust(tile)):
            return None
        depths_mm.extend(
            mm for mm, s in dust.screens.items() for _ in range(ndimage.label(s != 0)[1])
        )
        where = ((0.0, 0.0), tile.reported_margin_px)
        return np.array([dust.grid.over_sensor(band, *where) for band in dust.beam(stored_nm)])

    everywhere = replace(empty, needs_detail=np.ones_like(empty.needs_detail))
    return _by_tiles(problem, of_tile, beam, everywhere, margin_px, progress), depths_mm


def solve_detail(
    model: Model, beam: Beam, empty: EmptyFrames, margin_px: int, progress: OnTile
) -> BeamDetail | None:
    """Of any kind, and with any that `beam` has already."""
    problem = _problem(model, beam, empty, margin_px)
    solve = partial(_solved, mixing=_stored_bands(problem)[1])
    return _by_tiles(problem, solve, beam, empty, margin_px, progress)


def _by_tiles(
    problem: Problem,
    solve: Callable[[Problem], Array | None],
    beam: Beam,
    empty: EmptyFrames,
    margin_px: int,
    progress: OnTile,
) -> BeamDetail | None:
    layout, box = _layout(problem, margin_px // 2), empty.views[0].window
    nm = _stored_bands(problem)[0]
    if layout.count == 1:
        field = solve(replace(problem, reported_margin_px=BEYOND_PX))
        box = box.grown(BEYOND_PX, BEYOND_PX)
    else:
        tiles, any_found = [], False
        for tile in range(layout.count):
            progress(tile, layout.count)
            gc.collect()  # or the last tile's solver may still be held
            rows, columns = layout.window(tile)
            needed = empty.needs_detail[slice(*rows), slice(*columns)].any()
            found = solve(sub_problem(problem, rows, columns)) if needed else None
            plain = np.broadcast_to(np.complex64(1), (len(nm), rows.size, columns.size))
            tiles.append(plain if found is None else found)
            any_found |= found is not None
        field = read_all(join(layout, tiles)) if any_found else None
    if field is None:
        return None
    if beam.detail:
        for band, at_nm in zip(field, nm.tolist(), strict=True):
            band *= beam.detail.at(at_nm, *box.axes())
    return BeamDetail.of(field, nm, box.top, box.left)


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
    light, region = seen_light(model, first.light), first.window.grown(margin_px, margin_px)
    nm, power = light.wavelengths_nm, light.power * level
    frames = np.array([view.counts for view in views])
    for frame, counts in zip(frames, empty.counts.tolist(), strict=True):
        linear = model.camera_curve.signal(frame) if model.camera_curve else frame
        frame[:] = linear * (level / counts)
    haze, stray = (float(share * power.sum()) for share in (model.haze, model.stray))
    greys = np.array([view.grey for view in views])
    return Problem(
        Signal(frames, 0.0, first.window, None, beam, haze, stray),
        source_power=power,
        valid=np.array([view.valid for view in views]),
        mask_phase_rad=Masks(model, region, greys, model.phase_table(first.levels)),
        mask_amplitude=MaskAmplitudes.of(model, region, greys, first.levels),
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
        return np.sort(nm), np.eye(len(nm))[np.argsort(nm)]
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
