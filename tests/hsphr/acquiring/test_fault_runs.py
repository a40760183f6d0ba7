import sys
from importlib.util import find_spec

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the fault runs need Linux")


@pytest.mark.parametrize(
    ("seed", "blow"), list(enumerate(["kill", "sigterm", "ctrl-c", "light out", "camera out"]))
)
def test_faults_below_the_real_drivers_lose_and_mislabel_nothing(require, seed, blow):
    from simulators.gentl.library import compiler

    require(compiler() and find_spec("harvesters"), "a C compiler and harvesters")
    from benchmarks.fault_runs import MASKS, fault_run

    outcome = fault_run(seed, blow)
    assert outcome.violations == []
    assert outcome.counts["frames checked"] == MASKS
