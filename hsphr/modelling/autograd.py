"""NumPy functions as a step in PyTorch's graph. Imported only when a tensor is given."""

from collections.abc import Callable
from typing import Any

import torch

from hsphr.modelling.given import numbers
from reconstruct.numerics.stacks import Array

Forward = Callable[[Array], Array]
# From the field, and a loss's derivative by the frames, to its gradient by the field.
Backward = Callable[[Array, Array], Array]


def differentiable(field: Any, forward: Forward, backward: Backward) -> Any:
    return _Prediction.apply(field, forward, backward)


def tensor_like(values: Array, field: Any) -> Any:
    """On the field's device, and in double precision if the field is."""
    tensor = torch.from_numpy(values).to(field.device)
    if field.dtype in (torch.float64, torch.complex128):
        return tensor.to(torch.promote_types(tensor.dtype, torch.float64))
    return tensor


class _Prediction(torch.autograd.Function):
    """Keeps only the field. The waves of every mask and band would be T times as much."""

    @staticmethod
    def forward(ctx: Any, field: Any, forward: Forward, backward: Backward) -> Any:
        ctx.save_for_backward(field)
        ctx.to_field = backward
        return tensor_like(forward(numbers(field, "field")), field)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, slopes: Any) -> Any:
        (field,) = ctx.saved_tensors
        gradient = ctx.to_field(numbers(field, "field"), numbers(slopes, "the gradient"))
        return tensor_like(gradient, field).to(field.dtype), None, None
