"""python -m benchmarks.live_day [day] [objective] [stops] [--screens FOLDER] [--picture FILE]

`day` goes through a whole day on the simulated bench in headless Chromium. Its --picture is
docs/pictures/live.png.
`objective` weighs cells behind a 20x objective in the same way.
`stops` measures how long each stage can take to notice the Stop button.
"""

import argparse
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, redirect_stderr
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

import hsphr
from hsphr.bench.runs import run_bench
from hsphr.views.report.page import write_report
from instrument.bench.template import simulated_bench_text
from instrument.observing import observed_by
from simulators.bench import DEMO_OPTICS

PATIENCE_MS = 900_000
SIZE = {"width": 1280, "height": 760}
BENCH = simulated_bench_text(DEMO_OPTICS, ideal=False)
# The command, with a cable to the camera that is out while a file of that name exists.
WITH_A_LOOSE_CABLE = """
import os
from hsphr.cli import main
from instrument.errors import DeviceError
from simulators.virtual.devices import SimulatedCamera

def grab(camera, grab=SimulatedCamera.grab):
    if os.path.exists("unplugged"):
        raise DeviceError("The camera does not answer. Check its cable and its power.")
    return grab(camera)

SimulatedCamera.grab = grab
main()
"""


@contextmanager
def live_server(folder):
    command = [sys.executable, "-c", WITH_A_LOOSE_CABLE, "live", "bench.toml", "--no-browser"]
    environment = os.environ | {"PYTHONPATH": str(Path(hsphr.__file__).parent.parent)}
    with (folder / "terminal.txt").open("a") as terminal:
        streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": terminal}
        server = subprocess.Popen(command, cwd=folder, env=environment, text=True, **streams)
    try:
        yield server.stdout.readline().strip()
        assert server.wait(60) == 0
    except BaseException:
        print((folder / "terminal.txt").read_text()[-3000:], file=sys.stderr)
        raise
    finally:
        server.kill()


class Day:
    def __init__(self, browser, folder, screens):
        self.context = browser.new_context(viewport=SIZE, locale="en-GB")
        self.context.set_default_timeout(PATIENCE_MS)
        self.folder, self.screens, self.seen, self.errors = folder, screens, 0, []
        self.context.on("weberror", lambda error: self.errors.append(error.error))

    def open(self, url):
        self.page = self.context.new_page()
        self.page.goto(url)

    def look(self, name, page=None):
        self.seen += 1
        if page is None:
            text = self.page.inner_text("body")
            assert not re.search(r"--[a-z]|Traceback|`|undefined|NaN", text), text
            assert str(self.folder) not in text, text
        if self.screens:
            (page or self.page).screenshot(path=self.screens / f"{self.seen:02}-{name}.png")
        print(name, flush=True)

    def sees(self, selector, text):
        expect(self.page.locator(selector).first).to_contain_text(text)

    def catches(self, selector, text):
        """What passes in a second on an idle machine, which `expect` looks too seldom for."""
        while not (self.page.is_visible(selector) and text in self.page.inner_text(selector)):
            assert not self.page.is_visible("#concluded"), f"It ended without showing {text}."
            self.page.wait_for_timeout(40)

    def begin(self, selector):
        self.page.locator(selector).first.click()
        expect(self.page.locator("#activity")).to_have_class("running")

    def ends(self, level, words, name):
        expect(self.page.locator("#concluded")).to_be_visible()
        expect(self.page.locator("#activity")).to_have_class(re.compile(level), timeout=1000)
        self.sees("#verdict", words)
        self.sees("#light", "Light off")
        self.page.wait_for_timeout(1500)
        self.look(name)

    def follow(self, selector, name):
        with self.context.expect_page() as opened:
            self.page.locator(selector).first.click()
        opened.value.wait_for_load_state()
        opened.value.wait_for_timeout(1500)
        self.look(name, opened.value)
        opened.value.close()

    def measure(self, sample, notes=""):
        self.page.fill("#sample", sample)
        self.page.fill("#notes", notes)
        self.begin("#measure")

    def align(self):
        self.sees("#overlay", "light is off")
        self.look("morning")
        self.page.click("#light-on")
        self.sees("#light", "Light ON")
        self.page.click("#auto")
        self.page.click("#snapshot")
        self.sees("#saved", "01.tif")
        self.page.click("#save-exposure")
        self.sees("#stated-exposure", "ms, as the bench file says")
        self.look("aligned")
        self.page.click("#save-auto")
        self.sees("#stated-exposure", "their own")
        assert (self.folder / "bench.toml").read_text() == BENCH
        self.begin("#check")
        self.ends("warning", "is fit to measure", "checked")

    def calibrate(self):
        (self.folder / "bench.toml").write_text(BENCH + "object_left_in = true\n")
        self.begin("#calibrate")
        self.sees("#question", "Take the object out")
        self.look("asked")
        self.page.click("#confirm")
        self.ends("failed", "still in the beam", "calibration-refused")
        self.follow("#next a", "why-it-was-refused")
        assert not (self.folder / "calibration.json").exists()
        (self.folder / "bench.toml").write_text(BENCH)
        self.begin("#calibrate")
        self.page.click("#confirm")
        self.catches("#stage", "Fitting")
        self.look("calibrating")
        self.ends("ok|warning", "is calibrated", "calibrated")
        self.sees("#calibration", "today")
        self.follow("#next a", "calibration-report")

    def measure_slides(self, url):
        self.measure("Cheek cells", "Slide 1, methylene blue")
        self.catches("#rough", "Rough")
        self.look("rough-picture")
        self.ends("ok|warning", "finished", "measured")
        self.follow("#next a", "report")

        self.measure("Onion skin", "Slide 2")
        self.catches("#stage", "Frames")
        self.page.click("#halt")
        self.ends("stopped", "Go on", "stopped")
        self.begin("#next .go-on")
        self.page.close()  # and the measurement goes on
        time.sleep(5)
        self.open(url)
        self.ends("ok|warning", "finished", "gone-on")

        self.measure("Blood smear", "Slide 3, Giemsa")
        self.catches("#stage", "Frames")
        (self.folder / "unplugged").touch()
        self.sees("#disconnected", "does not answer")
        self.ends("failed", "Go on", "camera-lost")
        (self.folder / "unplugged").unlink()
        self.page.click("#reconnect")
        self.sees("#overlay", "light is off")

    def after_a_restart(self):
        expect(self.page.locator("#entries li")).to_have_count(5)
        self.look("restarted")
        self.page.fill("#sample", "Blood smear")
        self.page.fill("#notes", "Slide 3, Giemsa")
        self.begin("#entries .go-on")
        self.catches("#rough", "Rough")
        picture = self.page.screenshot()
        self.ends("ok|warning", "finished", "evening")
        return picture

    def weigh_cells(self):
        self.sees("#overlay", "light is off")
        self.look("morning")
        self.page.click("#light-on")
        self.page.select_option("#pattern", "measurement mask")
        self.sees("#light", "Light ON")
        expect(self.page.locator("#sharpness")).to_have_text(re.compile("[1-9]"))
        self.look("lit")
        self.begin("#check")
        self.ends("ok|warning", "is fit to measure", "checked")
        self.begin("#calibrate")
        self.page.click("#confirm")
        self.ends("ok|warning", "is calibrated", "calibrated")
        assert "does not name" not in (self.folder / "terminal.txt").read_text()
        self.measure("HeLa", "20x, in medium")
        self.ends("ok", "finished", "measured")
        expect(self.page.locator("#result")).to_be_visible()
        self.follow("#next a", "report")
        self.page.click("#dismiss")
        expect(self.page.locator("#view")).to_be_visible()

    def quit(self):
        self.page.click("#stop")
        self.sees("#fault", "Stopped")
        self.look("quit")
        assert not self.errors, self.errors


@contextmanager
def a_day(folder, bench, screens):
    (folder / "bench.toml").write_text(bench)
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        program = os.environ.get("HSPHR_TEST_BROWSER") or shutil.which("chromium")
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield Day(browser, folder, screens)


def weigh_cells(folder, arguments):
    bench = simulated_bench_text(DEMO_OPTICS, ideal=False, everyday=True, objective=(20, 0.4))
    bench = bench.replace("[128, 128]", "[224, 288]")
    with a_day(folder, bench, arguments.screens) as day, live_server(folder) as url:
        day.open(url)
        day.weigh_cells()
        day.quit()


def go_through_a_day(folder, arguments):
    with a_day(folder, BENCH, arguments.screens) as day:
        with live_server(folder) as url:
            day.open(url)
            day.align()
            day.calibrate()
            day.measure_slides(url)
            day.quit()
        with live_server(folder) as url:
            day.open(url)
            picture = day.after_a_restart()
            day.quit()
    if arguments.picture:
        image = Image.open(io.BytesIO(picture)).convert("RGB")
        image.quantize(128, Image.Quantize.MAXCOVERAGE).save(arguments.picture, optimize=True)


class Stopwatch:
    """An observer who never stops the work, and notes the longest wait to be asked."""

    def __init__(self):
        self.longest, self._stage, self._lit = {}, "Starting", False
        self._since, self._stage_then, self._was_lit = time.process_time(), self._stage, False

    @property
    def wants_stop(self):
        now, key = time.process_time(), (self._stage_then, self._was_lit)
        self.longest[key] = max(self.longest.get(key, 0), now - self._since)
        self._since, self._stage_then, self._was_lit = now, self._stage, self._lit
        return False

    def see_progress(self, stage, done, total):
        self._stage = stage.rpartition(": ")[2]

    def see_light(self, on):
        self._lit = on is not False
        self._was_lit |= self._lit

    def hear(self, message):
        pass


def measure_stops(folder, arguments):
    bench = folder / "bench.toml"
    bench.write_text(BENCH.replace("[128, 128]", f"[{arguments.side}, {arguments.side}]"))
    for name, work in {
        "calibrate": lambda: hsphr.calibrate(bench),
        "check": lambda: hsphr.check(bench),
        "measure": lambda: run_bench(bench, folder / "run", write_report),
    }.items():
        with observed_by(watch := Stopwatch()), redirect_stderr(io.StringIO()):
            work()
        assert not watch.wants_stop
        for (stage, lit), seconds in watch.longest.items():
            print(f"{name:10}{stage:40}light {'on ' if lit else 'off'} {seconds:6.2f} CPU s")


def main():
    parts = {"day": go_through_a_day, "objective": weigh_cells, "stops": measure_stops}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--screens", type=Path, help="a folder for a picture of each screen")
    parser.add_argument("--picture", type=Path, help="for the README")
    parser.add_argument("--side", type=int, default=512, help="of the frames, for `stops`")
    arguments = parser.parse_args()
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), arguments)


if __name__ == "__main__":
    main()
