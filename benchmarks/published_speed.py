"""The time of one iteration of `--method hsphr` at K = 6, T = 18, in floors.

python -m benchmarks.published_speed CASES.PY
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.acceptance import load_cases, read_case
from reconstruct.methods import solve
from reconstruct.monitor import Monitor
from reconstruct.settings import Settings


class Stopwatch(Monitor):
    def __init__(self) -> None:
        self.times: list[float] = []

    def progress(self, stage: str, done: int, total: int) -> None:
        self.times.append(time.perf_counter())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", help="the path of cases.py")
    cases = load_cases(parser.parse_args().cases)
    paper = cases.CASES["gauss-54"]
    filled = replace(paper, scene=cases.tissue_scene, object_size=paper.sensor)
    for name, case, ccf, iterations, target in (
        ("without CCF", paper, False, 50, 1.5),
        ("with CCF", paper, True, 100, 12),
        ("with CCF, an object that fills the frames", filled, True, 24, 12),
    ):
        with tempfile.TemporaryDirectory() as folder:
            cases.make(case, Path(folder))
            problem, _ = read_case(Path(folder))
        solve(problem, Settings(method="hsphr", iterations=1), threads=2)  # compiles
        watch, floor = Stopwatch(), cases.fft_floor(case)
        solve(problem, Settings(method="hsphr", ccf=ccf, iterations=iterations), watch, 2)
        floor = min(floor, cases.fft_floor(case))
        floors = np.diff(watch.times) / floor
        print(
            f"{name}: mean {floors.mean():.2f} floors of "
            f"{1e3 * floor:.1f} ms (target {target}); nine in ten under "
            f"{np.quantile(floors, 0.9):.2f}"
        )


if __name__ == "__main__":
    main()
