"""One step on the light's way from the object to a frame."""

from collections.abc import Callable
from typing import Any, ClassVar

from reconstruct.numerics.array_store import ArrayStore, DeviceArray
from reconstruct.numerics.stacks import Array
from reconstruct.physics.grid import Grid
from reconstruct.problem import Problem


class Stage:
    """A linear step, written to the array API standard. `frame` is the frame's index."""

    parameters: ClassVar[tuple[str, ...]]  # the fields of `Problem` that it reads

    def __init__(self, problem: Problem, grid: Grid, store: ArrayStore) -> None:
        self.problem, self.grid, self.store, self.xp = problem, grid, store, store.xp

    @staticmethod
    def applies(problem: Problem) -> bool:
        return True

    @staticmethod
    def reach_px(problem: Problem) -> float:
        """How far sideways it can move light, in the sensor's pixels."""
        return 0.0

    def forward(self, values: DeviceArray, frame: int) -> DeviceArray:
        raise NotImplementedError

    def adjoint(self, values: DeviceArray, frame: int) -> DeviceArray:
        raise NotImplementedError

    def parameter_values(self) -> tuple[Any, ...]:
        return tuple(getattr(self.problem, name) for name in self.parameters)

    def on_device(self, name: str, make: Callable[[], Array]) -> DeviceArray:
        """Sent once for these parameters: a GPU stands idle while it waits for each upload."""
        store = self.store
        return store.kept(name, self.parameter_values(), lambda _: store.put(make()))(None)


class Screen(Stage):
    """A thin element: waves (K, rows, columns) are multiplied by its transmittance."""

    def transmittance(self, frame: int) -> DeviceArray:
        raise NotImplementedError

    def forward(self, values: DeviceArray, frame: int) -> DeviceArray:
        return values * self.transmittance(frame)

    def adjoint(self, values: DeviceArray, frame: int) -> DeviceArray:
        return values * self.xp.conj(self.transmittance(frame))
