import pytest

import hsphr
from hsphr.bench import opening, runs
from hsphr.views.report import page
from instrument.capture import open_capture
from tests.calibration.benches import bench_file
from tests.instrument.bench.files import write_bench

MOVED = {"shift_y_px": -3.0}


@pytest.fixture
def recorded(cli, tmp_path, monkeypatch):
    """What `run` says, and the warnings in its capture."""

    def run(bench):
        monkeypatch.setattr(runs, "reconstruct", lambda *_, **__: None)
        monkeypatch.setattr(page, "write_report", lambda *_, **__: None)
        done = cli("run", bench, "-o", tmp_path / "run", "--masks", 2)
        assert done.code == 0
        warnings = open_capture(tmp_path / "run" / "capture.zarr").description.warnings
        return done.err, [warning for warning in warnings if "calibrat" in warning]

    return run


def test_an_object_in_the_beam_raises_no_alarm(recorded, saved):
    said, warnings = recorded(bench_file(saved.parent))
    assert ("The calibration was tested" in said, warnings) == (True, [])


def test_a_failure_that_the_object_may_cause_is_only_mentioned(recorded, saved):
    said, warnings = recorded(bench_file(saved.parent, simulation=MOVED))
    assert ("could not be confirmed" in said, warnings) == (True, [])


def test_a_clear_failure_is_told_once_and_recorded(recorded, saved, monkeypatch):
    simulate = opening._simulate
    monkeypatch.setattr(opening, "_simulate", lambda bench, _: simulate(bench, False))
    said, (warning,) = recorded(bench_file(saved.parent, simulation=MOVED))
    assert "no longer holds" in warning
    assert said.count(warning) == 1


def test_a_missing_calibration_heads_the_report_until_one_is_given(cli, saved):
    folder = saved.parent
    bench = bench_file(folder, calibration="absent.json", masks={"count": 2})
    capture = hsphr.acquire(bench, folder / "capture.zarr")
    result = hsphr.reconstruct(capture, iterations=1)
    page = hsphr.write_report(result, folder / "report.html").read_text(encoding="utf-8")
    assert "<h2>Warnings</h2><ul><li>The bench was not calibrated: absent.json" in page
    assert str(folder) not in result.warnings[0]
    mended = hsphr.reconstruct(capture, iterations=1, calibration=saved)
    assert not any("absent.json" in warning for warning in mended.warnings)


def test_an_ideal_bench_needs_none(recorded, tmp_path):
    assert recorded(write_bench(tmp_path, calibration="absent.json"))[1] == []
