"""Drops each kind of file on a real napari, checks the layers, and saves screenshots to look at.

In an environment of its own, so that the packaging is tried too:

    python -m venv trial && trial/bin/pip install ".[napari]"
    trial/bin/npe2 validate hsphr --imports
    xvfb-run -a -s "-screen 0 1400x900x24" trial/bin/python benchmarks/napari_trial.py FOLDER
"""

import json
import os
import sys
import time
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from unittest.mock import patch

import numpy as np

import hsphr
from hsphr.files.result import ResultDescription
from hsphr.views.napari import result_layers
from instrument.bench.template import simulated_bench_text
from reconstruct.solution import Fit
from simulators.bench import DEMO_OPTICS

PITCH_UM = 3.45
SAMPLE = "<b>Zoë</b> {x} $5"
WARNING = "The source drifted by 6 % during the acquisition. Let it warm up, and measure again."
TIMES_S = (0.0, 30.2, 61.5)


def planted(wavelengths_nm, side=160, path_nm=900.0, doubts=()):
    """A green-absorbing dome, off centre so that a flip would show."""
    y, x = np.ogrid[:side, :side]
    dome = np.clip(1 - ((y / side - 0.35) ** 2 + (x / side - 0.6) ** 2) / 0.25**2, 0, 1)
    field = np.empty((len(wavelengths_nm), side, side), np.complex64)
    for plane, nm in zip(field, wavelengths_nm, strict=True):
        absorbed = 0.7 * np.exp(-(((nm - 530) / 50) ** 2))
        plane[:] = (1 - absorbed * dome) * np.exp(2j * np.pi * path_nm * dome / nm)
    about = ResultDescription(tuple(wavelengths_nm), PITCH_UM, sample=SAMPLE, origin_px=(10, 20))
    return hsphr.Result(field, about, Fit(warnings=list(doubts)))


def make_files(folder):
    lines, continuum = [450.0, 520.0, 580.0, 640.0], np.linspace(450, 650, 21).tolist()
    hsphr.export(planted(lines, doubts=[WARNING]), folder / "run" / "result.zarr")
    hsphr.export(planted(lines), folder / "export.h5")
    hsphr.export(planted(continuum), folder / "continuum.npz")
    hsphr.export(planted(np.linspace(450, 650, 6).tolist(), 2048), folder / "sensor.zarr")
    (folder / "bench.toml").write_text(simulated_bench_text(DEMO_OPTICS), encoding="utf-8")
    hsphr.acquire(folder / "bench.toml", folder / "capture.zarr", masks=4, progress=False)
    for name, nm in (("series", lines), ("continuum-series", continuum)):
        points = [
            {"index": i, "time_s": at, "started": datetime.fromtimestamp(at, UTC).isoformat()}
            for i, at in enumerate(TIMES_S)
        ]
        for index in range(len(TIMES_S)):
            result = planted(nm, path_nm=500.0 + 200 * index, doubts=[WARNING] * (index == 2))
            hsphr.export(result, folder / name / f"t{index:04d}" / "result.zarr")
        record = {"kind": "series", "planned": 3, "every_s": 30, "time_points": points}
        (folder / name / "series.json").write_text(json.dumps(record), encoding="utf-8")
    np.savez(folder / "foreign.npz", np.ones((8, 8)))


def drop(viewer, path):
    """Through napari's own handler. Where it asks which reader to use, the answer is ours."""
    from napari._qt.dialogs.qt_notification import NapariQtNotification
    from napari._qt.dialogs.qt_reader_dialog import QtReaderDialog
    from qtpy.QtCore import QMimeData, QPointF, Qt, QUrl
    from qtpy.QtGui import QDropEvent

    viewer.layers.clear()
    for note in viewer.window._qt_window.findChildren(NapariQtNotification):
        note.close()
    dragged = QMimeData()
    dragged.setUrls([QUrl.fromLocalFile(str(path))])
    event = QDropEvent(QPointF(), Qt.CopyAction, dragged, Qt.LeftButton, Qt.NoModifier)
    with patch.object(QtReaderDialog, "get_user_choices", return_value=("hsphr", False)):
        viewer.window._qt_viewer.dropEvent(event)


def photograph(viewer, path):
    from qtpy.QtWidgets import QApplication

    for _ in range(10):
        QApplication.processEvents()
        time.sleep(0.05)
    viewer.screenshot(str(path), canvas_only=False, flash=False)


def layer(viewer, start):
    return next(each for each in viewer.layers if f": {start}" in each.name)


def try_result(viewer, path, path_nm, warned):
    from napari.utils.notifications import notification_manager

    notification_manager.records.clear()
    with patch.object(result_layers, "relief_of", wraps=result_layers.relief_of) as unwrap:
        drop(viewer, path)
        if "time" in viewer.dims.axis_labels:
            viewer.dims.set_current_step(0, len(TIMES_S) - 1)
        photograph(viewer, path.with_name(f"{path.name}-opened.png"))
        assert not unwrap.called, "the path was unwrapped before it was shown"
        told = [note.message for note in notification_manager.records]
        assert told == [f"hsphr: {WARNING}"] * warned, told

        amplitude, relief = layer(viewer, "amplitude"), layer(viewer, "optical path")
        assert np.allclose(amplitude.extent.world[0, -2:], (10 * PITCH_UM, 20 * PITCH_UM))
        middle = amplitude.extent.world[:, -2:].mean(axis=0)
        assert np.allclose(viewer.scene.camera.center[-2:], middle, atol=PITCH_UM), (
            "it is out of view"
        )
        assert np.allclose(amplitude.scale[-2:], PITCH_UM)
        assert str(amplitude.units[-1]) in ("micrometer", "micron")
        layer(viewer, "phase").visible = True
        photograph(viewer, path.with_name(f"{path.name}-phase.png"))
        relief.visible = True
        photograph(viewer, path.with_name(f"{path.name}-path.png"))
        assert unwrap.call_count == 1, unwrap.call_count
        assert np.allclose(relief.contrast_limits, (0, path_nm), atol=0.02 * path_nm)
    print(f"{path.name}: {len(viewer.layers)} layers")


def try_all(viewer, folder):
    viewer.window.resize(1400, 900)
    viewer.canvas.overlays.scale_bar.visible = True
    for name in ("run", "export.h5", "continuum.npz", "series", "continuum-series", "sensor.zarr"):
        try_result(viewer, folder / name, 900, warned=name == "run" or "series" in name)

    viewer.layers.clear()
    assert len(viewer.open(folder / "capture.zarr", plugin="hsphr")) == 2
    drop(viewer, folder / "capture.zarr")
    assert layer(viewer, "frames").data.shape == (4, 128, 128)
    photograph(viewer, folder / "capture-frames.png")
    layer(viewer, "masks").visible = True
    photograph(viewer, folder / "capture-masks.png")

    try:
        drop(viewer, folder / "foreign.npz")
    except ValueError as error:
        print(f"foreign.npz: {error}")
    assert not viewer.layers


def main(folder):
    if not folder.exists():
        make_files(folder)
    os.environ["NAPARI_CONFIG"] = ""  # the user's own settings are neither read nor changed
    import napari

    print(f"napari {napari.__version__}, and hsphr from {Path(hsphr.__file__).parent}")
    with closing(napari.Viewer()) as viewer:  # an open one would keep a failed trial from ending
        try_all(viewer, folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
