"""How a field of the user's shape fills the model's grid, and how its gradient comes back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsphr.errors import HsphrError
from reconstruct.numerics.box import Box
from reconstruct.numerics.stacks import Array


@dataclass(frozen=True)
class Placement:
    """Axes of length 1 are repeated. An image of the sensor's size continues by its edge values."""

    given: tuple[int, ...]
    whole: tuple[int, int, int]  # (K, H', W')
    sensor: Box

    def __post_init__(self) -> None:
        bands, *image = self._own
        fits = tuple(image) in (self.whole[1:], self.sensor.shape, (1, 1))
        if not (fits and bands in (1, self.whole[0]) and all(self.batch)):
            part = f", or {self.sensor.shape} for the part over the sensor"
            raise HsphrError(
                f"field has shape {self.given}, and the model's is {self.whole}, as (band, y, x). "
                f"Give images of {self.whole[1:]}{part * (self.sensor.shape != self.whole[1:])}: "
                "one for each wavelength, or one for all. A batch's axes go before the band's."
            )

    @property
    def batch(self) -> tuple[int, ...]:
        return self.given[:-3]

    def on_grid(self, fields: Array) -> Iterator[Array]:
        """Each field of the batch."""
        for field in fields.reshape(-1, *self._own):
            wider = np.pad(field.astype(np.complex64), [(0, 0), *self._margins], mode="edge")
            yield np.broadcast_to(wider, self.whole)

    def gathered(self, gradients: list[Array]) -> Array:
        """The adjoint of `on_grid`: a value's gradient is the sum of its copies' gradients."""
        total = np.array(gradients)
        if self._own[0] == 1:
            total = total.sum(axis=1, keepdims=True)
        for axis, (before, after) in zip((2, 3), self._margins, strict=True):
            if before or after:
                starts = [0, *range(before + 1, total.shape[axis] - after)]
                total = np.add.reduceat(total, starts, axis)
        return total.reshape(self.given)

    @property
    def _own(self) -> tuple[int, ...]:
        """One field's (band, y, x)."""
        return (1, 1, 1, *self.given)[-3:]

    @property
    def _margins(self) -> list[tuple[int, int]]:
        corner = self.sensor[:2] if self._own[1:] == self.sensor.shape else (0, 0)
        sizes = zip(corner, self._own[1:], self.whole[1:], strict=True)
        return [(before, whole - before - size) for before, size, whole in sizes]
