import subprocess
import sys
import tomllib

import pytest

from tests.instrument.drivers import needs


@pytest.fixture(autouse=True)
def bare_machine(monkeypatch):
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


def test_cameras_are_listed_as_lines_of_a_bench_file(cli):
    cti = needs.viky()
    finished = cli("devices", "--cti", cti)
    lines = finished.out.splitlines()
    assert finished.code == 0
    assert tomllib.loads(lines[1]) == {"cti": cti.resolve().as_posix()}
    assert [tomllib.loads(line)["serial"] for line in lines[2:5]] == ["0", "1", "2"]


def test_what_cannot_be_listed_is_explained_and_is_no_failure(cli):
    finished = cli("devices")
    assert finished.code == 0
    for text in ("GENICAM_GENTL64_PATH", "no desktop", "Serial ports"):
        assert text in finished.out


@pytest.mark.parametrize("name", ["missing.cti", "text.cti"])
def test_a_named_producer_that_does_not_work_is_an_error(cli, tmp_path, name):
    pytest.importorskip("harvesters")
    (tmp_path / "text.cti").write_text("not a library")
    finished = cli("devices", "--cti", tmp_path / name)
    assert (finished.code, finished.out) == (1, "")
    assert name in finished.err


def test_drivers_import_where_their_libraries_are_missing():
    program = """
import importlib, sys
sys.modules.update(dict.fromkeys(["harvesters", "genicam", "pygame", "slmsuite", "pymmcore_plus"]))
from instrument.drivers import BUILT_IN
from instrument.drivers.genicam.camera import GenicamCamera
from instrument.errors import DeviceError
for place in [place for kind in BUILT_IN.values() for place in kind.values()]:
    module, name = place.split(":")
    assert getattr(importlib.import_module(module), name).Options.model_config["frozen"]
try:
    GenicamCamera(GenicamCamera.Options(cti=sys.executable))
except DeviceError as error:
    print(error)
"""
    assert "need harvesters" in subprocess.check_output([sys.executable, "-c", program], text=True)
