"""What real configurations and adapters do, played by the demo devices or a core in between."""

import logging
import math
import tempfile
from contextlib import closing
from logging.handlers import RotatingFileHandler
from pathlib import Path

import numpy as np
import pytest

from instrument.devices import Passband
from instrument.drivers.micro_manager import core, light
from instrument.drivers.micro_manager.camera import MicroManagerCamera
from instrument.drivers.micro_manager.light import MicroManagerLight
from instrument.drivers.micro_manager.slm import MicroManagerSlm
from instrument.errors import DeviceError
from instrument.win32 import libraries
from tests.instrument.drivers.test_micro_manager import SMALL, STARTUP, WHEEL

SHUTDOWN = "ConfigGroup,System,Shutdown"
# The demo's shutter starts in either state.
LASER_ON = f"{STARTUP},LED,Label,635nm\n{STARTUP},White Light Shutter,State,0"
LASER = (LASER_ON, f"{SHUTDOWN},LED,Label,Closed")
NOISE = SMALL | {"Mode": "Noise"}
MICRONS = "5 \N{MICRO SIGN}m"


@pytest.fixture
def adapt(demo, monkeypatch):
    """`adapt(snapImage=...)`: those methods replace the core's, and get its own as an argument."""
    import pymmcore_plus

    def replace(**methods):
        base = pymmcore_plus.CMMCorePlus

        def bound(name):
            return lambda self, *given: methods[name](
                self, lambda *passed: getattr(base, name)(self, *passed), *given
            )

        adapted = type("Adapted", (base,), {name: bound(name) for name in methods})
        monkeypatch.setattr(pymmcore_plus, "CMMCorePlus", adapted)

    return replace


@pytest.fixture
def left_as(adapt):
    """The laser and the shutter, each time that they were unloaded."""
    states = []

    def unload(self, own):
        if "LED" in self.getLoadedDevices():
            states.append((self.getStateLabel("LED"), self.getShutterOpen("White Light Shutter")))
        own()

    adapt(unloadAllDevices=unload)
    return states


def with_device(options, line):
    config = Path(options["config"])
    config.write_text(config.read_text().replace("Device,Z,", f"{line}\nDevice,Z,"))
    return options


def test_the_last_device_to_close_applies_the_shutdown_preset(demo, drive, left_as, capsys):
    options = demo(*LASER, f"{SHUTDOWN},White Light Shutter,State,1")
    source, camera = drive(MicroManagerLight, **options), drive(MicroManagerCamera, **options)
    [loaded] = core._cores.values()
    source.close()
    assert loaded.getStateLabel("LED") == "635nm"
    camera.close()
    assert (left_as, capsys.readouterr().err) == ([("Closed", False)], "")


@pytest.mark.parametrize(
    ("line", "options"), [(f"{STARTUP},Camera,Binning,3", {}), ("", {"device": "Z"})]
)
def test_so_does_an_opening_that_fails(demo, drive, left_as, line, options):
    with pytest.raises(DeviceError):
        drive(MicroManagerCamera, **demo(*LASER, line), **options)
    assert left_as == [("Closed", False)]


def test_a_shutdown_preset_that_fails_is_told_loudly(demo, drive, left_as, capsys):
    drive(MicroManagerCamera, **demo(LASER_ON, f"{SHUTDOWN},LED,Label,Absent")).close()
    assert left_as == [("635nm", False)]
    assert "THE LIGHT MAY BE ON" in capsys.readouterr().err


@pytest.mark.parametrize("step_ms", [0.0326, 0.0073, 0.0101, 0.5])
def test_an_exposure_that_was_read_back_can_be_set_again(demo, drive, adapt, step_ms):
    adapt(getExposure=lambda self, _: self.exposure_ms)
    adapt(setExposure=lambda self, _, ms: setattr(self, "exposure_ms", _as_andor(ms, step_ms)))
    camera = drive(MicroManagerCamera, **demo())
    found = [camera.set_exposure(asked) for asked in np.geomspace(0.001, 50, 200)]
    assert min(found) > 0
    assert [camera.set_exposure(exposure_ms) for exposure_ms in found] == found


def _as_andor(exposure_ms, step_ms):
    return round(math.ceil(float(f"{exposure_ms:.2f}") / step_ms) * step_ms, 4)


def test_a_snap_that_gives_the_last_frame_is_taken_again(demo, drive, adapt):
    failing = []
    adapt(snapImage=lambda _, own: failing.pop() if failing else own())
    camera = drive(MicroManagerCamera, **demo(), properties=NOISE)
    first = camera.grab()
    failing += [True] * 3
    assert (camera.grab() != first).mean() > 0.5
    assert camera.state().retried_frames == 3
    failing += [True] * 4
    with pytest.raises(DeviceError, match="last frame again"):
        camera.grab()


def test_an_image_processor_does_not_touch_the_frames(demo, drive):
    def noise(options):
        camera = drive(MicroManagerCamera, **options, properties=NOISE)
        with closing(camera):
            return camera.grab().std()

    plain = noise(demo())
    options = demo("Property,Core,ImageProcessor,Median")
    filtered = noise(with_device(options, "Device,Median,DemoCamera,MedianFilter"))
    assert filtered == pytest.approx(plain, rel=0.1)


@pytest.mark.parametrize(("delay", "waits_s"), [("", [10, 4, 0]), ("Delay,Excitation,1", [0] * 3)])
def test_a_wheel_that_cannot_tell_when_it_arrives_is_waited_for(
    demo, drive, monkeypatch, delay, waits_s
):
    waited = []
    monkeypatch.setattr(light, "wait_unless_stopped", waited.append)
    filters = [{"position": 1, "centre_nm": 480, "width_nm": 10}]  # two slots from 9, of ten
    source = drive(MicroManagerLight, **demo(delay), **WHEEL | {"slot_ms": None}, filters=filters)
    for _ in range(2):
        source.select(Passband(480, 10))
    assert waited == waits_s


def test_a_display_is_taken_over_only_as_the_benchs_slm(demo, drive, adapt):
    asked = []
    options = demo("Property,Core,SLM,Panel", f"{STARTUP},Panel,Inversion,On")
    with_device(options, "Device,Panel,GenericSLM,GenericSLM")
    adapt(
        loadDevice=lambda _, own, *given: asked.append(given),
        initializeDevice=lambda _, own, label: asked.append(label),
        setProperty=lambda _, own, *given: asked.append(given) if "SLM" in given else own(*given),
    )
    drive(MicroManagerCamera, **options)
    [loaded] = core._cores.values()
    assert (asked, "Panel" in loaded.getLoadedDevices()) == ([], False)
    with pytest.raises(DeviceError, match="no SLM"):  # since the calls went nowhere
        drive(MicroManagerSlm, **options)
    assert asked == [("Panel", "GenericSLM", "GenericSLM"), "Panel", ("Core", "SLM", "Panel")]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_labels_are_named_as_they_read(demo, drive, encoding):
    options = demo(f"Label,Excitation,4,{MICRONS}", f"{STARTUP},Excitation,Label,{MICRONS}")
    config, wheel = Path(options["config"]), "R\N{LATIN SMALL LETTER A WITH DIAERESIS}dchen"
    config.write_text(config.read_text("utf-8").replace("Excitation", wheel), encoding)
    drive(MicroManagerLight, **options, wheel=wheel, open_position=MICRONS, slot_ms=0)
    [loaded] = core._cores.values()
    assert loaded.getState(wheel) == 4


def test_an_adapters_own_words_in_a_code_page_are_legible(demo, drive, adapt):
    adapt(getDeviceName=lambda *_: "5 \udcb5m", hasProperty=lambda *_: False)
    assert drive(MicroManagerCamera, **demo()).state().model == MICRONS


def test_on_windows_the_core_gets_a_path_in_ascii(demo, drive, adapt, tmp_path, monkeypatch):
    home, paths = tmp_path / "J\N{LATIN SMALL LETTER U WITH DIAERESIS}rgen", []
    home.mkdir()
    options = demo()
    options["config"] = Path(options["config"]).rename(home / "d.cfg")
    monkeypatch.setattr(libraries, "load", lambda: True)
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    monkeypatch.setenv("PUBLIC", str(tmp_path))
    log = RotatingFileHandler(home / "log.txt", delay=True)
    monkeypatch.setattr(logging.getLogger("pymmcore-plus"), "handlers", [log])
    adapt(setPrimaryLogFile=lambda _, own, path: paths.append(Path(path)))
    adapt(loadSystemConfiguration=lambda _, own, path: (paths.append(path), own(path)))
    drive(MicroManagerCamera, **options)
    assert [(path.parent.parent, path.exists()) for path in paths] == [(tmp_path, False)]
