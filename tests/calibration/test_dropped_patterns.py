"""An SLM that reports success and keeps its last image."""

import itertools

import numpy as np
import pytest

from calibration.errors import CalibrationError
from calibration.from_devices.design import Design
from calibration.from_devices.recorder import Recorder
from instrument.masks import flat_grey
from tests.calibration.benches import ONE_LINE, calibrated, empty_bench
from tests.calibration.test_measuring import assert_accurate


def dropping(bench, numbers):
    """Those images, counted from 0, never reach the panel. Returns all that were sent."""
    show, sent = bench.slm.show, []

    def show_or_drop(grey, settle_ms):
        sent.append(grey)
        if len(sent) - 1 not in numbers:
            show(grey, settle_ms)

    bench.slm.show = show_or_drop
    return sent


def patterns_for(bench):
    design = Design(bench.truth.stated, bench.slm.state())
    weak = [design.pattern(number, design.weak) for number in (1, 2)]
    return [flat_grey(0.5, bench.slm.state()), design.pattern(0), *weak, design.mask_like(3)]


@pytest.mark.parametrize("dropped", [(), (0,), (1,), (2,), (3,), (4, 6), (5,)], ids=str)
def test_each_frame_is_of_its_own_pattern(dropped):
    bench = empty_bench()
    patterns, sent = patterns_for(bench), dropping(bench, dropped)
    recorder = Recorder(bench.devices, 100)
    averages = itertools.cycle([16, 1, 4])
    frames = [recorder.raw(grey, next(averages)).ravel() for grey in patterns]
    expected = [bench.render(grey, 10).ravel().astype(float) for grey in patterns]
    nearest = [np.argmin([np.std(frame - other) for other in expected]) for frame in frames]
    assert nearest == [0, 1, 2, 3, 4]
    assert len(sent) <= 1 + len(patterns) + 2 * len(dropped)


def test_an_slm_that_freezes_is_named():
    bench = empty_bench()
    dropping(bench, range(2, 99))
    recorder = Recorder(bench.devices, 100)
    with pytest.raises(CalibrationError, match="stopped changing"):
        for grey in patterns_for(bench):
            recorder.raw(grey)


@pytest.mark.slow
def test_a_calibration_is_as_good_with_every_fifth_image_dropped():
    bench = empty_bench(ONE_LINE)
    dropping(bench, range(4, 999, 5))
    assert_accurate(calibrated(bench), bench)
