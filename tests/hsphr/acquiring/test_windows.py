"""Windows' documented behaviour, from its stand-in."""

import errno
import os
import sys
import threading
import time
from pathlib import Path

import pytest

import hsphr
from hsphr.bench.opening import open_bench
from hsphr.files.outputs import PATH_ROOM, check_output
from instrument import emergency
from instrument.capture import open_capture
from instrument.stopping import uninterrupted
from instrument.win32 import endings, libraries
from simulators.windows_desktop import WindowsDesktop
from tests.hsphr.acquiring.test_light import Lamp, lamp_bench
from tests.instrument.bench.files import write_bench

ENDINGS = {"close_console": "console was closed", "end_session": "logging off"}
ENDINGS["go_to_sleep"] = "going to sleep"


@pytest.fixture
def desktop(monkeypatch):
    windows = WindowsDesktop()
    monkeypatch.setattr(libraries, "load", lambda: windows.libraries)
    return windows


@pytest.mark.parametrize(("event", "words"), ENDINGS.items())
def test_the_light_is_off_before_windows_goes_on(tmp_path, desktop, capsys, event, words):
    seen = []  # the light's state when Windows would end the process
    thread = threading.Thread(target=lambda: (getattr(desktop, event)(), seen.append(Lamp.last.on)))
    with pytest.raises(SystemExit), open_bench(lamp_bench(tmp_path)) as opened:
        opened.devices.light.switch(True)
        uninterrupted(thread.start)
        for _ in range(3000):
            time.sleep(0.01)
    thread.join()
    assert (Lamp.last.was_lit, seen) == (True, [False])
    assert words in capsys.readouterr().err


def test_windows_also_waits_for_the_devices_to_close(tmp_path, desktop, monkeypatch):
    """Closing a Micro-Manager configuration is what stops its other sources."""
    order = []
    monkeypatch.setattr(Lamp, "close", lambda _: (time.sleep(0.1), order.append("closed")))
    thread = threading.Thread(target=lambda: (desktop.close_console(), order.append("ended")))
    with pytest.raises(SystemExit), open_bench(lamp_bench(tmp_path)):
        uninterrupted(thread.start)
        for _ in range(3000):
            time.sleep(0.01)
    thread.join()
    assert order == ["closed", "ended"]


@pytest.mark.parametrize("event", ENDINGS)
def test_even_while_the_work_is_deaf_in_an_exposure(
    tmp_path, desktop, at_frame, monkeypatch, event
):
    """Outside the main thread no signal reaches the work, as none does in a vendor's library."""
    monkeypatch.setattr(emergency, "OWN_THREAD_S", 0.01)
    seen, failures = [], []

    def during_the_exposure(simulation):
        getattr(desktop, event)()
        seen.append(simulation.light.on)

    def acquire():
        with pytest.raises(hsphr.HsphrError) as stopped:
            hsphr.acquire(write_bench(tmp_path), tmp_path / "c.zarr", progress=False)
        failures.append(str(stopped.value))

    at_frame(tmp_path / "c.zarr", 2, during_the_exposure)
    thread = threading.Thread(target=acquire)
    thread.start()
    thread.join()
    assert seen == [False]
    assert ENDINGS[event] in failures[0] and "--resume" in failures[0]
    assert len(open_capture(tmp_path / "c.zarr").finished_frames) == 2  # not the one in the dark


def test_a_light_that_hangs_does_not_hold_windows_beyond_its_time(tmp_path, monkeypatch):
    monkeypatch.setattr(emergency, "OWN_THREAD_S", 0.01)
    released, stop = threading.Event(), []
    thread = threading.Thread(target=lambda: stop.append(emergency.EmergencyStop()))
    thread.start()
    thread.join()
    stop[0].light = Lamp()
    stop[0].light.switch = lambda on: released.wait()
    stop[0]("The console was closed", 0.05)
    assert not stop[0].light_is_out.is_set()
    released.set()


def test_ctrl_c_stays_pythons_and_a_closed_bench_is_left_alone(tmp_path, desktop):
    with open_bench(lamp_bench(tmp_path)) as opened:
        opened.devices.light.switch(True)
        assert [desktop.console_event(event) for event in (0, 1)] == [False, False]
        assert opened.devices.light.state().on
    Lamp.last.on = True  # by hand
    desktop.close_console()
    assert Lamp.last.on


def test_a_window_that_cannot_be_made_is_told(tmp_path, desktop, capsys):
    desktop.libraries.CreateWindowExW = lambda *arguments: None
    with endings.told_of_endings(print):
        assert "the light may stay on" in capsys.readouterr().err


@pytest.mark.parametrize("before", [0, 1])
def test_the_computer_and_its_displays_stay_awake_while_the_bench_is_open(
    tmp_path, desktop, before
):
    desktop.execution_state = before
    with pytest.raises(ZeroDivisionError), open_bench(write_bench(tmp_path)):
        assert desktop.execution_state == 0b11
        raise ZeroDivisionError
    assert desktop.execution_state == before


@pytest.mark.parametrize("enabled", [False, True])
def test_a_path_too_long_for_windows_is_refused_before_the_work(tmp_path, monkeypatch, enabled):
    windows = WindowsDesktop(long_paths=enabled)
    monkeypatch.setattr(libraries, "load", lambda: windows.libraries)
    path = tmp_path / "c".ljust(230 - len(str(tmp_path)), "c")
    if enabled:
        assert check_output(path, force=False, kind="capture") == path
    else:
        with pytest.raises(hsphr.HsphrError, match="LongPathsEnabled"):
            hsphr.acquire(write_bench(tmp_path), path)


def test_the_longest_path_that_is_let_through_can_be_written(tmp_path, desktop):
    folder = tmp_path / "d".ljust(259 - PATH_ROOM - len(str(tmp_path)) - len("//c.zarr"), "d")
    lengths, watching = [], [True]

    def on_event(event, arguments):
        if watching and event in ("open", "os.rename", "os.mkdir"):
            paths = map(str, arguments[:2])
            lengths.extend(len(path) for path in paths if path.startswith(str(folder) + os.sep))

    sys.addaudithook(on_event)
    bench = write_bench(tmp_path, acquisition={"reference": True}, camera={"exposure_ms": 1})
    for _ in range(2):
        hsphr.acquire(bench, folder / "c.zarr", masks=1, force=True, progress=False)
    result = hsphr.open_result(Path(__file__).parents[2] / "formats" / "result-1.zarr")
    hsphr.export(result, folder / "r.zarr")
    watching.clear()
    assert 259 - PATH_ROOM < max(lengths) <= 259


@pytest.mark.parametrize(
    "name",
    ["12:30.npz", "why?.npz", 'a"b/r.npz', "day 1./r.npz", "day /r.npz", "Aux.npz", "com1/r.npz"],
)
def test_a_name_that_windows_forbids_is_refused(tmp_path, desktop, name):
    with pytest.raises(hsphr.HsphrError, match="a Windows disk"):
        check_output(tmp_path / name, force=True)


@pytest.mark.parametrize("name", ["12.30.npz", "console.npz", "com10.npz", "a/../.r (1) #&.npz"])
def test_a_name_that_only_looks_so_is_not(tmp_path, desktop, name):
    assert check_output(tmp_path / name, force=False) == tmp_path / name


def test_each_command_refuses_such_a_name_before_its_work(cli, tmp_path, desktop, simulations):
    bench, formats = write_bench(tmp_path), Path(__file__).parents[2] / "formats"
    for *command, name in [
        ("acquire", bench, "-o", "12:30.zarr"),
        ("calibrate", bench, "-o", "12:30.json"),
        ("run", bench, "-o", "12:30"),
        ("run", bench, "--repeat", 2, "-o", "12:30"),
        ("reconstruct", formats / "capture-1.zarr", "-o", "12:30.npz"),
        ("export", formats / "result-1.zarr", "12:30.npz"),
        ("report", formats / "result-1.zarr", "-o", "12:30.html"),
        ("measure", formats / "result-1.zarr", "-o", "12:30.csv"),
        ("demo", "-o", "12:30"),
    ]:
        refused = cli(*command, tmp_path / name)
        assert (refused.code, refused.err.count("\n")) == (1, 1), refused.err
        assert "allows no ':'" in refused.err
    assert (list(tmp_path.iterdir()), simulations) == ([bench], [])


@pytest.mark.skipif(sys.platform == "win32", reason="this is about other systems")
def test_elsewhere_the_disk_decides(tmp_path, monkeypatch):
    def as_on_a_windows_share(path, **options):
        if ":" in path.name:
            raise OSError(errno.EINVAL, "Invalid argument")

    assert check_output(tmp_path / "12:30.npz", force=False)
    monkeypatch.setattr(Path, "touch", as_on_a_windows_share)
    with pytest.raises(hsphr.HsphrError, match="a Windows disk"):
        check_output(tmp_path / "12:30.npz", force=False)
    assert not any(tmp_path.iterdir())
