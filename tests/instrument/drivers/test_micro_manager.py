"""Against Micro-Manager's own compiled demo devices."""

import sys

import numpy as np
import pytest

from instrument.capture import open_capture
from instrument.devices import Passband
from instrument.drivers.micro_manager import core, light
from instrument.drivers.micro_manager.camera import MicroManagerCamera
from instrument.drivers.micro_manager.light import MicroManagerLight
from instrument.drivers.micro_manager.slm import MicroManagerSlm
from instrument.errors import DeviceError
from tests.instrument.bench.files import write_bench
from tests.instrument.drivers import needs

SMALL = {"OnCameraCCDXSize": 64, "OnCameraCCDYSize": 48}
STARTUP = "ConfigGroup,System,Startup"
WHEEL = {"wheel": "Excitation", "open_position": "Empty", "slot_ms": 0}


def test_acquire_takes_darks_behind_a_closed_shutter_and_leaves_it_closed(
    cli, demo, tmp_path, monkeypatch
):
    from pymmcore_plus import CMMCorePlus

    lit, closing = [], []

    class Spied(CMMCorePlus):
        def getImage(self):  # noqa: N802
            lit.append((self.getShutterOpen(), self.getAutoShutter()))
            return super().getImage()

        def unloadAllDevices(self):  # noqa: N802
            closing.append((self.getShutterOpen(), self.getAutoShutter()))
            super().unloadAllDevices()

    monkeypatch.setattr("pymmcore_plus.CMMCorePlus", Spied)
    options = demo(f"{STARTUP},White Light Shutter,State,1", f"{STARTUP},Camera,Binning,2")
    camera = {"driver": "micro-manager", "exposure_ms": 2, "properties": SMALL}
    bench = write_bench(
        tmp_path,
        camera=camera | options | {"config": "lab.cfg"},
        light={"driver": "micro-manager", "allow_emission": True},
    )
    done = cli("acquire", bench, "-o", tmp_path / "c.zarr")
    assert done.code == 0, done.err
    assert lit[:2] == [(False, False)] * 2 and set(lit[2:]) == {(True, False)}
    assert closing[-1] == (False, False)
    capture = open_capture(tmp_path / "c.zarr")
    assert (capture.complete, capture.frames.shape) == (True, (5, 48, 64))
    assert capture.description.camera_settings["Binning"] == "1"


def test_a_shutter_that_stays_open_is_told_loudly(cli, demo, tmp_path, monkeypatch):
    from pymmcore_plus import CMMCorePlus

    class Sticking(CMMCorePlus):
        def setShutterOpen(self, label, on):  # noqa: N802
            self.stuck = getattr(self, "stuck", False) or on
            super().setShutterOpen(label, self.stuck)

    monkeypatch.setattr("pymmcore_plus.CMMCorePlus", Sticking)
    monkeypatch.setattr(light, "FOLLOWING_S", 0.2)
    table = {"driver": "micro-manager", "allow_emission": True, **demo()}
    bench = write_bench(tmp_path, light=table, camera={"exposure_ms": 1})
    done = cli("acquire", bench, "-o", tmp_path / "c.zarr")
    assert (done.code, "THE LIGHT MAY BE ON" in done.err) == (1, True)


@pytest.mark.parametrize(("pixel_type", "bits"), [("8bit", 8), ("16bit", 12)])
def test_counts_are_the_cores_own(demo, drive, pixel_type, bits):
    properties = SMALL | {"PixelType": pixel_type, "BitDepth": bits}
    camera = drive(MicroManagerCamera, **demo(), properties=properties)
    frame = camera.grab()
    [loaded] = core._cores.values()
    np.testing.assert_array_equal(frame, loaded.getImage())
    assert (frame.dtype, frame.std() > 0, camera.state().bit_depth) == (np.uint16, True, bits)


def test_the_wheel_goes_by_label_or_number_and_is_read_back(demo, drive):
    filters = [{"position": "Chroma-HQ480", "centre_nm": 480, "width_nm": 10}]
    filters += [{"position": 3, "centre_nm": 620, "width_nm": 10}]
    source = drive(MicroManagerLight, **demo(), **WHEEL, filters=filters)
    [loaded] = core._cores.values()
    for passband, label in [(None, "Empty"), (Passband(620, 10), "Chroma-HQ620")]:
        source.select(passband)
        assert loaded.getStateLabel("Excitation") == label
    loaded.setState("Excitation", 1)
    assert source.state().selected == Passband(480, 10)
    loaded.setState("Excitation", 5)
    with pytest.raises(DeviceError, match="position 5"):
        source.state()


def test_the_slm_displays_each_level_on_its_own_pixel(demo, drive, monkeypatch):
    displayed = needs.micro_manager_slm(monkeypatch)
    mask = np.random.default_rng(0).integers(256, size=(64, 80), dtype=np.uint8)
    drive(MicroManagerSlm, **demo()).show(mask, 0)
    np.testing.assert_array_equal(displayed, [mask])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_configuration_opens_as_notepad_saves_it(demo, drive, encoding):
    options = demo("# 5 \N{MICRO SIGN}m", encoding=encoding, newline="\r\n")
    assert drive(MicroManagerLight, **options).state().on is False


@pytest.mark.parametrize(
    ("driver", "options", "message"),
    [
        (MicroManagerCamera, {"config": "absent.cfg"}, "no file .*absent.cfg"),
        (MicroManagerCamera, {"adapters": "absent"}, "no folder absent"),
        pytest.param(
            *(MicroManagerCamera, {"adapters": "."}, "cannot load .*DemoCamera.*API version"),
            marks=pytest.mark.skipif(sys.platform == "win32", reason="it finds those last loaded"),
        ),
        (MicroManagerCamera, {"device": "Z"}, 'no Camera device "Z".*one of: "Camera"'),
        (MicroManagerCamera, {"properties": {"PixelType": "32bitRGB"}}, "monochrome"),
        (MicroManagerCamera, {"properties": {"Binning": 3}}, "offers 1, 2, 4, 8"),
        (MicroManagerCamera, {"properties": {"Nonsense": 3}}, "no property Nonsense"),
        (MicroManagerSlm, {}, "has no SLM device"),
        (MicroManagerLight, {"open_position": 0}, "several State devices. Set `wheel`"),
        (MicroManagerLight, WHEEL | {"open_position": "Open"}, 'no position "Open".*Empty'),
    ],
)
def test_a_refusal_names_its_cause_and_frees_the_devices(demo, drive, driver, options, message):
    with pytest.raises(DeviceError, match=message):
        drive(driver, **demo() | options)
    assert not core._cores


@pytest.mark.parametrize("darks", [0, 4])
def test_a_picture_that_moves_by_itself_is_not_blamed_on_the_slm(cli, demo, tmp_path, darks):
    properties = {"OnCameraCCDXSize": 200, "OnCameraCCDYSize": 200}
    camera = {"driver": "micro-manager", "exposure_ms": 2, "properties": properties, **demo()}
    bench = write_bench(tmp_path, camera=camera, acquisition={"darks": darks})
    done = cli("acquire", bench, "-o", tmp_path / "c.zarr", "--masks", 12)
    assert (done.code, "sent again" in done.err) == (0, False)
