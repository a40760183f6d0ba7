"""What a user may choose. None means: find it from the data."""

from dataclasses import dataclass
from typing import Literal

from reconstruct.own_denoiser import OwnDenoiser

Method = Literal["auto", "hsphr"]
NoiseModel = Literal["auto", "gaussian", "poisson"]
Denoiser = Literal["cdbm3d", "bm3d"]
Sparsity = Literal["complex", "real-imaginary", "phase-amplitude"]


@dataclass(frozen=True)
class Settings:
    method: Method = "auto"
    iterations: int | None = None
    noise: NoiseModel = "auto"
    noise_sigma: float | None = None  # Gaussian noise, in the frames' units
    photons_per_count: float | None = None  # Poisson noise: the paper's chi
    refine: bool = False
    seed: int = 0
    backend: str = "fused"  # or numpy, torch, torch:DEVICE

    # The published method only.
    gamma: float | None = None
    ccf: bool = True
    multipliers: bool = True
    denoiser: Denoiser | OwnDenoiser = "cdbm3d"  # a user's own serves either method
    sparsity: Sparsity = "real-imaginary"
    wiener: bool = False
    as_published: bool = False  # the paper's own start, beta, gamma and filter
