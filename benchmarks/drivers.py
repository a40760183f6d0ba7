"""`hsphr run` through the real drivers together, and what each driver costs.

python -m benchmarks.drivers [--size 128] [--masks 20]
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

from hsphr import open_result
from hsphr.bench.runs import run_bench
from hsphr.views.report.page import write_report
from instrument.bench.template import simulated_bench_text
from instrument.drivers.genicam import pixel_formats
from instrument.drivers.monitor_slm import MonitorSlm
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.display import DummyDisplay
from simulators.scoring import field_errors
from simulators.wired import wire

SENSOR, PANEL = (2048, 2448), (1080, 1920)
RIM_PX = 16


def run_error(bench_text: str, bench: SimulatedBench, masks: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bench.toml"
        path.write_text(bench_text, encoding="utf-8")
        result = open_result(run_bench(path, Path(folder) / "out", write_report, masks=masks)[1])
        truth = bench.true_field(result.wavelengths_nm)
        return float(field_errors(np.asarray(result.field), truth, RIM_PX).mean())


def compare_runs(size: int, masks: int) -> None:
    bench = SimulatedBench(options=SimulatedBench.Options(ideal=True, camera_shape=(size, size)))
    text = simulated_bench_text(DEMO_OPTICS).replace("[128, 128]", f"[{size}, {size}]")
    text = text.replace("reference = true", "reference = false")
    truth = bench.true_field(DEMO_OPTICS.wavelengths_nm)
    print(f"a flat field: error {field_errors(np.ones_like(truth), truth, RIM_PX).mean():.4f}")
    print(f"simulated devices: error {run_error(text, bench, masks):.4f}")
    with wire(bench) as wired:
        os.environ["DISPLAY"] = wired.display.name
        print(f"real drivers: error {run_error(wired.rewire(text), bench, masks):.4f}")


def best_ms(work: Callable[[], object]) -> float:
    durations = []
    for _ in range(21):
        started = time.perf_counter()
        work()
        durations.append(time.perf_counter() - started)
    return 1000 * min(durations)


def time_drivers() -> None:
    random = np.random.default_rng(0)
    copy_ms = best_ms(np.ones(SENSOR, np.uint16).copy)

    def report(what: str, work: Callable[[], object]) -> None:
        duration_ms = best_ms(work)
        print(f"{what}: {duration_ms:.1f} ms, {duration_ms / copy_ms:.1f} copies of a frame")

    data = random.integers(256, size=2 * SENSOR[0] * SENSOR[1], dtype=np.uint8)
    for name in ("Mono8", "Mono12", "Mono12p", "Mono12Packed"):
        report(f"decode {name}", partial(pixel_formats.decode, data, name, SENSOR))
    with DummyDisplay(PANEL) as display:
        os.environ["DISPLAY"] = display.name
        with closing(MonitorSlm(MonitorSlm.Options())) as slm:
            mask = random.integers(256, size=PANEL, dtype=np.uint8)
            report("show a mask", partial(slm.show, mask, 0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=128)
    parser.add_argument("--masks", type=int, default=20)
    parser.add_argument("--only", choices=["run", "time"])
    arguments = parser.parse_args()
    if arguments.only != "time":
        compare_runs(arguments.size, arguments.masks)
    if arguments.only != "run":
        time_drivers()


if __name__ == "__main__":
    main()
