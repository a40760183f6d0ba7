"""Whether objects that touch are parted or warned of, and single cells left whole.

python -m benchmarks.neighbours
"""

import logging
from collections import Counter

import numpy as np
from scipy import ndimage

import hsphr
from benchmarks.slides import PITCH_UM, as_result, with_errors
from benchmarks.specimens import hills

NM, SHAPE, TRIALS = 550.0, (96, 128), 100
TOLERATED = 0.05  # of the mass
Y, X = np.indices(SHAPE)


def body(rng: np.random.Generator, row: float, column: float, radius: float) -> np.ndarray:
    """From a sphere to a dome, 1 at the top."""
    inside = np.clip(1 - (np.hypot(Y - row, X - column) / radius) ** 2, 0, 1)
    return inside ** rng.uniform(0.5, 1)


def pair(rng: np.random.Generator, at_edge: bool) -> tuple[np.ndarray, np.ndarray]:
    """A neighbour of a tenth to all of the height, that overlaps by up to a fifth or touches."""
    radius = rng.uniform(10, 24)
    other = radius * rng.uniform(0.6, 1.2)
    apart = (radius + other) * rng.uniform(0.8, 1.05)
    column = SHAPE[1] - other * rng.uniform(-0.4, 0.6) if at_edge else 64 + apart / 2
    height = 10 ** rng.uniform(-1, 0)
    return body(rng, 48, column - apart, radius), height * body(rng, 48, column, other)


def single(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Oval and lobed, with a nucleus, two nucleoli and a grain of up to a fifth."""
    radius, stretch = rng.uniform(12, 26), rng.uniform(1, 1.8)
    y, x = Y - 48, (X - 64) / stretch
    lobes = 1 + 0.08 * np.cos(rng.integers(2, 6) * np.arctan2(y, x) + rng.uniform(0, 7))
    cell = np.clip(1 - (np.hypot(y, x) / radius / lobes) ** 2, 0, 1) ** rng.uniform(0.5, 1.5)
    cell *= 0.8 + 0.4 * hills(SHAPE[1], 2, rng)[: SHAPE[0]]
    for size in (0.4, 0.15, 0.15):
        row, column = (48, 64) + rng.uniform(-0.4, 0.4, 2) * radius * (1, stretch)
        cell += rng.uniform(0.2, 0.8) * body(rng, row, column, size * radius)
    return cell, 0 * cell


def outcome(rng: np.random.Generator, own: np.ndarray, other: np.ndarray) -> str:
    blur, top_nm = rng.uniform(0.7, 2), rng.uniform(100, 250)
    own, other = (top_nm * ndimage.gaussian_filter(part, blur) for part in (own, other))
    field = np.exp(2j * np.pi * (own + other)[None] / NM)
    field = with_errors(field, 10 ** rng.uniform(-2.5, -1.5), int(rng.integers(2**16)), tilt_rad=1)
    row = max(hsphr.measure(as_result(field, [NM])), key=lambda row: row["dry_mass_pg"])
    if other.sum() > own.sum():
        own = other
    is_right = abs(row["dry_mass_pg"] / (own.sum() * PITCH_UM**2 / 180) - 1) < TOLERATED
    return f"{'right' if is_right else 'wrong'}, {'warned' if row['warnings'] else 'silent'}"


if __name__ == "__main__":
    logging.getLogger("hsphr").setLevel(logging.ERROR)
    scenes = {
        "Two that touch": lambda rng: pair(rng, False),
        "The neighbour cut by the edge": lambda rng: pair(rng, True),
        "One uneven cell": single,
    }
    for name, scene in scenes.items():
        generators = (np.random.default_rng(seed) for seed in range(TRIALS))
        counts = Counter(outcome(rng, *scene(rng)) for rng in generators)
        print(name, dict(sorted(counts.items())), flush=True)
