"""One input on its way to one result."""

import math
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hsphr.errors import HsphrError, with_flags
from hsphr.files.exports import check_export, save_result
from hsphr.files.inputs import capture_description, describe, load_problem, stated_postprocessing
from hsphr.files.result import ResultRecord, description_of
from hsphr.jobs.budget import JITTER_BYTES, Budget, describe_plan, wanted_region
from hsphr.jobs.first_picture import (
    FILE_NAME,
    WORTHWHILE_SECONDS,
    OnFirstPicture,
    write_first_picture,
)
from hsphr.jobs.identity import differences, identify
from hsphr.jobs.memory import default_cap, format_size, release_memory, resident_bytes
from hsphr.jobs.objective import through_objective
from hsphr.jobs.options import JobOptions
from hsphr.jobs.pace import Pace
from hsphr.jobs.postprocessing import postprocessed, surround_of
from hsphr.jobs.reporter import Reporter
from hsphr.jobs.side_by_side import Relay, directly, side_by_side
from hsphr.jobs.solving import solve_tile
from hsphr.jobs.store import load_state, save_state
from hsphr.jobs.watch import Watch
from hsphr.jobs.workspace import Workspace, workspace_of
from instrument.formats.atomic import scratch_folder
from reconstruct.backends.choice import device_errors, fused_failure
from reconstruct.errors import ProblemError
from reconstruct.methods import surveyed
from reconstruct.monitor import Picture
from reconstruct.numerics.stacks import Array
from reconstruct.numerics.threads import shared_out
from reconstruct.physics.finer_detail import why_no_finer
from reconstruct.problem import Problem
from reconstruct.refining.stack_alignment import with_stack_shifts
from reconstruct.solution import Solution
from reconstruct.tiling.combined_fit import combine_fits
from reconstruct.tiling.join import join
from reconstruct.tiling.layout import Layout
from reconstruct.tiling.plan import Plan, cost, needed_part
from reconstruct.tiling.windows import sub_problem
from reconstruct.validate import validate, validate_geometry

Source = Path | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    source: Source
    output: Path | None
    reporter: Reporter
    on_first_picture: OnFirstPicture | None = None


class Job:
    """`start`; `solve_here`, or `accept` each tile in `pending`; `finish`; and always `close`."""

    problem: Problem
    plan: Plan

    def __init__(self, request: Request, options: JobOptions, budget: Budget) -> None:
        self.request, self.options, self._budget = request, options, budget
        self.source, self.output, self.reporter = request.source, request.output, request.reporter
        self.pending: list[int] = []
        self._inputs = [p for p in (self.source, options.calibration) if isinstance(p, Path)]
        self._finished_before: ResultRecord | None = None
        self._only_tile: Solution | None = None
        self._corrections: dict[str, Any] = {}
        self._pace: Pace | None = None
        self._cleanup = ExitStack()

    def start(self, sends_pixels: bool = False) -> None:
        self._started = time.monotonic()
        if self.output and not self.options.resume:
            check_export(self.output, force=self.options.force, inputs=self._inputs)
        self._load(sends_pixels)
        self.settings = self.options.settings
        if self.output and self.options.resume:
            if self._find_finished(self.output):
                return
            check_export(self.output, force=self.options.force, inputs=self._inputs)
        self._workspace = self._open_workspace()
        record = self._workspace.record() if self.options.resume else None
        record = self._resume(record) if record else self._begin()
        self._identity = record["identity"]
        # A worker that has the whole field refines it by itself.
        if self.settings.refine and (self.plan.layout.count > 1 or not self._budget.workers):
            self._refine()
        if self.settings.method == "auto" and self.plan.layout.count > 1:
            # Tiles that each aligned the frames would each give the phase another slope.
            self.problem = with_stack_shifts(self.problem)

    def tile_problem(self, tile: int) -> Problem:
        return sub_problem(self.problem, *self.plan.layout.window(tile))

    def solve_here(self) -> None:
        """All pending tiles, in this process."""
        if not self.pending:
            return
        plan, count = self.plan, self.plan.layout.count
        self._pace = Pace(
            self._budget.seconds(self.problem, plan, len(self.pending)), self.reporter.say
        )

        def solve(tile: int, relay: Relay) -> Solution:
            watch = self._watch(tile, f"Tile {tile + 1} of {count}: " if count > 1 else "", relay)
            return solve_tile(self.tile_problem(tile), self.settings, plan, watch)

        def accept(tile: int, solution: Solution) -> None:
            self.accept(tile, solution)
            if count > 1:
                release_memory()

        if plan.side_by_side > 1:
            fused_failure()  # loads the kernels, and the BLAS whose threads are then limited
            side_by_side(self.pending, plan.side_by_side, solve, accept)
        for tile in list(self.pending):
            accept(tile, solve(tile, directly))

    def accept(self, tile: int, solution: Solution) -> None:
        if self.plan.layout.count == 1:
            self._only_tile = solution
        else:
            self._workspace.save_tile(tile, solution)
        self.pending.remove(tile)

    def finish(self) -> ResultRecord:
        """Write the output. Unless the budget holds the result, it is good only until `close`."""
        if self._finished_before:
            return self._finished_before
        result = self._join()
        if self.output:
            self.reporter.progress("Saving", 0, 1)
            save_result(result, self.output, force=self.options.force)
        if self._budget.hold_result:
            parts = (description_of(result), result.fit, result.measured, result.predicted)
            result = ResultRecord(result.field, *parts)
        self._workspace.clear()
        return result

    def close(self) -> None:
        self._cleanup.close()

    def _load(self, sends_pixels: bool) -> None:
        before = resident_bytes()
        self.problem = load_problem(
            self.source, self.options.calibration, upsample=int(self.options.upsample)
        )
        held = self._budget.held_bytes + max(resident_bytes() - before, 0)
        self._budget = replace(self._budget, held_bytes=held, sends_pixels=sends_pixels)
        validate_geometry(self.problem)
        region = wanted_region(self.problem, self.options)
        self.problem = surveyed(self.problem, self.options.settings, region)
        about = capture_description(self.source)
        stated = stated_postprocessing(self.source)
        self.options = replace(
            self.options, postprocessing=self.options.postprocessing.or_else(**stated)
        )
        self._slm_pitch_um = about and about.optics.slm_pitch_um * about.optics.magnification
        self._objective_na = about.sample.objective_na if about else None
        self._needed = needed_part(self.problem, region)

    def _validate(self) -> None:
        try:
            validate(self._needed)
        except ProblemError:
            validate(self.problem)  # to name the pixel by its place in the whole frame
            raise

    def _open_workspace(self) -> Workspace:
        if self.output:
            folder = workspace_of(self.output)
        else:
            folder = self._cleanup.enter_context(scratch_folder()) / "job"
        workspace = Workspace(folder)
        self._cleanup.callback(workspace.close)
        return workspace

    def _begin(self) -> dict[str, Any]:
        if self._workspace.has_progress() and not self.options.force:
            raise HsphrError(
                f"An earlier run left {self.output} unfinished. Carry on with --resume, or start "
                "again with --force."
            )
        self.plan = self._budget.choose(self.problem, self.options)
        self.pending = list(range(self.plan.layout.count))
        if self.options.resume:
            self.reporter.say("There is nothing to resume, so this starts from the beginning.")
        self._announce()
        self.reporter.progress("Checking the input", 0, 1)
        # Each reads all of the input, so they do it at the same time.
        tasks = (self._validate, partial(identify, self._needed, self.options))
        size = self._needed.frame_count * math.prod(self._needed.frame_shape)
        _, identity = shared_out(lambda index: tasks[index](), 2, size, self._budget.threads)
        record = {
            "software": version("hsphr"),
            "identity": identity,
            "layout": self.plan.layout.to_json(),
            "stream": self.plan.stream,
            "threads": self.plan.threads,
            "side_by_side": self.plan.side_by_side,
        }
        self._workspace.clear()
        self._workspace.write_record(record)
        return record

    def _resume(self, record: dict[str, Any]) -> dict[str, Any]:
        """The stored plan is kept, whatever is free today: other tiles would give other values."""
        changes = differences(record.get("identity", {}), identify(self._needed, self.options))
        if record.get("software") != version("hsphr"):
            changes = [f"it was started by hsphr {record.get('software')}"]
        if changes:
            raise HsphrError(
                f"{self.output} cannot be resumed: {'; '.join(changes)}. Repeat the first command "
                "with --resume, or start again with --force and without --resume."
            )
        layout = Layout.from_json(record["layout"])
        self.plan = cost(self.problem, self.settings, layout, record["stream"], record["threads"])
        lenient = replace(self._budget, cap_bytes=self._budget.cap_bytes + JITTER_BYTES)
        # How many are solved at once changes no value, so it may give way.
        for at_once in range(min(record.get("side_by_side", 1), self._budget.threads), 0, -1):
            self.plan = replace(self.plan, side_by_side=at_once)
            if lenient.allows(self.problem, self.plan):
                self.plan = self._budget.with_allowance(self.problem, self.plan)
                break
        else:
            need = format_size(self._budget.advice_bytes(self.problem, self.plan))
            raise HsphrError(
                f"{self.output} was started {describe_plan(self.plan)}, for which there is too "
                f"little memory now. Resume with --memory {need} and workers as large as before, "
                "or start again with --force and without --resume."
            )
        self.pending = [tile for tile in range(layout.count) if not self._workspace.has_tile(tile)]
        done = f"{layout.count - len(self.pending)} of {layout.count} tiles done"
        self.reporter.say(f"Resuming, with {done}." if layout.count > 1 else "Resuming.")
        self._announce()
        return record

    def _find_finished(self, output: Path) -> bool:
        """So that repeating a command for several inputs does only those that are left."""
        if output.exists():
            from hsphr.files.stored_result import read_result

            with suppress(HsphrError):
                result = read_result(output)
                same = not differences(result.settings, identify(self._needed, self.options))
                if result.complete and same:
                    self.reporter.say(f"{output} is finished already.")
                    self._finished_before = result
        return self._finished_before is not None

    def _announce(self) -> None:
        problem, (height, width) = self.problem, self.problem.frame_shape
        frames, bands = problem.frame_count, problem.band_count
        self.reporter.say(
            f"{frames} frame{'s' * (frames != 1)} of {width} x {height} pixels at {bands} "
            f"wavelength{'s' * (bands != 1)}, by method {self.settings.method}, "
            f"{describe_plan(self.plan)}."
        )
        na = self._objective_na
        on_sensor = na and na / (self.options.postprocessing.magnification or 1)
        if doubt := why_no_finer(problem, on_sensor):
            self.reporter.say(f"Warning: {with_flags(doubt)}")
        self.reporter.say(self._budget.expectation(problem, self.plan, len(self.pending)))
        if self._budget.peak_bytes(problem, self.plan) > (free := default_cap(share=1)):
            self.reporter.say(
                f"Warning: Only {format_size(free)} is free, so the machine may swap or stop the "
                "job. Close other programs, or start again with a smaller --memory."
            )

    def _refine(self) -> None:
        """Once, since tiles that each found their own distance would not agree at the seams."""
        from reconstruct.refining.rounds import apply_corrections, find_corrections

        path = self._workspace.checkpoint_path("corrections")
        if load_state(path) is None:
            rows, columns = self.plan.layout.extent()
            covered, origin = sub_problem(self.problem, rows, columns), (rows.start, columns.start)
            watch, threads = self._watch("refining", "", directly), self.plan.threads
            with device_errors(self.settings.backend):
                found = find_corrections(covered, self.settings, watch, threads, origin)
            save_state(path, {"found": found})
        # Read back even when fresh, so that a resumed run starts from the very same values.
        self._corrections = (load_state(path) or {})["found"]
        self.problem = apply_corrections(self.problem, self._corrections)
        self.settings = replace(self.settings, refine=False)
        release_memory()

    def _watch(self, name: int | str, prefix: str, relay: Relay) -> Watch:
        def on_progress(stage: str, done: int, total: int) -> None:
            if name in self.pending[1:]:  # of tiles side by side, the first speaks for all
                return
            self.reporter.progress(prefix + stage, done, total)
            if self._pace:
                self._pace.step(done, total, (len(self.pending) - 1) // self.plan.side_by_side)

        def on_picture(picture: Picture) -> None:
            if self.request.on_first_picture or self._wants_picture_file():
                relay(partial(self._show, int(name), *picture()))

        fits = self.options.fits_folder
        return Watch(
            lambda *step: relay(partial(on_progress, *step)),
            self._workspace.checkpoint_path(name) if self.output else None,
            self.options.memory_bytes,
            on_picture,
            fits / f"{name}.zip" if fits else None,
        )

    def _wants_picture_file(self) -> bool:
        exists = (self._workspace.folder / FILE_NAME).exists()
        return bool(self.output) and self.plan.seconds > WORTHWHILE_SECONDS and not exists

    def _show(self, tile: int, field: Array, wavelengths_nm: Array) -> None:
        if self.request.on_first_picture:
            rows, columns = self.plan.layout.scaled(self.problem.upsample).window(tile)
            self.request.on_first_picture(field, wavelengths_nm, (rows.start, columns.start))
        if self._wants_picture_file():
            path = self._workspace.folder / FILE_NAME
            write_first_picture(field, path)
            self.reporter.say(f"A first picture, of amplitude and phase, is in {path}.")

    def _join(self) -> ResultRecord:
        layout = self.plan.layout.scaled(self.problem.upsample)
        if only := self._only_tile:
            tiles: list[Any] = [(only.field, only.fit, (only.measured, only.predicted))]
        else:
            self.reporter.progress("Joining tiles", 0, layout.count)
            tiles = [self._workspace.load_tile(t, t == layout.middle) for t in range(layout.count)]
        stacks, fits, frames = zip(*tiles, strict=True)
        field = join(layout, stacks)
        run = {"tiles": list(layout.grid), "seconds": round(time.monotonic() - self._started, 1)}
        description = describe(
            self.source,
            self.problem,
            self._identity | run,
            calibration=self.options.calibration,
            origin_px=(layout.rows.wanted.start, layout.columns.wanted.start),
        )
        fit = combine_fits(fits, field)
        fit.refined = self._corrections | fit.refined
        objective = self._objective_na, self.options.postprocessing.magnification or 1.0
        fit.chosen = through_objective(fit.chosen, description.wavelengths_nm, *objective)
        self.reporter.progress("Judging the field", 0, 1)
        return postprocessed(
            ResultRecord(field, description, fit, *frames[layout.middle]),
            self.options.postprocessing,
            slm_period_px=self._slm_pitch_um and self._slm_pitch_um / description.pixel_pitch_um,
            surround=surround_of(field) if self.options.roi else None,
        )
