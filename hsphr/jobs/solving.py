"""One tile, solved in this process or on a worker."""

from hsphr.jobs.memory import release_memory
from reconstruct import methods
from reconstruct.monitor import Monitor
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from reconstruct.solution import Solution
from reconstruct.tiling.plan import Plan
from reconstruct.tiling.spill import ready_to_stream


def solve_tile(
    problem: Problem, settings: Settings, plan: Plan, monitor: Monitor | None = None
) -> Solution:
    if plan.stream:
        problem = ready_to_stream(problem)
    return methods.solve(problem, settings, monitor, plan.threads, stream=plan.stream)


def solve_on_worker(problem: Problem, settings: Settings, plan: Plan) -> Solution:
    release_memory()
    return solve_tile(problem, settings, plan)
