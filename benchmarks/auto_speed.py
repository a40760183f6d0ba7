"""A pass in floors, and the time that each method needs to reach an error of 0.03 on `gaussian-54`.

python -m benchmarks.auto_speed
"""

import cProfile
import pstats
import time
import timeit
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.cases import CASES
from benchmarks.plain_loop import plain_iterations
from benchmarks.synthetic import synthesise
from hsphr.files.inputs import load_problem
from reconstruct.auto.descent import Descent
from reconstruct.auto.misfit import Misfit
from reconstruct.auto.stopping_rule import STEPS, StoppingRule, round_steps
from reconstruct.backends.choice import open_model
from reconstruct.methods import solve, surveyed
from reconstruct.numerics.threads import default_threads
from reconstruct.problem import Problem
from reconstruct.published.admm import Admm
from reconstruct.settings import Settings

GOAL, THREADS, MOST_ITERATIONS = 0.03, 2, 400
Iterations = Iterator[tuple[int, Callable[[], np.ndarray]]]  # done so far, and their field


def pass_seconds(problem: Problem, threads: int, incremental: bool) -> float:
    """The misfit and its gradient, for an object that fills the field.

    Threads share each frame's bands if the pass is incremental, and otherwise the frames.
    """
    misfit = Misfit(open_model(surveyed(problem, Settings()), "fused", threads), 0)
    box = misfit.model.grid.field
    light = np.ones((problem.band_count, *box.shape), np.complex64)
    step = np.zeros(box.shape, np.float32) if incremental else None
    return min(timeit.repeat(lambda: misfit(light, box, None, step), number=1, repeat=5))


def shares(problem: Problem) -> str:
    """Of a whole fit's CPU time on one thread. The first two run on the back end's device."""
    profile = cProfile.Profile(time.process_time)
    profile.runcall(solve, problem, Settings(), threads=1)
    calls = pstats.Stats(profile).stats

    def share(file: str, *names: str) -> float:
        own = (
            c[3] for (path, _, name), c in calls.items() if path.endswith(file) and name in names
        )
        return sum(own) / sum(call[2] for call in calls.values())

    model, prior = share("model.py", "_sweep"), share("components.py", "weighed", "evidence")
    return (
        f"the model {model:.0%} (its transforms and masks "
        f"{share('kernels.py', 'to_sensor', 'to_object'):.0%}), the prior {prior:.0%}, "
        f"bookkeeping {1 - model - prior:.0%}"
    )


def auto_iterations(problem: Problem, steps: int = STEPS) -> Iterations:
    model = open_model(surveyed(problem, Settings()), "fused", THREADS)
    descent, stopping = Descent(model, Settings(), THREADS), StoppingRule(MOST_ITERATIONS)
    while True:
        stopping.has_settled(descent, descent.round(min(steps, round_steps(descent))))
        yield len(descent.residuals), lambda: model.to_field(descent.whole_light())


def published_iterations(problem: Problem) -> Iterations:
    admm = Admm(problem, Settings(method="hsphr"), THREADS)
    while True:
        for _ in range(5):
            admm.iterate()
        yield admm.iterations, lambda: admm.solution().field


def time_to_goal(iterations: Iterations, truth: np.ndarray) -> tuple[float, int, float]:
    """The clock stops while the error is measured."""
    seconds = 0.0
    while True:
        start = time.perf_counter()
        count, field = next(iterations)
        seconds += time.perf_counter() - start
        error = float(CASES["gaussian-54"].errors(field(), truth).mean())
        if error <= GOAL or count >= MOST_ITERATIONS:
            return seconds, count, error


def main() -> None:
    for name in ("bright", "gaussian-54"):
        arrays, truth = synthesise(CASES[name])
        problem = load_problem(arrays)
        floor = CASES[name].floor_seconds()
        for threads in sorted({1, THREADS, default_threads()}):
            by_frames, by_bands = (pass_seconds(problem, threads, way) for way in (False, True))
            print(
                f"one pass, {name}, {threads} threads: {by_frames / floor:.2f} floors, "
                f"{by_bands / floor:.2f} if incremental",
                flush=True,
            )
        solve(problem, Settings(iterations=3))  # loads the kernels
        print(f"{name}: {shares(problem)}", flush=True)

    plain, count, error = time_to_goal(plain_iterations(problem), truth)
    print(f"plain NumPy: {plain:.1f} s, {count} iterations, error {error:.4f}", flush=True)
    for method, iterations in (("hsphr", published_iterations), ("auto", auto_iterations)):
        with threadpool_limits(1, "blas"):
            time_to_goal(iterations(problem), truth)  # loads the kernels
            seconds, count, error = time_to_goal(iterations(problem), truth)
        print(
            f"{method}: {seconds:.2f} s, {count} iterations, error {error:.4f}, "
            f"{plain / seconds:.0f} times as fast"
        )


if __name__ == "__main__":
    main()
