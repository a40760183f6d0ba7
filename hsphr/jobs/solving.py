"""One tile, solved in this process or on a worker."""

from hsphr.errors import with_flags
from hsphr.jobs.memory import release_memory
from hsphr.jobs.spill import SpillingMonitor, ready_to_stream
from reconstruct import methods
from reconstruct.monitor import Monitor
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from reconstruct.solution import Solution
from reconstruct.tiling.plan import Plan


def solve_tile(problem: Problem, settings: Settings, plan: Plan, monitor: Monitor) -> Solution:
    monitor.allowed_bytes = plan.allowed_bytes
    if plan.stream:
        problem = ready_to_stream(problem)
    solution = methods.solve(problem, settings, monitor, plan.threads, stream=plan.stream)
    solution.fit.warnings = [with_flags(warning) for warning in solution.fit.warnings]
    return solution


def solve_on_worker(problem: Problem, settings: Settings, plan: Plan) -> Solution:
    release_memory()
    return solve_tile(problem, settings, plan, SpillingMonitor())
