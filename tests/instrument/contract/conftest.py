"""Which benches the contract is held against: the rigs, or the one named with --bench."""

from contextlib import ExitStack

import pytest

from hsphr.benches import open_bench
from tests.instrument.contract.rigs import RIGS, Workshop


def pytest_addoption(parser):
    parser.addoption("--bench", metavar="BENCH.toml", help="hold these devices to the contract")


def pytest_generate_tests(metafunc):
    own = metafunc.config.getoption("--bench", None)
    metafunc.parametrize("opened", [own] if own else list(RIGS), indirect=True, scope="module")


@pytest.fixture(scope="module")
def opened(request, tmp_path_factory, require):
    with ExitStack() as running:
        if request.config.getoption("--bench", None):
            if hasattr(request.config, "workerinput"):
                pytest.fail("Run without -n: one process at a time can hold the devices.")
            path = request.param
        else:
            patch = running.enter_context(pytest.MonkeyPatch.context())
            path = tmp_path_factory.mktemp("rig") / "bench.toml"
            path.write_text(RIGS[request.param](Workshop(running, patch, require)), "utf-8")
        yield running.enter_context(open_bench(path))


@pytest.fixture
def camera(opened):
    return opened.devices.camera


@pytest.fixture
def slm(opened):
    return opened.devices.slm


@pytest.fixture
def light(opened):
    """For tests that switch the light on, which they do only where the bench file allows it."""
    table = opened.bench.light
    if not table.allow_emission and table.driver not in ("simulated", "manual"):
        pytest.skip("the bench file does not allow emission")
    yield opened.devices.light
    opened.devices.light.switch(False)
    opened.devices.light.select(None)
