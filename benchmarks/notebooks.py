"""What it costs to show a whole sensor's result, against reading all of it.

python -m benchmarks.notebooks
"""

import tempfile
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import hsphr
from benchmarks.napari_trial import planted
from hsphr.files.result import stack_of
from hsphr.views.napari.reader import read_layers

WAYS = {
    "reading the whole field": lambda path: hsphr.open_result(path).field,
    "a notebook's display": lambda path: hsphr.open_result(path)._repr_html_(),
    "plot, drawn": lambda path: hsphr.open_result(path).plot().canvas.draw(),
    "to_xarray": lambda path: hsphr.open_result(path).to_xarray(),
    "napari's reader": read_layers,
}


def noisy_result(path, side):
    """Noise makes the chunks and the pictures as hard to compress as real ones."""
    result, rng = planted(np.linspace(450, 650, 6).tolist(), side), np.random.default_rng(0)
    for band in stack_of(result):
        band += 0.02 * rng.standard_normal((side, 2 * side), np.float32).view(np.complex64)
    return hsphr.export(result, path)


def main():
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder:
        small, whole = (noisy_result(Path(folder, f"{side}.zarr"), side) for side in (64, 2048))
        seconds = []
        for name, show in WAYS.items():
            show(small)  # imports
            start = time.process_time()
            shown = show(whole)
            seconds.append(time.process_time() - start)
            size = f", {len(shown) / 1000:.0f} kB" if isinstance(shown, str) else ""
            print(f"{name}: {seconds[-1]:.2f} s of CPU time, {seconds[-1] / seconds[0]:.2f}{size}")


if __name__ == "__main__":
    main()
