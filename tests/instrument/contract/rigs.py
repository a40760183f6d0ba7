"""Bench files that between them use the simulated devices and every built-in driver."""

import itertools
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from simulators.bench import SimulatedBench
from simulators.gentl import GentlCamera
from simulators.gentl.profiles import PROFILES
from simulators.slmpy_server import SlmpyServer
from simulators.superk import SuperK
from simulators.thorlabs import Fw102c, Sc10
from simulators.wired import wire
from tests.instrument.drivers import needs

SHAPE = (32, 40)
SIMULATED = 'driver = "simulated"'
FILTERS = "filters = [{slot = 2, centre_nm = 500, width_nm = 10}]"


@dataclass
class Workshop:
    running: ExitStack
    patch: Any
    require: Any

    def start(self, stand_in):
        needs.posix()
        return self.running.enter_context(stand_in)


class Operator:
    """Types every word in turn until one is taken."""

    def __init__(self):
        self._words = itertools.cycle(["on\n", "off\n", "done\n"])

    def isatty(self):
        return False

    def readline(self):
        return next(self._words)


def bench_text(camera=SIMULATED, slm=SIMULATED, light=SIMULATED):
    return f"""
[camera]
{camera}
pixel_pitch_um = 3.45
[slm]
{slm}
pixel_pitch_um = 8
phase_wavelength_nm = 633
settle_ms = 5
[light]
{light}
[source]
wavelengths_nm = [500, 600]
[geometry]
distance_mm = 1
[simulation]
ideal = true
tunable = true
camera_shape = {list(SHAPE)}
"""


def small_bench():
    options = SimulatedBench.Options(ideal=True, camera_shape=SHAPE, slm_shape=(64, 80))
    return SimulatedBench(options=options)


def tcp_table(server):
    return (
        f"driver = 'slmpy-tcp'\nhost = '127.0.0.1'\nport = {server.port}\n"
        "width = 80\nheight = 64\nlatency_ms = 0"
    )


def window_genicam_sc10(shop):
    needs.producer(shop.require)
    needs.display(shop.require)
    wired = shop.start(wire(small_bench()))
    shop.patch.setenv("DISPLAY", wired.display.name)
    shop.patch.setenv("SDL_VIDEODRIVER", "x11")
    return wired.rewire(bench_text())


def tcp_free_running_superk(shop):
    needs.producer(shop.require)
    bench, laser = small_bench(), shop.start(SuperK())
    server = shop.start(SlmpyServer((64, 80)))
    camera = GentlCamera(
        lambda exposure_ms: bench.render(server.shown, exposure_ms, laser.emitting),
        SHAPE,
        trigger=False,
        old_names=True,
        formats=("Mono12p",),
    )
    return bench_text(
        f"driver = 'genicam'\ncti = '{shop.start(camera).cti}'",
        tcp_table(server),
        f"driver = 'superk'\nport = '{laser.port}'\nallow_emission = true\n"
        "varia = {whole_nm = [480, 580], centres_nm = [500, 550]}",
    )


def viky_slmsuite_wheel(shop):
    needs.slmsuite(shop.require)
    return bench_text(
        f"driver = 'genicam'\ncti = '{needs.viky()}'\nserial = 1\n"
        "features = {AcquisitionFrameRate = 200}\nroi = {x = 0, y = 0, width = 160, height = 120}",
        "driver = 'slmsuite'\nmodel = 'SimulatedSLM'\narguments = {resolution = [80, 64]}",
        f"driver = 'fw102c'\nport = '{shop.start(Fw102c()).port}'\nallow_emission = true\n"
        f"open_slot = 1\nblank_slot = 6\n{FILTERS}",
    )


def slmpy_wheel_with_shutter(shop):
    needs.install_fake_slmpy(shop.patch)
    wheel, shutter = shop.start(Fw102c()), shop.start(Sc10())
    return bench_text(
        slm="driver = 'slmpy'\nlatency_ms = 0",
        light=f"driver = 'fw102c'\nport = '{wheel.port}'\nallow_emission = true\nopen_slot = 1\n"
        f"{FILTERS}\nsource = {{driver = 'sc10', port = '{shutter.port}'}}",
    )


def maker_tcp_sc10(profile, shop):
    needs.producer(shop.require)
    bench, shutter = small_bench(), shop.start(Sc10())
    server = shop.start(SlmpyServer((64, 80)))
    camera = GentlCamera(
        lambda exposure_ms: bench.render(server.shown, exposure_ms, shutter.emitting),
        SHAPE,
        profile=profile,
    )
    return bench_text(
        f"driver = 'genicam'\ncti = '{shop.start(camera).cti}'\nexposure_ms = 3",
        tcp_table(server),
        f"driver = 'sc10'\nport = '{shutter.port}'\nallow_emission = true",
    )


def micro_manager(shop):
    config, adapters = needs.micro_manager(shop.require)
    needs.micro_manager_slm(shop.patch)
    return bench_text(
        f"driver = 'micro-manager'\nconfig = '{config}'\nadapters = '{adapters}'\n"
        "properties = {OnCameraCCDXSize = 64, OnCameraCCDYSize = 48}",
        "driver = 'micro-manager'",
        "driver = 'micro-manager'\nallow_emission = true\nwheel = 'Excitation'\n"
        "open_position = 'Empty'\nfilters = [{position = 1, centre_nm = 480, width_nm = 10}]\n"
        "slot_ms = 0",
    )


def manual(shop):
    shop.patch.setattr("sys.stdin", Operator())
    return bench_text(light="driver = 'manual'\nfilters = [{centre_nm = 500, width_nm = 10}]")


RIGS = {
    "simulated": lambda shop: bench_text(),
    "window+genicam+sc10": window_genicam_sc10,
    "tcp+free-running+superk": tcp_free_running_superk,
    "viky+slmsuite+wheel": viky_slmsuite_wheel,
    "slmpy+wheel-with-shutter": slmpy_wheel_with_shutter,
    "manual": manual,
    "micro-manager": micro_manager,
    **{f"{name}+tcp+sc10": partial(maker_tcp_sc10, name) for name in PROFILES},
}
# In these the camera does not look at the light and the SLM.
WITHOUT_OPTICS = ("viky+slmsuite+wheel", "slmpy+wheel-with-shutter", "manual", "micro-manager")
