"""The base of every part of a stored calibration."""

from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict


class Strict(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def changed(self, **values: Any) -> Self:
        """A copy, with NumPy values turned into plain ones."""
        return self.model_copy(update={name: plain(value) for name, value in values.items()})


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list):
        return tuple(map(plain, value)) if value and isinstance(value[0], list) else tuple(value)
    return value
