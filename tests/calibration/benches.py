"""Small lifelike benches: two lines and 64 x 80 pixels, with every flaw of the demo's."""

from calibration.from_devices.procedure import calibrate_bench
from simulators.bench import DEMO_OPTICS, SimulatedBench
from tests.instrument.bench.files import write_bench

SHAPE = (64, 80)
LINES = {"wavelengths_nm": (470.0, 630.0), "power": (1.0, 1.0)}
ONE_LINE = {"wavelengths_nm": (532.0,), "power": (1.0,)}


def empty_bench(stated=LINES, **hidden):
    optics = DEMO_OPTICS.model_copy(update={"distance_mm": 2.0, **stated})
    bench = SimulatedBench(optics, SimulatedBench.Options(**{"camera_shape": SHAPE, **hidden}))
    bench.begin_calibration()
    return bench


def calibrated(bench):
    return calibrate_bench(bench.devices, bench.truth.stated, settle_ms=100)


def bench_file(folder, *, simulation=(), **changes):
    """The bench of `empty_bench()`, with its object in."""
    tables = {
        "calibration": "calibration.json",
        "source": {"wavelengths_nm": LINES["wavelengths_nm"]},
        "geometry": {"distance_mm": 2.0},
        "masks": {"count": 12},
        "simulation": {"ideal": False, "camera_shape": SHAPE, **dict(simulation)},
    }
    return write_bench(folder, **tables | changes)
