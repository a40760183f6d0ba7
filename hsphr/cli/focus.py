"""hsphr focus"""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from hsphr.errors import HsphrError


def command(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A capture or an arrays file.")],
    range_mm: Annotated[
        tuple[float, float], typer.Option(metavar="MIN MAX", help="The distances to search.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find how far an unknown object is from the sensor, in the first frame."""
    from calibration.focus import find_focus
    from hsphr.files.inputs import load_problem
    from hsphr.progress import show_progress
    from reconstruct.validate import DISTANCE_MM, validate_geometry

    near_mm, far_mm = range_mm
    if not 0 <= near_mm < far_mm <= DISTANCE_MM[1]:
        raise HsphrError(
            f"--range-mm is {near_mm:g} to {far_mm:g}. Give two distances in millimetres, the "
            f"nearer first, from 0 to {DISTANCE_MM[1]:g}."
        )
    problem = load_problem(source, default_distance_mm=far_mm)
    # Only the differences between the stated distances are used.
    problem = replace(problem, distance_mm=problem.distance_mm - problem.distance_mm[0] + far_mm)
    validate_geometry(problem)
    with show_progress() as update:
        focus = find_focus(problem, near_mm, far_mm, lambda done, n: update("Focusing", done, n))
    if not focus.distinct:
        print(
            "Warning: other distances score almost as well. The object may be thick or faint, or "
            "lie outside --range-mm.",
            file=sys.stderr,
        )
    if as_json:
        print(json.dumps({"distance_mm": focus.distance_mm, "distinct": focus.distinct}))
    else:
        print(f"Distance: {focus.distance_mm:.5g} mm")
