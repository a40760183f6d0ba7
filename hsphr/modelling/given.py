"""Arrays as users give them: lists, any number type, or PyTorch tensors."""

import sys
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from reconstruct.numerics.stacks import Array


def is_tensor(value: Any) -> bool:
    """Whoever holds a tensor has imported PyTorch already, so it is never imported here."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(value, torch.Tensor)


def numbers(value: Any, name: str) -> Array:
    """As a NumPy array, which may share the memory of `value`."""
    if is_tensor(value):
        if value.is_floating_point() and value.element_size() < 4:  # NumPy has no bfloat16
            value = value.float()
        return np.asarray(value.numpy(force=True))
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.array(None)
    if array.dtype.kind not in "biufc":
        raise HsphrError(
            f"{name} is a {type(value).__name__}, and no regular array of numbers. Give a NumPy "
            "array or a PyTorch tensor."
        )
    return array


def finite_field(value: Any) -> Array:
    field = numbers(value, "field")
    if not np.isfinite(field).all():
        raise HsphrError(
            "field holds NaN or infinity. Replace them with numbers; if a solver made them, its "
            "steps are probably too long."
        )
    return field
