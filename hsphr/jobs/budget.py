"""Choosing a plan that fits the memory, refusing a job that cannot, and saying what to expect."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from hsphr.errors import HsphrError
from hsphr.jobs.memory import format_cap, format_size
from hsphr.jobs.options import JobOptions
from hsphr.jobs.speed import slowness
from reconstruct.numerics.box import Box
from reconstruct.physics.chain import grid_of
from reconstruct.problem import Problem
from reconstruct.tiling.plan import Plan, fastest, most_shareable, possible_plans
from reconstruct.tiling.windows import sub_problem

# Beyond the solver's own count: the compiler and the kernels, and what the allocator keeps back.
RUNTIME_BYTES = 220_000_000
SLACK = 1.1
# Checking a frame, or writing a band, holds a few copies of that one image.
IMAGE_BYTES_PER_PIXEL = 24
# What a process starts with varies by less than this from run to run.
JITTER_BYTES = 10_000_000
SMALLEST_PART_PX = 64
# Loading the kernels and judging the field; checking the input and writing the result.
STARTING_SECONDS, SECONDS_PER_STORED_VALUE = 4.5, 40e-9


@dataclass(frozen=True)
class Workers:
    """A cluster, as far as planning goes."""

    slots: int  # tiles in hand at once
    tile_bytes: int  # what one of them may use
    share_the_cap: bool  # they run on this machine, under --memory


@dataclass(frozen=True)
class Budget:
    cap_bytes: int
    held_bytes: int  # by this process, before any job
    threads: int  # for all tiles together
    workers: Workers | None = None
    hold_result: bool = False  # the whole result is returned in memory
    sends_pixels: bool = False  # the workers cannot read the input themselves
    device_bytes: int | None = None  # what a tile may take of a GPU

    def choose(self, problem: Problem, options: JobOptions) -> Plan:
        plans = self._plans(problem, options)
        fitting = [plan for plan in plans if self.allows(problem, plan)]
        if not fitting and self.threads > 1:  # each thread has planes of its own
            return replace(self, threads=self.threads // 2).choose(problem, options)
        if not fitting:
            raise self.refusal(problem, options, min(plans, key=lambda plan: plan.tile_bytes))
        plan = most_shareable(fitting) if self.workers else fastest(fitting)
        return self.with_allowance(problem, plan)

    def with_allowance(self, problem: Problem, plan: Plan) -> Plan:
        """Each tile gets its share of the memory that the plan leaves over."""
        spare = (self.cap_bytes - self.peak_bytes(problem, plan)) / plan.side_by_side
        if self.workers and self.workers.share_the_cap:
            spare /= self.workers.slots
        elif self.workers:
            spare = self.workers.tile_bytes - self._solving_bytes(problem, plan)
        return replace(plan, allowed_bytes=plan.tile_bytes + max(spare, 0) / SLACK)

    def allows(self, problem: Problem, plan: Plan) -> bool:
        crowded = self.workers and self._solving_bytes(problem, plan) > self.workers.tile_bytes
        if self.device_bytes is not None and plan.device_bytes > self.device_bytes:
            return False
        return not crowded and self.peak_bytes(problem, plan) <= self.cap_bytes

    def peak_bytes(self, problem: Problem, plan: Plan) -> int:
        """Of everything under the cap."""
        height, width = problem.frame_shape
        band_bytes = 8 * len(problem.reported) * problem.upsample**2
        around = IMAGE_BYTES_PER_PIXEL * height * width * problem.upsample**2
        around += 2 * band_bytes * math.prod(plan.layout.tile_shape)
        around += band_bytes * math.prod(plan.layout.shape) * self.hold_result
        around = max(around, int(SLACK * plan.refining_bytes))
        solving = self._solving_bytes(problem, plan)
        if self.workers is None:
            return self.held_bytes + RUNTIME_BYTES + max(plan.side_by_side * solving, around)
        sent = self._sent_bytes(problem, plan)
        around += 3 * sent
        # A local scheduler keeps what was sent for each tile in hand.
        workers = self.workers.slots * (self.held_bytes + RUNTIME_BYTES + solving + 2 * sent)
        return self.held_bytes + RUNTIME_BYTES + around + workers * self.workers.share_the_cap

    def advice_bytes(self, problem: Problem, plan: Plan) -> int:
        return self.peak_bytes(problem, plan) + JITTER_BYTES

    def expectation(self, problem: Problem, plan: Plan, tiles_left: int) -> str:
        memory = f"{format_size(self.peak_bytes(problem, plan))} of memory"
        memory += f" (cap {format_cap(self.cap_bytes)})"
        if self.workers and not self.workers.share_the_cap:
            each = format_size(self._solving_bytes(problem, plan))
            memory += f" here, {each} for each tile on a worker,"
        seconds = self.seconds(problem, plan, tiles_left)
        return f"Expect up to {memory} and about {format_duration(seconds)}."

    def seconds(self, problem: Problem, plan: Plan, tiles_left: int) -> float:
        """On this machine, from now to the saved result."""
        rounds = math.ceil(tiles_left / (self.workers.slots if self.workers else 1))
        values = (problem.frame_count + len(problem.reported) * problem.upsample**2) * math.prod(
            plan.layout.shape
        )
        around = STARTING_SECONDS + SECONDS_PER_STORED_VALUE * values
        return slowness() * (around + plan.refining_seconds + plan.seconds_for(rounds))

    def refusal(self, problem: Problem, options: JobOptions, leanest: Plan) -> HsphrError:
        how = f"even {describe_plan(leanest)}"
        if self.device_bytes is not None and leanest.device_bytes > self.device_bytes:
            return HsphrError(
                f"The GPU has room for {format_size(self.device_bytes)}, but the job needs "
                f"{format_size(leanest.device_bytes)} {how}. Free some, or leave out --backend."
            )
        if self.workers and not self.workers.share_the_cap and self._fits_here(problem, leanest):
            need = format_size(self._solving_bytes(problem, leanest))
            return HsphrError(
                f"Each thread of a worker has room for {format_size(self.workers.tile_bytes)}, but "
                f"the job needs {need} {how}. Start the workers "
                "with a larger --memory-limit, or with --nthreads 1."
            )
        need = format_size(self.advice_bytes(problem, leanest))
        limit = "--memory allows" if options.memory_bytes else "free memory leaves room for"
        cures = [f"give --memory {need} or more", *self._other_cures(problem, options)]
        return HsphrError(
            f"This job needs {need} of memory {how}, and {limit} {format_cap(self.cap_bytes)}. "
            f"To make it fit, {'; or '.join(cures)}."
        )

    def _solving_bytes(self, problem: Problem, plan: Plan) -> int:
        """A worker also holds what was sent for this tile and for its next one."""
        refines = plan.layout.count == 1
        solver = max(plan.tile_bytes, plan.refining_bytes * refines)
        return int(SLACK * solver) + 2 * self._sent_bytes(problem, plan)

    def _sent_bytes(self, problem: Problem, plan: Plan) -> int:
        if not (self.workers and self.sends_pixels):
            return 0
        tile = sub_problem(problem, *plan.layout.window(plan.layout.middle))
        return 9 * problem.frame_count * grid_of(tile).pixels  # a frame, a mask, what is valid

    def _fits_here(self, problem: Problem, plan: Plan) -> bool:
        return self.peak_bytes(problem, plan) <= self.cap_bytes

    def _other_cures(self, problem: Problem, options: JobOptions) -> list[str]:
        """Changes that have been tried on the estimate, and that fit."""
        published = options.settings.method == "hsphr"
        default = replace(options.settings, method="auto")
        trials = {
            "leave out --tile-px": (self, replace(options, tile_px=None), options.tile_px),
            "leave out --scheduler": (replace(self, workers=None), options, self.workers),
            "use --method auto": (self, replace(options, settings=default), published),
            "give an output ending in .zarr, so that the result is not held in memory": (
                replace(self, hold_result=False),
                options,
                self.hold_result,
            ),
        }
        cures = [
            cure
            for cure, (budget, changed, applies) in trials.items()
            if applies and budget._has_room(problem, changed)
        ]
        for roi in _middle_parts(problem, options):
            if self._has_room(problem, replace(options, roi=roi, tile_px=None)):
                return [*cures, f"look at a part, such as --roi {' '.join(map(str, roi))}"]
        return cures

    def _has_room(self, problem: Problem, options: JobOptions) -> bool:
        return any(self.allows(problem, plan) for plan in self._plans(problem, options))

    def _plans(self, problem: Problem, options: JobOptions) -> list[Plan]:
        region = wanted_region(problem, options)
        return possible_plans(problem, options.settings, region, self.threads, options.tile_px)


def describe_plan(plan: Plan) -> str:
    (down, across), (height, width) = plan.layout.grid, plan.layout.tile_shape
    how = f"in {across} x {down} tiles of {width} x {height} pixels"
    if plan.layout.count == 1:
        how = f"in one piece of {width} x {height} pixels"
    if plan.side_by_side > 1:
        how += f", {plan.side_by_side} at a time"
    return how + (", streaming from disk" if plan.stream else "")


def format_duration(seconds: float) -> str:
    if seconds < 100:
        return f"{math.ceil(seconds)} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def _middle_parts(problem: Problem, options: JobOptions) -> Iterator[tuple[int, int, int, int]]:
    """Ever smaller regions of interest."""
    whole = wanted_region(problem, options)
    height, width = whole.shape
    while min(height := height // 2, width := width // 2) >= SMALLEST_PART_PX:
        yield (
            whole.left + (whole.width - width) // 2,
            whole.top + (whole.height - height) // 2,
            width,
            height,
        )


def wanted_region(problem: Problem, options: JobOptions) -> Box:
    frame_height, frame_width = problem.frame_shape
    x, y, width, height = options.roi or (0, 0, frame_width, frame_height)
    if x + width > frame_width or y + height > frame_height:
        raise HsphrError(
            f"--roi {x} {y} {width} {height} reaches outside the frames, which are {frame_width} "
            f"pixels wide and {frame_height} high. Its four numbers are x, y, width and height."
        )
    return Box(y, x, height, width)
