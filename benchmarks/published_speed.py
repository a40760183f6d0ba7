"""The time of one iteration of `--method hsphr` at K = 6, T = 18, in floors.

python -m benchmarks.published_speed CASES.PY
"""

import argparse
import tempfile
import time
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
    parser.add_argument("--iterations", type=int, default=300)
    arguments = parser.parse_args()
    cases = load_cases(arguments.cases)
    case = cases.CASES["gauss-54"]
    with tempfile.TemporaryDirectory() as folder:
        cases.make(case, Path(folder))
        problem, _ = read_case(Path(folder))

    solve(problem, Settings(method="hsphr", iterations=1), threads=2)  # compiles
    for ccf, target in ((False, 1.5), (True, 12)):
        watch, floor = Stopwatch(), cases.fft_floor(case)
        solve(problem, Settings(method="hsphr", ccf=ccf, iterations=arguments.iterations), watch, 2)
        floor = min(floor, cases.fft_floor(case))
        floors = np.diff(watch.times) / floor
        print(
            f"{'with' if ccf else 'without'} CCF: mean {floors.mean():.2f} floors of "
            f"{1e3 * floor:.1f} ms (target {target}); nine in ten under "
            f"{np.quantile(floors, 0.9):.2f}"
        )


if __name__ == "__main__":
    main()
