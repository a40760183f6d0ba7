import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from instrument.drivers.monitor_slm import MonitorSlm
from instrument.errors import DeviceError
from simulators.display import DummyDisplay
from tests.instrument.drivers import needs


@pytest.fixture
def desktop(start, require, monkeypatch):
    needs.display(require)

    def with_slm(shape):
        display = start(DummyDisplay(shape))
        monkeypatch.setenv("DISPLAY", display.name)
        monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
        return display

    return with_slm


def random_mask(shape, seed=0):
    return np.random.default_rng(seed).integers(256, size=shape, dtype=np.uint8)


def window_process():
    (child,) = (one for one in psutil.Process().children() if "sdl_window" in str(one.cmdline()))
    return child


@pytest.mark.parametrize("shape", [(1080, 1920), (77, 101)])
def test_each_mask_is_on_the_second_monitor_exactly_when_show_returns(desktop, drive, shape):
    display = desktop(shape)
    slm = drive(MonitorSlm, width=shape[1], height=shape[0])
    for seed in range(3):
        slm.show(random_mask(shape, seed), 0)
        assert np.array_equal(display.screenshot(), random_mask(shape, seed))


WATCHER = """
from PIL import ImageGrab
print(sorted({ImageGrab.grab(xdisplay="").getpixel((1200, 300))[0] for _ in range(60)}))
"""


def test_nothing_is_drawn_between_two_masks(desktop, drive):
    desktop((600, 800))
    slm = drive(MonitorSlm)
    masks = itertools.cycle([np.full((600, 800), level, np.uint8) for level in (100, 101)])
    slm.show(next(masks), 0)
    # In another process, since a screenshot would hold up this one's masks.
    with subprocess.Popen([sys.executable, "-c", WATCHER], stdout=subprocess.PIPE) as watcher:
        while watcher.poll() is None:
            slm.show(next(masks), 0)
        assert watcher.stdout.read().strip() == b"[100, 101]"


def test_the_window_repaints_itself_between_calls_and_outlives_ctrl_c(desktop, drive):
    display, slm = desktop((64, 80)), drive(MonitorSlm)
    mask = random_mask((64, 80))
    slm.show(mask, 0)
    window = window_process()
    window.send_signal(signal.SIGINT)
    window.suspend()
    subprocess.run(["xrefresh", "-white"], check=True)
    assert not np.array_equal(display.screenshot(), mask)
    window.resume()
    deadline = time.monotonic() + 10
    while not np.array_equal(display.screenshot(), mask):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    window.kill()
    with pytest.raises(DeviceError, match="window has ended"):
        slm.show(mask, 0)


def test_an_unplugged_slm_is_noticed_though_the_other_monitor_has_its_size(desktop, drive):
    display, slm = desktop((600, 800)), drive(MonitorSlm)
    display.unplug()
    with pytest.raises(DeviceError, match="monitors have changed"):
        for _ in range(200):  # until the window manager has moved the window
            slm.show(random_mask((600, 800)), 50)


def test_a_wrong_monitor_is_refused_and_the_right_ones_are_listed(desktop, drive, cli, monkeypatch):
    desktop((64, 80))
    with pytest.raises(DeviceError, match=r"no monitor 2; there are: 0 \(800 x 600\), 1 \(80 x 64"):
        drive(MonitorSlm, monitor=2)
    with pytest.raises(DeviceError, match="is 80 x 64, but the bench file expects 1920 x 64"):
        drive(MonitorSlm, width=1920)
    monkeypatch.delenv("GENICAM_GENTL64_PATH", raising=False)
    assert "monitor = 1  # 80 x 64" in cli("devices").out


@pytest.mark.parametrize("driver", ["offscreen", "dummy"])
def test_a_screen_that_nobody_can_see_is_refused(drive, monkeypatch, driver):
    if (driver, sys.platform) == ("offscreen", "win32"):
        pytest.skip("SDL is built without that driver for Windows")
    monkeypatch.setenv("SDL_VIDEODRIVER", driver)
    with pytest.raises(DeviceError, match=f'no desktop to draw on.*"{driver}"'):
        drive(MonitorSlm, monitor=0)
