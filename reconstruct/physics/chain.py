"""The forward model, as a chain of stages:

    light -> beam, power, mask -> distance, aperture, shift -> sum_k |.|^2 -> blur, binning -> frame

To add an effect, give `Problem` its parameters, write its stage, and list it here. The portable
back end then runs it, and the fused one too if it is a `PupilStage`.
"""

from dataclasses import dataclass
from typing import Any, TypeVar

from reconstruct.numerics.array_store import ArrayStore
from reconstruct.physics.grid import Grid
from reconstruct.physics.pupil import (
    Aberrations,
    Aperture,
    ColourShift,
    FreeSpace,
    ImageShift,
    PupilStage,
)
from reconstruct.physics.screens import Flicker, Illumination, Mask
from reconstruct.physics.sensor import Binning, Blur
from reconstruct.physics.stage import Stage
from reconstruct.problem import Problem

AT_SLM: list[type[Stage]] = [Illumination, Flicker, Mask]
IN_PUPIL: list[type[PupilStage]] = [FreeSpace, Aperture, Aberrations, ColourShift, ImageShift]
AT_SENSOR: list[type[Stage]] = [Blur, Binning]

S = TypeVar("S", bound=Stage)


def stage_types(problem: Problem) -> list[type[Stage]]:
    return [kind for kind in (*AT_SLM, *IN_PUPIL, *AT_SENSOR) if kind.applies(problem)]


def grid_of(problem: Problem) -> Grid:
    return Grid.around(problem, sum(kind.reach_px(problem) for kind in stage_types(problem)))


@dataclass(frozen=True)
class Chain:
    at_slm: list[Stage]
    in_pupil: list[PupilStage]
    at_sensor: list[Stage]

    @classmethod
    def of(cls, problem: Problem, grid: Grid, store: ArrayStore) -> "Chain":
        def built(kinds: list[Any]) -> list[Any]:
            return [kind(problem, grid, store) for kind in kinds if kind.applies(problem)]

        return cls(built(AT_SLM), built(IN_PUPIL), built(AT_SENSOR))

    def find(self, kind: type[S]) -> S | None:
        stages = (*self.at_slm, *self.in_pupil, *self.at_sensor)
        return next((stage for stage in stages if isinstance(stage, kind)), None)
