"""The bench file: which devices, how they stand, and what to record."""

from instrument.bench.loading import bench_from, load_bench
from instrument.bench.schema import Bench

__all__ = ["Bench", "bench_from", "load_bench"]
