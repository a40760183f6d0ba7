from dataclasses import replace

import numpy as np
import pytest

from benchmarks.resolution import Bench, record, shown_resolution_um, true_error
from reconstruct.analysis.resolution import described_curve
from reconstruct.methods import solve
from reconstruct.settings import Settings

SMALL = Bench(1.5, lines_nm=(550,), masks=8, sensor_px=64, finest_px=0.8, groups=5)
BENCHES = {
    "pixel": SMALL,
    "aperture": replace(SMALL, distance_mm=2.5, aperture=0.03, finest_px=1.2),
    "upsampled": replace(SMALL, distance_mm=1.0, masks=16, upsample=2, finest_px=0.48),
}


@pytest.mark.parametrize(
    ("name", "limits_um"), [("pixel", (3.4, 4)), ("aperture", (5, 8)), ("upsampled", (1.9, 2.6))]
)
def test_the_stated_resolution_and_error_are_those_of_a_bar_target(name, limits_um):
    bench = BENCHES[name]
    solution = solve(problem := record(bench), Settings(), threads=1)
    chosen, shown = solution.fit.chosen, shown_resolution_um(bench, solution.field)
    assert limits_um[0] < shown < limits_um[1]
    assert chosen["resolution_um"] == pytest.approx(shown, rel=0.2)
    curve = chosen["contrast_transfer"]
    at_limit = np.interp(chosen["resolution_um"], curve["half_period_um"], curve["contrast"])
    assert at_limit == pytest.approx(0.5, abs=0.01)
    assert 1 / 1.5 < chosen["expected_error"] / true_error(bench, problem, solution.field) < 1.5


def test_a_result_that_keeps_half_of_no_bars_states_the_widest_that_were_judged():
    assert described_curve(np.array([1.0, 2, 4]), np.array([0, 0.1, 0.3]))["resolution_um"] == 4
