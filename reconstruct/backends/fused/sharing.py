"""How threads share the trip of a single frame."""

from collections.abc import Callable
from functools import partial

from reconstruct.backends.fused.kernels import LEGS, Share
from reconstruct.numerics.threads import in_parallel

# Waking the threads costs about as much as transforming a few thousand samples.
LEAST_SAMPLES_PER_THREAD = 30_000


def by_bands(bands: int, samples: int, threads: int) -> list[list[Share]]:
    """One stage, in which each thread has whole bands."""
    count = max(min(threads, bands, bands * samples // LEAST_SAMPLES_PER_THREAD), 1)
    return [[Share(bands * i // count, bands * (i + 1) // count) for i in range(count)]]


def schedule(bands: int, samples: int, threads: int) -> list[list[Share]]:
    """Stages that follow each other, each with one share for each thread that takes part.

    Whole bands need no waiting on the way. Those that are left over are shared leg by leg.
    """
    threads = max(min(threads, bands * samples // LEAST_SAMPLES_PER_THREAD), 1)
    each, left = divmod(bands, threads)
    if left * samples < LEGS * LEAST_SAMPLES_PER_THREAD:
        return by_bands(bands, samples, threads)
    whole = [[Share(each * i, each * (i + 1)) for i in range(threads)]] if each else []
    return whole + [
        [Share(bands - left, bands, leg, leg + 1, part, threads) for part in range(threads)]
        for leg in range(LEGS)
    ]


def run_stages(stages: list[list[Share]], work: Callable[[Share, int], object]) -> None:
    """`work` is given a share, and the number of its thread."""

    def take(shares: list[Share], thread: int) -> None:
        work(shares[thread], thread)

    for shares in stages:
        in_parallel(partial(take, shares), len(shares))
