"""From a back end's name to a model that runs on it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from reconstruct.backends.portable import PortableModel
from reconstruct.errors import ProblemError
from reconstruct.numerics.array_store import ArrayStore
from reconstruct.physics.chain import stage_types
from reconstruct.physics.forward_model import ForwardModel
from reconstruct.physics.grid import Grid
from reconstruct.physics.noise import Noise
from reconstruct.physics.pupil import PupilStage
from reconstruct.physics.screens import Flicker, Illumination, Mask
from reconstruct.physics.sensor import Binning, Blur
from reconstruct.problem import Problem

FUSED_STAGES = (Illumination, Flicker, Mask, PupilStage, Blur, Binning)
FREE_DEVICE_SHARE = 0.7
_OUT_OF_MEMORY = re.compile("out of memory|ALLOC_FAILED|can't allocate memory|not enough memory")


def open_model(
    problem: Problem,
    backend: str = "fused",
    threads: int = 1,
    stream: bool = False,
    grid: Grid | None = None,
) -> ForwardModel:
    """`stream` reads frames and masks again on each pass, rather than holding them."""
    if backend.startswith("torch"):
        return PortableModel(problem, ArrayStore(*_torch_on(backend), stream), grid)
    foldable = all(issubclass(kind, FUSED_STAGES) for kind in stage_types(problem))
    if backend == "fused" and foldable and not fused_failure():
        from reconstruct.backends.fused.model import FusedModel

        return FusedModel(problem, threads, stream, grid)
    return PortableModel(problem, ArrayStore(stream=stream), grid)


def check_backend(backend: str) -> None:
    if backend.partition(":")[0] == "torch":
        _torch_on(backend)
    elif backend not in ("fused", "numpy"):
        raise ProblemError(
            f"`backend` is {backend!r}. Choose fused, numpy, torch, or a device: torch:cuda."
        )


def device_bytes(backend: str) -> int | None:
    """What a model may take of a GPU's memory; None if it runs in the machine's own."""
    if not backend.startswith("torch"):
        return None
    import torch

    device = _torch_on(backend)[1]
    if device.type != "cuda":
        return None
    return int(FREE_DEVICE_SHARE * torch.cuda.mem_get_info(device)[0])


@contextmanager
def device_errors(backend: str) -> Iterator[None]:
    """PyTorch reports a lack of memory as a `RuntimeError`, in each device's own words."""
    try:
        yield
    except RuntimeError as error:
        if not (backend.startswith("torch") and _OUT_OF_MEMORY.search(str(error))):
            raise
        raise ProblemError(
            f"The device of `backend` {backend} ran out of memory. Close other programs that use "
            "it and resume, or start again with a smaller `tile_px`, or without `backend`."
        ) from error


@cache
def fused_failure() -> str | None:
    """Why the fused kernels cannot be used. They rest on numba's internals, which may change."""
    try:
        from reconstruct.backends.fused.model import FusedModel

        one, rng = np.ones(1), np.random.default_rng(0)
        frames, masks = rng.random((2, 1, 16, 24))
        problem = Problem(frames, 500 * one, 3.0, 0.1 * one, one, masks, one, periodic=True)
        light, held = np.ones((1, 16, 24), np.complex64), np.zeros((1, 2, 3), np.uint8)
        fused, portable = (
            model.loss(light, Noise(1.0, 0.0), held, np.zeros((1, 1), np.intp)).gradient
            for model in (FusedModel(problem), PortableModel(problem, ArrayStore()))
        )
    except Exception as error:
        return f"{type(error).__name__}: {next(iter(str(error).splitlines()), '')}"
    return None if np.allclose(fused, portable, atol=1e-3) else "they give wrong values"


def _torch_on(backend: str) -> tuple[Any, Any]:
    try:
        import torch
        from array_api_compat import torch as namespace
    except ImportError as error:
        raise ProblemError(
            f'`backend` {backend} needs PyTorch. Install it with pip install ".[torch]" in '
            "hsphr's folder, or leave `backend` out."
        ) from error
    try:
        device = torch.device(backend.partition(":")[2] or "cpu")
        torch.fft.fft(torch.ones(2, dtype=torch.complex64, device=device)).cpu()
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise ProblemError(
            f"PyTorch cannot use {backend}: {str(error).splitlines()[0]}. Check the device's name "
            "and that this build of PyTorch supports it, or give `backend` torch for the CPU."
        ) from error
    return namespace, device
