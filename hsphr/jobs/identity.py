"""What makes two runs the same job, so that one may carry on from the other."""

import hashlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from hsphr.errors import flag
from hsphr.jobs.options import JobOptions
from reconstruct.numerics.stacks import read_plane
from reconstruct.problem import STACKS, SURVEYED, Problem


def identify(problem: Problem, options: JobOptions) -> dict[str, Any]:
    """Everything but the memory and the machines that the job is given, in JSON's types."""
    return (
        vars(options.settings)
        | {"denoiser": str(options.settings.denoiser)}
        | asdict(options.postprocessing)
        | {
            "roi": options.roi and list(options.roi),
            "tile_px": options.tile_px and int(options.tile_px),
            "upsample": int(options.upsample),
            "input_sha256": digest(problem),
        }
    )


def digest(problem: Problem) -> str:
    """Of the values, calibration applied: a copied or renamed input is still the same one."""
    total = hashlib.sha256()
    for name in (field.name for field in fields(problem) if field.name not in SURVEYED):
        value = getattr(problem, name)
        if name in STACKS and value is not None:
            total.update(f"{name} {tuple(value.shape)}".encode())
            for index in range(value.shape[0]):
                total.update(np.ascontiguousarray(read_plane(value, index)).data)
        else:
            total.update(f"{name} {np.asarray(value).tolist()}".encode())
    return total.hexdigest()


def differences(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    before = {"flatten": False, "upsample": 1} | before  # earlier releases had no such settings
    changed = [name for name, value in now.items() if before.get(name) != value]
    # The sum is of the region's pixels, and of masks on the grid that is solved on.
    if {"roi", "upsample"} & set(changed) and "input_sha256" in changed:
        changed.remove("input_sha256")
    return [_difference(name, before.get(name), now[name]) for name in changed]


def _difference(name: str, before: Any, now: Any) -> str:
    if name == "input_sha256":
        return "the input or its calibration has changed"
    if isinstance(now, bool):
        given = now != flag(name).startswith("--no-")
        return f"{flag(name)} was {'not given' if given else 'given'}"
    if isinstance(before, list):
        before = " ".join(map(str, before))
    return f"{flag(name)} was {'not given' if before is None else before}"
