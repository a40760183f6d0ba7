"""With a light of the user's own, whose closing switches nothing off."""

import io
import signal
from contextlib import suppress

import numpy as np
import pytest

from hsphr import HsphrError
from hsphr.bench.opening import open_bench
from instrument.capture import CaptureWriter, open_capture
from instrument.devices import CameraState, LightState
from tests.instrument.bench.files import write_bench


class Lamp:
    last = None

    def __init__(self, fault=""):
        self.on, self.fault, self.was_lit = False, fault, False
        Lamp.last = self

    def state(self):
        return LightState("lamp", self.on)

    def switch(self, on):
        if self.on and not on:
            if self.fault == "raises":
                raise OSError("the cable is out")
            if self.fault == "sticks":
                return
            if self.fault == "interrupted":
                signal.raise_signal(signal.SIGINT)
        self.on = on
        self.was_lit |= on

    def select(self, passband):
        pass

    def close(self):
        pass


class Webcam:
    def state(self):
        return CameraState("webcam", "1", (4, 6), 8)

    def grab(self):
        return np.zeros((4, 6), np.uint16)

    def set_exposure(self, exposure_ms):
        raise NotImplementedError

    def close(self):
        pass


def lamp_bench(folder, allow_emission=True, fault="", **changes):
    light = {"driver": f"{__name__}:Lamp", "allow_emission": allow_emission, "fault": fault}
    return write_bench(folder, light=light, **changes)


def fail():
    raise ZeroDivisionError


@pytest.mark.parametrize(
    ("stop", "raised"),
    [
        (fail, ZeroDivisionError),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt),
        (lambda: signal.raise_signal(signal.SIGTERM), SystemExit),
    ],
)
def test_the_light_ends_off_however_the_work_stops(tmp_path, stop, raised):
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(raised), open_bench(lamp_bench(tmp_path)) as opened:
        opened.devices.light.switch(True)
        stop()
    assert Lamp.last.was_lit and not Lamp.last.on
    assert signal.getsignal(signal.SIGTERM) == handler


def test_ctrl_c_while_switching_off_waits_until_it_is_off(tmp_path):
    bench = lamp_bench(tmp_path, fault="interrupted")
    with pytest.raises(KeyboardInterrupt), open_bench(bench) as opened:
        opened.devices.light.switch(True)
    assert not Lamp.last.on


@pytest.mark.parametrize("fault", ["raises", "sticks"])
def test_a_light_that_will_not_go_off_is_told_loudly_and_the_capture_is_kept(cli, tmp_path, fault):
    changes = {"camera": {"exposure_ms": 1}, "acquisition": {"darks": 0}}
    done = cli("acquire", lamp_bench(tmp_path, fault=fault, **changes), "-o", tmp_path / "c.zarr")
    assert done.code == 1
    assert "THE LIGHT MAY BE ON" in done.err
    assert open_capture(tmp_path / "c.zarr").complete


def test_the_warning_does_not_hide_the_error_that_came_first(tmp_path, capsys):
    bench = lamp_bench(tmp_path, fault="raises")
    with pytest.raises(ZeroDivisionError), open_bench(bench) as opened:
        opened.devices.light.switch(True)
        fail()
    assert "THE LIGHT MAY BE ON" in capsys.readouterr().err


def test_emission_starts_only_where_the_bench_file_allows_it(cli, tmp_path):
    bench = lamp_bench(tmp_path, allow_emission=False)
    with suppress(HsphrError), open_bench(bench) as opened:
        opened.devices.light.switch(True)
    assert not Lamp.last.was_lit
    assert "allow_emission = true" in cli("acquire", bench, "-o", tmp_path / "c.zarr").err
    assert "allow_emission = true" in cli("check", bench).out
    assert not Lamp.last.was_lit


def test_a_driver_beside_the_bench_file_is_found_and_its_failure_is_one_message(cli, tmp_path):
    (tmp_path / "our_lab_slm.py").write_text(
        "class Panel:\n"
        "    def state(self): raise KeyError('no board')\n"
        "    def show(self, grey, settle_ms): pass\n"
        "    def close(self): pass\n"
    )
    bench = write_bench(tmp_path, slm={"driver": "our_lab_slm:Panel"})
    failed = cli("acquire", bench, "-o", tmp_path / "c.zarr")
    assert "our_lab_slm:Panel.state failed: KeyError: 'no board'" in failed.err


def test_the_light_is_off_before_the_capture_counts_as_complete(cli, tmp_path, monkeypatch):
    lit, finish = [], CaptureWriter.finish
    monkeypatch.setattr(CaptureWriter, "finish", lambda w: lit.append(Lamp.last.on) or finish(w))
    bench = lamp_bench(tmp_path, camera={"exposure_ms": 1})
    assert (cli("acquire", bench, "-o", tmp_path / "c.zarr").code, lit) == (0, [False])


def test_an_operator_is_asked_to_put_out_only_a_light_that_was_asked_for(
    cli, tmp_path, monkeypatch
):
    by_hand = {"driver": "manual"}
    broken = write_bench(tmp_path, light=by_hand, camera={"driver": "genicam", "cti": "absent.cti"})
    failed = cli("acquire", broken, "-o", tmp_path / "c.zarr")
    assert failed.err.startswith("Error: camera (genicam)")
    monkeypatch.setattr("sys.stdin", io.StringIO("on\n"))
    with pytest.raises(HsphrError), open_bench(write_bench(tmp_path, light=by_hand)) as opened:
        opened.devices.light.switch(True)


@pytest.mark.parametrize(("typed", "code"), [("\n\n", 1), ("\nout\n", 0)])
def test_a_stray_enter_does_not_say_that_the_object_is_out(cli, tmp_path, monkeypatch, typed, code):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    camera = {"driver": f"{__name__}:Webcam"}
    bench = write_bench(tmp_path, camera=camera, acquisition={"reference": True})
    assert cli("acquire", bench, "-o", tmp_path / "c.zarr").code == code
    capture = open_capture(tmp_path / "c.zarr")
    assert (len(capture.finished_frames), capture.reference is None) == (5, bool(code))


def test_the_live_view_says_that_the_light_is_off_after_sigterm(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "hsphr.views.live.panel.Panel.run", lambda _: signal.raise_signal(signal.SIGTERM)
    )
    stopped = cli("live", lamp_bench(tmp_path, camera={"exposure_ms": 1}), "--no-browser")
    assert (stopped.code, Lamp.last.on) == (143, False)
    assert "The light is off" in stopped.err


def test_a_stop_while_the_source_is_opening_says_that_it_was_not_put_out(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(Lamp, "__init__", lambda *_, **__: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt), open_bench(lamp_bench(tmp_path)):
        pass
    assert "light may be on" in capsys.readouterr().err
