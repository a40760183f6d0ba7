import sys
from collections import Counter
from importlib.util import find_spec

import pytest

from simulators.gentl.library import compiler

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fault runs need Linux")


@pytest.fixture
def runs(require):
    require(compiler() and find_spec("harvesters"), "a C compiler and harvesters")
    from benchmarks.fault_runs import in_processes, in_virtual_time, run

    return run.MASKS, in_processes.ProcessRun, in_virtual_time.VirtualRun


@pytest.mark.parametrize(
    ("seed", "blow"), list(enumerate(["kill", "sigterm", "ctrl-c", "light out", "console closed"]))
)
@pytest.mark.slow
def test_faults_below_the_real_drivers_lose_and_mislabel_nothing(runs, seed, blow):
    masks, in_processes, _ = runs
    outcome = in_processes(seed).until_complete(blow)
    assert outcome.violations == []
    assert outcome.counts["frames checked"] == masks


@pytest.mark.slow
def test_nor_do_they_with_any_makers_camera(runs):
    masks, _, in_virtual_time = runs
    outcomes = [in_virtual_time(seed).until_complete() for seed in range(18)]
    assert [violation for outcome in outcomes for violation in outcome.violations] == []
    assert sum((outcome.counts for outcome in outcomes), Counter())["frames checked"] == 18 * masks
    assert in_virtual_time(0).until_complete() == outcomes[0]


@pytest.mark.parametrize(
    ("guard", "blow", "violation"),
    [
        ("instrument.acquisition.mask_watch.MaskWatch._has_changed", "slm frozen", "not its mask"),
        ("instrument.opening.switch_off", "ctrl-c", "left on unannounced"),
    ],
)
def test_the_runs_notice_a_guard_that_is_taken_away(runs, monkeypatch, guard, blow, violation):
    monkeypatch.setattr(guard, lambda *_: True)
    outcomes = (runs[2](seed).until_complete(blow) for seed in range(20))
    assert any(violation in " ".join(outcome.violations) for outcome in outcomes)
