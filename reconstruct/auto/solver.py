"""From a problem to its solution, with progress and checkpoints on the way."""

from dataclasses import asdict

import numpy as np

from reconstruct.auto.coarse_start import (
    USUAL_COARSE_PASSES,
    CoarseFit,
    fit_coarsely,
    start_from_coarse,
    suits_coarse_grid,
)
from reconstruct.auto.cost import descent_bytes, spills_history
from reconstruct.auto.descent import Descent
from reconstruct.auto.nodes import Nodes, first_nodes, model_at, needed_nodes, with_nodes
from reconstruct.auto.plug_and_play import with_own_denoiser
from reconstruct.auto.stopping_rule import MOST_ITERATIONS, StoppingRule, round_steps
from reconstruct.auto.trust import judge
from reconstruct.auto.warm_start import legacy, start_from
from reconstruct.auto.warnings import SHORT_OF_MEMORY
from reconstruct.monitor import Monitor, State
from reconstruct.numerics.stacks import Array
from reconstruct.own_denoiser import OwnDenoiser
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.wavelengths import at_wavelengths, modelled, polynomial_through
from reconstruct.problem import Problem
from reconstruct.refining.stack_alignment import aligned
from reconstruct.refining.tracking import Tracker
from reconstruct.settings import Settings
from reconstruct.solution import Solution, preview

STAGE, COARSE_STAGE = "Reconstructing", "Sketching on a coarse grid"
FIRST_PICTURE_PASSES = 2


def solve(
    problem: Problem, settings: Settings, monitor: Monitor, threads: int, stream: bool = False
) -> Solution:
    full = aligned(modelled(problem))
    run = _Run(full, settings, monitor, threads, stream)
    while not run.stopping.finished:
        run.round()
    descent, stopping = run.descent, run.stopping
    descent.release_memory()

    fit, predicted = judge(descent, stopping, problem)
    fit.refined |= run.tracker.record(descent.model)
    fit.warnings += [SHORT_OF_MEMORY] if stopping.short_of_memory else []
    monitor.progress(STAGE, len(fit.history), len(fit.history))
    model, nodes_nm = descent.model, descent.model.problem.wavelengths_nm
    reported_nm = problem.wavelengths_nm[problem.reported]
    fit.chosen["modelled_wavelengths"] = run.nodes.propagated
    fit.chosen["solved_wavelengths"] = run.nodes.solved
    fit.chosen |= {"warm_start": True} if stopping.warm else {}
    fit.chosen |= {"coarse_start": True} if stopping.from_coarse else {}
    monitor.keep_fit(lambda: legacy(run.descent) | {"propagated": run.nodes.propagated})
    if isinstance(settings.denoiser, OwnDenoiser):
        predicted = with_own_denoiser(descent, settings.denoiser, problem, fit, monitor.progress)
    field, _ = run.picture()
    previews = [model.unit * preview(frame) for frame in (model.measured(0), predicted)]
    solved, propagated = model.problem, with_nodes(full, run.nodes.propagated)
    del run.descent, descent, model  # the result needs their room
    if solved.band_count < propagated.band_count:  # as the frames were predicted from it
        field = polynomial_through(field, solved, propagated)
        # Beyond its nodes, a polynomial magnifies their noise.
        reported_nm = np.clip(reported_nm, nodes_nm[0], nodes_nm[-1])
    return Solution(at_wavelengths(field, propagated, reported_nm), fit, *previews)


class _Run:
    """A fit and all that goes with it: fresh, resumed, or from an earlier or a coarser one."""

    def __init__(
        self, full: Problem, settings: Settings, monitor: Monitor, threads: int, stream: bool
    ) -> None:
        self._full, self._settings, self._monitor = full, settings, monitor
        self._threads, self._stream, self._pictured = threads, stream, False
        state = monitor.restore()
        earlier = None if state else monitor.earlier_fit()
        self.nodes = first_nodes(full)
        if known := state or earlier:
            self.nodes = Nodes(len(known["light"]), known.get("propagated", len(known["light"])))
        solved = with_nodes(full, self.nodes.solved)
        self.tracker, coarse = Tracker(solved, state, monitor.scratch), None
        if not known and suits_coarse_grid(full):
            coarse = self._fit_coarsely(solved)
        scratch = monitor.scratch if spills_history(solved) else np.zeros
        self.descent = Descent(self._model(), settings, threads, state, scratch)
        if state:
            self.stopping = StoppingRule(**state["course"])
        else:
            limit = settings.iterations or MOST_ITERATIONS
            self.stopping = StoppingRule(limit, round_steps=round_steps(self.descent))
            self.stopping.warm = bool(earlier and start_from(earlier, self.descent))
            if earlier and not self.stopping.warm and suits_coarse_grid(full):
                coarse = self._fit_coarsely(solved)
                self.descent.misfit.model = self.tracker.applied_to(self.descent.model)
            self.stopping.from_coarse = bool(coarse and start_from_coarse(coarse, self.descent))
        self.descent.refresh(self.tracker)
        self._show_progress()

    def round(self) -> None:
        descent, stopping = self.descent, self.stopping
        change = descent.round(stopping.next_steps, self._after_step)
        needed = self.nodes if stopping.closing else self._needed_nodes()
        stopping.review(descent, change, needed == self.nodes and not self.tracker.is_busy)
        if not stopping.finished:
            if needed != self.nodes:
                self.nodes = needed
                self.tracker.change_bands(with_nodes(self._full, needed.solved))
                descent.model.store.forget()
                descent.change_bands(self._model())
            descent.follow(self.tracker)
        else:
            descent.refresh(self.tracker)
        self._monitor.checkpoint(self._state)

    def picture(self) -> tuple[Array, Array]:
        model = self.descent.model
        return model.to_field(self.descent.whole_light()), model.problem.wavelengths_nm

    def _model(self) -> ForwardModel:
        how = (self._settings.backend, self._threads, self._stream)
        return self.tracker.applied_to(model_at(self._full, self.nodes, *how))

    def _needed_nodes(self) -> Nodes:
        descent, stopping = self.descent, self.stopping
        # Fringes too faint to matter stay so until the residuals have fallen, or the detail that
        # makes them has been found.
        due = descent.noise.level < stopping.fringes_tested_at / 2
        if stopping.from_coarse:
            due = due and descent.rounds > 1
        if due:
            stopping.fringes_tested_at = descent.noise.level
        needed = needed_nodes(descent, self._full, self.nodes, due or not stopping.from_coarse)
        if needed == self.nodes:
            return needed
        stopping.fringes_tested_at = StoppingRule.fringes_tested_at
        how = (self._settings.backend, self._threads, self._stream)
        if descent_bytes(self._full, needed, *how) > self._monitor.allowed_bytes:
            stopping.short_of_memory = True
            return self.nodes
        return needed

    def _fit_coarsely(self, solved: Problem) -> CoarseFit:
        def on_step(fit: Descent) -> None:
            def picture() -> tuple[Array, Array]:
                field, samples = fit.model.to_field(fit.light), solved.upsample
                rows, columns = (
                    np.minimum(np.arange(side * samples) // (2 * samples), side // 2 - 1)
                    for side in solved.frame_shape
                )
                return field.take(rows, 1).take(columns, 2), solved.wavelengths_nm

            done = len(fit.residuals)
            self._monitor.progress(COARSE_STAGE, done, max(done + 1, USUAL_COARSE_PASSES))
            if done == FIRST_PICTURE_PASSES:
                self._pictured = True
                self._monitor.first_picture(picture)

        coarse = fit_coarsely(solved, self._settings, self._threads, self._stream, on_step)
        self.tracker.take_over(coarse.tracker)
        return coarse

    def _show_progress(self) -> None:
        self._monitor.progress(
            STAGE, len(self.descent.residuals), self.stopping.expected_iterations
        )

    def _after_step(self) -> None:
        self._show_progress()
        if len(self.descent.residuals) == FIRST_PICTURE_PASSES and not self._pictured:
            self._monitor.first_picture(self.picture)

    def _state(self) -> State:
        state = {"course": asdict(self.stopping), "propagated": self.nodes.propagated}
        return self.descent.state() | self.tracker.state() | state
