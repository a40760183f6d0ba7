"""What reconstructing will cost on this machine, before any frame has been recorded."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from calibration.assembly import optics_fields, solved_steps
from calibration.model import Model, stated_model
from hsphr.jobs.budget import Budget
from hsphr.jobs.memory import default_cap, resident_bytes
from hsphr.jobs.options import JobOptions
from instrument.masks import MaskKind, mask_slope
from instrument.optics import Optics
from reconstruct.errors import ProblemError
from reconstruct.numerics.box import Box
from reconstruct.numerics.threads import usable_cores
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from reconstruct.tiling.plan import Plan, fastest, possible_plans

# What the survey of `physics.scatter` finds for the smooth masks of `instrument.masks`: cycles for
# each radian of their slope, and the margin as a share of the steepest ray's spread.
CYCLES_PER_SLOPE, SMOOTH_REACH = 0.33, 0.6
ROUGH_TILE_SHARES = (1, 1 / 2, 1 / 3, 1 / 5)  # of the frame's longer side


@dataclass(frozen=True)
class Forecast:
    seconds: float
    memory_bytes: int


def forecast(
    optics: Optics,
    shape: tuple[int, int],
    masks: int,
    kind: MaskKind,
    model: Model | None = None,
    *,
    rough: bool = False,
) -> Forecast:
    """With a calibration's `model`, or else the stated one. Raises if the job would be refused.

    A `rough` one weighs a few sizes of tile in place of all, in a tenth of the time.
    """
    model = model or stated_model(optics, shape, shape)
    steps = solved_steps(model.restating(optics))
    samples = [side * model.oversampling for side in shape]
    problem = Problem(
        frames=_Unrecorded((masks, *shape)),
        source_power=steps.power,
        mask_phase_rad=_Unrecorded((masks, *samples)),
        beam=_Unrecorded((len(steps.power), *samples)),
        reported_bands=steps.reported,
        **optics_fields(model, steps.wavelengths_nm, masks),
    )
    if kind == "smooth" and model.oversampling == 1:
        problem = replace(
            problem,
            mask_cycles_px=CYCLES_PER_SLOPE * mask_slope(optics),
            scatter_reach_px=SMOOTH_REACH * problem.spread_px,
        )
    budget = Budget(default_cap(), resident_bytes(), usable_cores())
    few = _of_a_few_tile_sizes(problem, budget) if rough else []
    plan = fastest(few) if few else budget.choose(problem, JobOptions(Settings()))
    seconds = budget.seconds(problem, plan, plan.layout.count)
    return Forecast(seconds, budget.peak_bytes(problem, plan))


def _of_a_few_tile_sizes(problem: Problem, budget: Budget) -> list[Plan]:
    """Those that fit the memory."""
    plans, whole = [], Box(0, 0, *problem.frame_shape)
    for share in ROUGH_TILE_SHARES:
        tile_px = round(share * max(whole.shape)) + 2 * problem.spread_px
        with suppress(ProblemError):  # the tile is too small for the light's spread
            plans += possible_plans(problem, Settings(), whole, budget.threads, tile_px)
    return [plan for plan in plans if budget.allows(problem, plan)]


@dataclass(frozen=True)
class _Unrecorded:
    shape: tuple[int, ...]

    def __getitem__(self, index: tuple[slice, slice, slice], /) -> Any:
        raise AssertionError("planning reads no pixel")
