import numpy as np
import pytest

import hsphr
from instrument.bench.template import simulated_bench_text
from instrument.capture import open_capture
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.scoring import field_errors
from simulators.wired import wire
from tests.instrument.drivers import needs


@pytest.mark.slow
def test_run_recovers_the_object_through_window_producer_and_serial_port(
    start, require, cli, monkeypatch, tmp_path
):
    needs.producer(require)
    needs.display(require)
    lines = {"wavelengths_nm": (500.0, 620.0), "power": (1.0, 1.0), "distance_mm": 1.0}
    optics = DEMO_OPTICS.model_copy(update=lines)
    bench = SimulatedBench(optics, SimulatedBench.Options(ideal=True, camera_shape=(48, 64)))
    wired = start(wire(bench))
    wired.camera.faults.queue(*[None] * 30, "stale", None, "incomplete")
    monkeypatch.setenv("DISPLAY", wired.display.name)
    monkeypatch.setenv("SDL_VIDEODRIVER", "x11")
    text = wired.rewire(simulated_bench_text(optics)).replace("settle_ms = 100", "settle_ms = 0")
    text = text.replace("reference = true", "reference = false")
    (tmp_path / "bench.toml").write_text(text, encoding="utf-8")

    finished = cli("run", tmp_path / "bench.toml", "-o", tmp_path / "out", "--masks", 12)

    assert finished.code == 0, finished.err
    assert wired.camera.faults.injected == ["stale", "incomplete"]
    assert open_capture(tmp_path / "out" / "capture.zarr").summary()["retried_frames"] >= 1
    assert not wired.shutter.emitting
    result = hsphr.open_result(tmp_path / "out" / "result.zarr")
    truth = bench.true_field(result.wavelengths_nm)
    errors = field_errors(np.asarray(result.field), truth, margin_px=8)
    assert errors.max() < 0.1 < 0.5 * field_errors(np.ones_like(truth), truth, 8).min()
