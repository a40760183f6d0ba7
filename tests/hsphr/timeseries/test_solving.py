"""With the real solver, and real processes."""

import subprocess
import sys
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import psutil
import pytest

import hsphr
from hsphr.files.result import description_of
from hsphr.files.run_folder import LAST_FIT, is_series
from hsphr.files.series import open_series, read_record, write_record
from hsphr.timeseries import background_solver, solving
from tests.hsphr.files.samples import small_result
from tests.instrument.bench.files import write_bench


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def solved_here(night):
    return lambda _, index: background_solver.Solved(index, solving.solve_in_series(night, index))


@pytest.mark.slow
def test_a_killed_series_takes_its_solver_along_and_resumes(cli, tmp_path, night, monkeypatch):
    bench = write_bench(tmp_path, simulation={"growth_per_min": 0.005})
    command = ["run", bench, "-o", night, "--repeat", "2", "--every", "1h"]
    with subprocess.Popen([sys.executable, "-m", "hsphr", *command]) as process:
        try:
            wait_for(lambda: is_series(night) and (night / "t0000" / "result.zarr").exists())
            solvers = psutil.Process(process.pid).children(recursive=True)
            if sys.platform != "win32":
                assert [solver.nice() >= background_solver.NICENESS for solver in solvers] == [True]
        finally:
            process.kill()
    wait_for(lambda: all(map(is_gone, solvers)))

    stored = read_record(night)
    stored.time_points[0].started = (datetime.now(UTC) - timedelta(hours=1)).isoformat()
    write_record(night, stored)

    monkeypatch.setattr(background_solver.BackgroundSolver, "_ask", solved_here(night))
    assert cli(*command[:4], "--resume").code == 0
    first, last = open_series(night).time_points
    before, after = (hsphr.open_result(point.result).optical_path_nm() for point in (first, last))
    assert after.std() / before.std() == pytest.approx(1.3, rel=0.03)
    assert (night / "report.html").stat().st_size > 10_000


@pytest.mark.slow
def test_a_time_point_starts_from_the_last_and_leaves_nothing_of_that(
    cli, tmp_path, night, monkeypatch
):
    monkeypatch.setattr(background_solver.BackgroundSolver, "_ask", solved_here(night))
    assert cli("run", write_bench(tmp_path), "-o", night, "--repeat", 2).code == 0
    first, second = (hsphr.open_result(point.result) for point in open_series(night).time_points)
    assert ("warm_start" in first.fit.chosen, second.fit.chosen["warm_start"]) == (False, True)
    assert len(second.fit.history) < len(first.fit.history)
    assert not (night / LAST_FIT).exists()


def test_a_solver_that_crashes_is_started_again(night, monkeypatch):
    script = f"""
for line in open(0):
    assert int(line), "a crash"
    print({background_solver.ANSWER!r} + "{{}}", flush=True)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    start = lambda _: subprocess.Popen([sys.executable, "-Sc", script], text=True, **pipes)  # noqa: E731
    monkeypatch.setattr(background_solver, "_start", start)
    answers = []
    with background_solver.BackgroundSolver(night) as solver:
        solver.submit(0)
        solver.submit(1)
        wait_for(lambda: answers.extend(solver.answers()) or not solver.waiting)
    assert "a crash" in answers[0].failure
    assert answers[1] == background_solver.Solved(1)


def test_a_time_point_keeps_the_focus_and_if_need_be_the_tilt_of_the_last(tmp_path, monkeypatch):
    def with_description(result, **changes):
        return hsphr.Result(result.field, replace(description_of(result), **changes), result.fit)

    rng, asked = np.random.default_rng(0), {}
    crowded = np.exp(-rng.random((1, 64, 64)) + 2j * rng.random((1, 64, 64)))
    slope = 2 * np.pi * 0.5 * 3.45 / 450.5 * np.arange(64)
    tilted = small_result((crowded * np.exp(1j * slope)).astype(np.complex64))

    def run_one(capture, output, options, progress):
        asked["refocus"] = options.postprocessing.refocus
        return with_description(tilted, settings={"flatten": True})

    monkeypatch.setattr(solving, "run_one", run_one)
    tilt = {"tilt_y_mrad": [0.0], "tilt_x_mrad": [0.5], "clear_share": 0.3}
    corrections = {"refocus": {"gap_mm": 0.0, "found": True}, "flatten": tilt}
    hsphr.export(with_description(tilted, corrections=corrections), tmp_path / "last.zarr")
    solving.solve_time_point(tmp_path / "unused", tmp_path / "next.zarr", tmp_path / "last.zarr")
    assert asked["refocus"] == 0.0
    result = hsphr.open_result(tmp_path / "next.zarr")
    left = result.field / crowded
    assert np.abs(left - left.mean()).max() < 1e-3
    assert result.corrections["flatten"] == tilt | {"clear_share": 0}


def test_the_solver_ends_with_its_parent_though_its_input_stays_open(night):
    with subprocess.Popen([sys.executable, "-Sc", "input()"], stdin=subprocess.PIPE) as parent:
        command = [sys.executable, "-m", "hsphr.timeseries.solver_process", night, str(parent.pid)]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as solver:
            parent.kill()
            assert (solver.wait(60), solver.stderr.read()) == (1, b"")
