"""Solving a whole problem in memory, by either method, and what that will cost."""

from dataclasses import replace
from importlib import import_module
from types import ModuleType

from reconstruct.backends.choice import check_backend, device_errors, fused_failure
from reconstruct.backends.costs import model_bytes
from reconstruct.monitor import Monitor
from reconstruct.numerics.box import Box
from reconstruct.numerics.threads import default_threads, one_blas_thread
from reconstruct.physics.scatter import with_fringe_reach, with_scatter_reach
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from reconstruct.solution import Solution
from reconstruct.validate import validate_geometry, validate_settings

_MODULES = {"auto": "reconstruct.auto", "hsphr": "reconstruct.published"}


def solve(
    problem: Problem,
    settings: Settings,
    monitor: Monitor | None = None,
    threads: int | None = None,
    stream: bool = False,
) -> Solution:
    """The same result for the same number of threads. `stream` rereads the frames on each pass."""
    validate_settings(settings)
    validate_geometry(problem)
    problem = surveyed(problem, settings)
    monitor, threads = monitor or Monitor(), threads or default_threads()
    check_backend(settings.backend)
    if settings.backend == "fused" and (failure := fused_failure()):
        monitor.note(
            f"The fast kernels cannot be compiled ({failure}), so plain NumPy is used: the same "
            "result, several times more slowly. An older numba may bring them back."
        )
        settings = replace(settings, backend="numpy")
    with one_blas_thread, device_errors(settings.backend):
        if not settings.refine:
            return _method(settings).solve(problem, settings, monitor, threads, stream)
        from reconstruct.refining.rounds import apply_corrections, find_corrections

        corrections = find_corrections(problem, settings, monitor, threads)
        corrected = apply_corrections(problem, corrections)
        solution = solve(corrected, replace(settings, refine=False), monitor, threads, stream)
        solution.fit.refined = corrections | solution.fit.refined
        return solution


def surveyed(problem: Problem, settings: Settings, region: Box | None = None) -> Problem:
    """With what a glance at the data says of the size of the job, for the estimates below."""
    if region and region.shape != problem.frame_shape and not problem.coded:
        return with_fringe_reach(problem, region)
    return with_scatter_reach(problem) if settings.method == "auto" else problem


def memory_bytes(problem: Problem, settings: Settings, threads: int, stream: bool = False) -> int:
    """The most that `solve` holds at once, beyond the libraries. Reads no pixel."""
    return int(_method(settings).memory_bytes(problem, settings, threads, stream))


def device_bytes(problem: Problem, settings: Settings, stream: bool = False) -> int:
    """Of those, what lies on a GPU, if the back end runs on one."""
    if settings.method == "auto":
        return int(_method(settings).device_bytes(problem, settings, stream))
    return model_bytes(problem, settings.backend, 1, stream)


def expected_seconds(problem: Problem, settings: Settings, threads: int) -> float:
    """Roughly, on a desktop processor of about 2020. Reads no pixel."""
    return float(_method(settings).expected_seconds(problem, settings, threads))


def _method(settings: Settings) -> ModuleType:
    return import_module(_MODULES[settings.method])
