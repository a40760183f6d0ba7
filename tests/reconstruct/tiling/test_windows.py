import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reconstruct.numerics.stacks import read_all
from reconstruct.problem import Problem
from reconstruct.tiling.layout import Span
from reconstruct.tiling.windows import guard_px, sendable, sub_problem

FRAME = (41, 56)


def problem_with(extra_px, periodic=False):
    rng = np.random.default_rng(0)
    masks = (2, FRAME[0] + extra_px, FRAME[1] + extra_px)
    return Problem(
        frames=rng.random((2, *FRAME)),
        wavelengths_nm=np.array([600.0]),
        pixel_pitch_um=3.45,
        distance_mm=np.full(2, 0.2),
        source_power=np.ones(1),
        mask_phase_rad=rng.random(masks),
        mask_phase_scale=np.ones(1),
        periodic=periodic,
        beam=rng.random((1, *masks[1:])) + 0j,
        valid=rng.random((2, *FRAME)) > 0.1,
    )


def spans(size):
    return st.integers(0, size - 9).flatmap(
        lambda start: st.integers(start + 4, size - 1).map(lambda stop: Span(start, stop))
    )


@given(spans(FRAME[0]), spans(FRAME[1]), st.integers(0, 25), st.booleans())
def test_masks_and_beam_stay_registered_with_the_frames(rows, columns, extra_px, periodic):
    whole = problem_with(extra_px, periodic)
    tile = sub_problem(whole, rows, columns)
    seen = (slice(None), slice(*rows), slice(*columns))
    np.testing.assert_array_equal(read_all(tile.frames), whole.frames[seen])
    np.testing.assert_array_equal(read_all(tile.valid), whole.valid[seen])
    for name, fill in (("mask_phase_rad", "constant"), ("beam", "edge")):
        around = [(0, 0), (50, 50), (50, 50)]
        endless = np.pad(getattr(whole, name), around, "wrap" if periodic else fill)
        stack = getattr(tile, name)
        top = 50 + extra_px // 2 + rows.start - (stack.shape[1] - rows.size) // 2
        left = 50 + extra_px // 2 + columns.start - (stack.shape[2] - columns.size) // 2
        expected = endless[:, top : top + stack.shape[1], left : left + stack.shape[2]]
        np.testing.assert_array_equal(read_all(stack), expected)
        np.testing.assert_array_equal(stack[0:1, 0:2, -3:], expected[0:1, 0:2, -3:])


def test_a_tile_at_the_edge_keeps_the_masks_on_its_inner_side():
    whole = problem_with(extra_px=0)
    tile = sub_problem(whole, Span(0, 20), Span(0, 20))
    assert min(tile.mask_phase_rad.shape[1:]) >= 20 + 2 * whole.spread_px


def test_only_white_light_behind_smooth_masks_gets_a_narrower_guard():
    def guard(bands, mask_cycles_px):
        nm, ones, frames = np.linspace(450, 650, bands), np.ones(bands), np.ones((1, 8, 8))
        problem = Problem(frames, nm, 3.45, np.array([10.0]), ones, frames, ones)
        return guard_px(replace(problem, mask_cycles_px=mask_cycles_px))

    assert guard(3, 0.15) == guard(100, 0.5) == guard(100, None) == 165
    assert guard(100, 0.15) == 108  # 0.39 of a spread of 275, rounded up


def test_cutting_reads_no_pixel():
    class Unreadable:
        shape = (2, *FRAME)

    whole = replace(problem_with(0), frames=Unreadable(), mask_phase_rad=Unreadable())
    assert sub_problem(whole, Span(3, 13), Span(5, 25)).frame_shape == (10, 20)


@pytest.mark.parametrize("can_read_files", [False, True])
def test_a_tile_travels_without_the_rest_of_the_arrays(can_read_files):
    whole = problem_with(0)
    tile = sendable(sub_problem(whole, Span(0, 4), Span(0, 4)), can_read_files)
    assert len(pickle.dumps(tile)) < len(pickle.dumps(whole)) / 2
