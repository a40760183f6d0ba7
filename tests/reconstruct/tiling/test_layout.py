import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from reconstruct.tiling.layout import Axis, Layout, Span


@st.composite
def axes(draw):
    guard, count = draw(st.integers(1, 60)), draw(st.integers(1, 6))
    before, after = draw(st.integers(0, 90)), draw(st.integers(0, 90))
    size = count * max(guard, 48) + 2 * (guard + 12) + draw(st.integers(0, 300))
    limits = Span(0, before + size + after)
    return Axis.split(Span(before, before + size), limits, count, guard), limits, guard


@given(axes())
def test_the_shares_of_every_pixel_sum_to_one(drawn):
    axis, _, _ = drawn
    total = np.zeros(axis.wanted.size)
    for index in range(len(axis.windows)):
        reach = axis.reach(index)
        total[reach.inside(axis.wanted)] += axis.weights(index, reach)
    np.testing.assert_allclose(total, 1, atol=1e-6)


@given(axes())
def test_no_window_is_relied_on_within_its_guard_of_a_cut(drawn):
    axis, limits, guard = drawn
    assert len({window.size for window in axis.windows}) == 1
    for index, window in enumerate(axis.windows):
        assert window.meet(limits) == window
        for part, depth in ((axis.core(index), guard), (axis.reach(index), guard / 2)):
            assert part.start - window.start >= depth or window.start == limits.start
            assert window.stop - part.stop >= depth or window.stop == limits.stop


@given(axes(), axes())
def test_a_layout_survives_json(rows, columns):
    layout = Layout(rows[0], columns[0])
    assert Layout.from_json(json.loads(json.dumps(layout.to_json()))) == layout
