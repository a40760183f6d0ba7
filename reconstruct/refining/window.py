"""The part of the field that refinement looks at."""

from reconstruct.problem import Problem
from reconstruct.tiling.layout import Span
from reconstruct.tiling.windows import sub_problem

WINDOW_PX = 256  # or twice the light's spread, if that is more


def refined_window(problem: Problem) -> Problem:
    side = max(WINDOW_PX, 2 * problem.spread_px)
    spans = [Span(max(n - side, 0) // 2, min((n + side) // 2, n)) for n in problem.frame_shape]
    return sub_problem(problem, *spans)
