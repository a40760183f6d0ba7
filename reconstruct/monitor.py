"""A solver's line to whoever runs it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from reconstruct.numerics.stacks import Array

State = dict[str, Any]  # values are arrays, or anything that JSON can hold
Picture = Callable[[], tuple[Array, Array]]  # gives a field, and its wavelengths in nm


class Monitor:
    """Hears of progress and keeps checkpoints. This one does neither; callers subclass it."""

    allowed_bytes = math.inf  # what the solver may grow to, if it finds that it needs more

    def progress(self, stage: str, done: int, total: int) -> None:
        """`total` is the best present guess, and may change."""

    def note(self, text: str) -> None:
        """Something that the user should know, and that does not bear on the result."""

    def first_picture(self, picture: Picture) -> None:
        """Offered once, as soon as the field is worth a look; call `picture` only to show it."""

    def scratch(self, shape: tuple[int, ...], dtype: Any) -> Any:
        """Zeros, read and written by their first index, that a streaming job need not hold."""
        return np.zeros(shape, dtype)

    def restore(self) -> State | None:
        """The last checkpoint of an interrupted run of this very job."""
        return None

    def checkpoint(self, state: Callable[[], State]) -> None:
        """Offered wherever the solver could resume exactly; call `state` only to save it."""

    def earlier_fit(self) -> State | None:
        """What `keep_fit` kept of the same scene a while ago. The solver may start from it."""
        return None

    def keep_fit(self, state: Callable[[], State]) -> None:
        """Offered at the end, for the next time point; call `state` only to save it."""
