"""From a problem to its solution, with progress and checkpoints on the way."""

from dataclasses import asdict

import numpy as np

from reconstruct.auto.course import MOST_ITERATIONS, Course, round_steps
from reconstruct.auto.descent import Descent
from reconstruct.auto.nodes import first_count, needed_count, with_nodes
from reconstruct.auto.trust import judge
from reconstruct.auto.warm_start import legacy, start_from
from reconstruct.backends.choice import open_model
from reconstruct.monitor import Monitor, State
from reconstruct.numerics.stacks import Array
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.wavelengths import at_wavelengths, modelled
from reconstruct.problem import Problem
from reconstruct.refining.stack_alignment import aligned
from reconstruct.refining.tracking import Tracker
from reconstruct.settings import Settings
from reconstruct.solution import Solution, preview

STAGE = "Reconstructing"
FIRST_PICTURE_PASSES = 2


def solve(
    problem: Problem, settings: Settings, monitor: Monitor, threads: int, stream: bool = False
) -> Solution:
    full, state = aligned(modelled(problem)), monitor.restore()
    earlier = None if state else monitor.earlier_fit()
    known = state or earlier
    tracker = Tracker(with_nodes(full, len(known["light"]) if known else first_count(full)), state)

    def tracked_model() -> ForwardModel:
        return band_limited(open_model(tracker.problem, settings.backend, threads, stream))

    descent, course = _begin(tracked_model(), settings, state, threads)
    course.warm = course.warm or bool(earlier and start_from(earlier, descent))
    del state, earlier, known

    def picture() -> tuple[Array, Array]:
        return descent.model.to_field(descent.whole_light()), descent.model.problem.wavelengths_nm

    def show_progress() -> None:
        monitor.progress(STAGE, len(descent.residuals), course.expected_iterations)

    def after_step() -> None:
        show_progress()
        if len(descent.residuals) == FIRST_PICTURE_PASSES:
            monitor.first_picture(picture)

    show_progress()
    while not course.finished:
        change, count = descent.round(course.next_steps, after_step), len(descent.light)
        needed = count if course.closing else needed_count(descent, full)
        course.review(descent, change, last_model=needed == count)
        if not course.finished:
            if needed > count:
                tracker.change_bands(with_nodes(full, needed))
                descent.change_bands(tracked_model())
            followed = tracker.follow(descent.model, descent.light, descent.box, descent.noise)
            descent.misfit.model = followed
        monitor.checkpoint(lambda: {**descent.state(), **tracker.state(), "course": asdict(course)})
    descent.release_memory()

    fit, predicted = judge(descent, course, problem)
    monitor.progress(STAGE, len(fit.history), len(fit.history))
    model, (field, nodes_nm) = descent.model, picture()
    reported_nm = problem.wavelengths_nm[problem.reported]
    field = at_wavelengths(field, model.problem, reported_nm)
    by_noise = np.interp(reported_nm, nodes_nm, descent.expected_error_by_band)
    by_model = np.sqrt(max(fit.chosen["expected_error"] ** 2 - descent.expected_error**2, 0))
    fit.chosen["expected_error_by_band"] = np.hypot(by_noise, by_model).tolist()
    fit.chosen |= {"warm_start": True} if course.warm else {}
    monitor.keep_fit(lambda: legacy(descent))
    measured = model.measured(0)
    return Solution(field, fit, *(model.unit * preview(f) for f in (measured, predicted)))


def _begin(
    model: ForwardModel, settings: Settings, state: State | None, threads: int
) -> tuple[Descent, Course]:
    descent = Descent(model, settings, threads, state)
    if state:
        return descent, Course(**state["course"])
    return descent, Course(settings.iterations or MOST_ITERATIONS, round_steps=round_steps(descent))
