import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from hsphr.files.series import open_series
from instrument.capture import open_capture
from instrument.drivers.manual import ManualSource
from instrument.errors import DeviceError
from simulators.virtual.devices import SimulatedLight


def captures(folder):
    return [open_capture(point.capture) for point in open_series(folder).time_points]


def times_s(folder):
    return [point.time_s for point in open_series(folder).time_points]


def throw(error):
    def act(*_):
        raise error

    return act


def test_time_points_are_on_time_alike_and_dark_between(run, night, clock, at_frame):
    brighten = lambda simulation: setattr(simulation, "object_in", False)  # noqa: E731
    at_frame(night / "t0002" / "capture.zarr", 0, brighten)
    np.savez(night.parent / "grey.npz", field=np.full((8, 8), 0.4))
    bench = {"simulation": {"object_file": "grey.npz"}, "acquisition": {"reference": True}}
    done = run("--repeat", 3, "--every", "30s", "--sample", "HeLa", **bench)
    assert done.out.splitlines() == [str(night), str(night / "report.html")]
    assert times_s(night) == pytest.approx([0, 30, 60], abs=0.011)
    assert "late" not in done.err
    assert clock.lit_waits == 0
    first, second, bright = captures(night)
    assert first.description.camera == second.description.camera == bright.description.camera
    assert np.array_equal(first.masks, bright.masks)
    assert np.array_equal(first.reference_signal(), bright.reference_signal())
    assert first.reference_signal().mean() > 3 * (first.frames[0] - first.dark[0]).mean()
    assert bright.description.sample.name == "HeLa"
    assert "Warning: t0002: 3 of 3 frames are saturated" in done.err


def test_an_interval_that_is_too_short_is_told_once_and_recorded(run, night):
    done = run("--repeat", 3, "--every", "500ms")
    assert done.err.count("recording takes longer than the interval of 0.5 s") == 1
    first, second, third = open_series(night).time_points
    assert [point.is_late for point in (first, second, third)] == [False, True, True]
    assert second.time_s == pytest.approx(first.duration_s, abs=0.002)
    assert second.late_s == pytest.approx(second.time_s - 0.5, abs=0.002)


def test_a_stall_is_followed_by_neither_a_burst_nor_a_lag(run, night, clock, at_frame):
    stall = lambda _: setattr(clock, "now_s", clock.now_s + 25)  # noqa: E731
    at_frame(night / "t0000" / "capture.zarr", 1, stall)
    run("--repeat", 3, "--every", 10)
    assert 25 < times_s(night)[1] < 28
    assert times_s(night)[2] == pytest.approx(30, abs=0.011)


def test_a_failed_time_point_is_tried_again_on_a_reopened_bench(run, night, at_frame, simulations):
    def unplug(simulation):
        simulation.camera.grab = throw(DeviceError("The camera has gone."))

    at_frame(night / "t0001" / "capture.zarr", 1, unplug)
    assert run("--repeat", 3, "--every", 60).code == 0
    assert len(simulations) == 2
    assert times_s(night) == pytest.approx([0, 72, 120], abs=1.5)
    assert "The camera has gone" in open_series(night).time_points[1].warnings[0]
    assert len({capture.description.camera for capture in captures(night)}) == 1
    assert open_capture(night / "t0001" / "interrupted-1.zarr").finished_frames == [0, 1]


def test_a_camera_that_stays_away_ends_the_series_with_a_report(run, night, at_frame, simulations):
    def unplug(simulation):
        simulation.camera.grab = throw(DeviceError("The camera has gone."))
        simulations.prepare = unplug

    at_frame(night / "t0001" / "capture.zarr", 0, unplug)
    done = run("--repeat", 3, "--every", 5)
    assert done.code == 1
    assert "has gone.\n1 of 3 time points are safe" in done.err
    assert (night / "report.html").exists()


def test_a_light_that_was_put_out_stays_out(run, night, at_frame, simulations):
    trip = lambda simulation: setattr(simulation.light, "on", False)  # noqa: E731
    at_frame(night / "t0001" / "capture.zarr", 1, trip)
    done = run("--repeat", 3, "--every", 5)
    assert (done.code, "tried again" in done.err, len(simulations)) == (1, False, 1)
    assert "went off by itself" in done.err


def test_a_light_that_will_not_go_off_ends_the_series(run, night, at_frame, monkeypatch):
    jam = lambda _: monkeypatch.setattr(SimulatedLight, "switch", lambda *_: None)  # noqa: E731
    at_frame(night / "t0000" / "capture.zarr", 1, jam)
    done = run("--repeat", 3, "--every", 5)
    assert (done.code, "THE LIGHT MAY BE ON" in done.err) == (1, True)
    assert len(captures(night)) == 1


def test_nobody_is_asked_to_switch_a_manual_light_all_night(run, night, monkeypatch, simulations):
    asked = []

    def operator(_, request, word):
        simulations[-1].light.on = word == "on"
        asked.append((word, (night / "t0001").exists()))

    monkeypatch.setattr(ManualSource, "_ask", operator)
    done = run("--repeat", 3, "--every", 5, light={"driver": "manual"})
    assert (done.code, "STAYS ON" in done.err) == (0, True)
    assert [word for word, is_later in asked if is_later] == ["off"]
    first, _, last = captures(night)
    assert np.array_equal(first.dark, last.dark)
    assert not last.description.warnings


def test_resume_takes_a_broken_time_point_anew_and_keeps_its_frames(run, cli, night, at_frame):
    broken = night / "t0001" / "capture.zarr"
    at_frame(broken, 1, throw(KeyboardInterrupt()))
    stopped = run("--repeat", 2, "--every", 5, "--sample", "HeLa", "--masks", 4)
    assert "Stopped. 1 of 2 time points are safe" in stopped.err
    before = open_capture(broken).frames.records
    joined = cli("acquire", night.parent / "bench.toml", "-o", broken, "--resume")
    assert "another moment" in joined.err
    for flags, changes, words in [
        (("--repeat", 2), {}, "go on with --resume"),
        ((), {}, "holds a series"),
        (("--resume", "--every", 6), {}, "begun with --every 5 s"),
        (("--resume", "--masks", 3), {}, "begun with --masks 4"),
        (("--resume", "--sample", "Other"), {}, "Leave --sample out"),
        (("--resume",), {"geometry": {"distance_mm": 2}}, "bench has changed"),
    ]:
        assert words in run(*flags, **changes).err

    assert run("--resume", "--repeat", 3).code == 0
    assert open_capture(broken.with_name("interrupted-1.zarr")).frames.records == before
    first, second, third = captures(night)
    times = [record["time"] for record in second.frames.records.values()]
    assert min(times) > open_series(night).time_points[1].started > before[0]["time"]
    assert first.description.camera == third.description.camera
    assert (len(third.frames), third.description.sample.name) == (4, "HeLa")
    assert all(point.result for point in open_series(night).time_points)


def test_a_failed_solve_costs_nothing_and_is_resumed_without_the_bench(
    run, night, unsolvable, simulations
):
    unsolvable.add(0)
    done = run("--repeat", 2)
    assert (done.code, "could not be solved: t0000" in done.err) == (1, True)
    failed, solved = open_series(night).time_points
    assert (failed.warnings, bool(solved.result)) == (("It could not be solved: No memory.",), True)
    assert (night / "report.html").exists()
    unsolvable.clear()
    assert (run("--resume").code, len(simulations)) == (0, 1)
    assert open_series(night).time_points[0].warnings == ()


def test_force_replaces_only_the_series_and_only_once_the_bench_works(run, night, simulations):
    run("--repeat", 3)
    mine = [night / "notes.txt", night / "t0001" / "cells.csv", night / "t0007" / "a.txt"]
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_text("mine")
    own_run = shutil.copytree(night / "t0000", night / "t0009")
    assert run("--repeat", 1, "--force", simulation={"counts_per_ms": 0}).code == 1
    assert len(captures(night)) == 3
    assert run("--repeat", 1, "--force").code == 0
    assert all(path.read_text() == "mine" for path in mine)
    assert {path.parent for path in night.glob("*/capture.zarr")} == {night / "t0000", own_run}
    assert "exists already" in run("--resume", "--repeat", 10).err
    assert not (night / "t0002").exists()


@pytest.mark.parametrize("stop", [KeyboardInterrupt(), DeviceError("The camera has gone.")])
@pytest.mark.slow
def test_force_loses_nothing_until_the_new_series_has_a_time_point(run, night, at_frame, stop):
    def stored():
        return {path: path.read_bytes() for path in night.rglob("*") if path.is_file()}

    run("--repeat", 2, "--sample", "old")
    before = stored()
    at_frame(night / "t0000" / "capture.zarr.unfinished", 2, throw(stop))
    assert "is as it was" in run("--repeat", 3, "--force", "--sample", "new").err
    assert before.items() <= stored().items()

    at_frame(night / "t0001" / "capture.zarr", 1, throw(KeyboardInterrupt()))
    assert "1 of 3 time points" in run("--repeat", 3, "--force", "--sample", "new").err
    assert run("--resume").code == 0
    assert [capture.description.sample.name for capture in captures(night)] == ["new"] * 3
    assert not list(night.glob("*/*.unfinished"))


def test_the_plans_warnings_are_told_once_and_kept_in_every_time_point(run, night):
    begun = run("--repeat", 2, "--masks", 2)
    assert begun.err.count("2 masks cannot determine") == 1
    run("--resume", "--repeat", 3)
    kept = ["".join(capture.description.warnings) for capture in captures(night)]
    assert [text.count("2 masks cannot determine") for text in kept] == [1, 1, 1]


@pytest.mark.parametrize("taken", ["series.json", "capture.zarr/a", "t0001/result.zarr/a"])
def test_not_even_force_replaces_what_is_no_series(run, night, taken, simulations):
    (night / taken).parent.mkdir(parents=True)
    (night / taken).write_text("{}")
    assert run("--repeat", 2, "--force").code == 1
    assert ((night / taken).read_text(), simulations) == ("{}", [])


@pytest.mark.parametrize(
    "flags", [("--every", 5), ("--repeat", 0), ("--repeat", 2, "--every", "soon")], ids=str
)
def test_wrong_flags_touch_nothing(run, night, flags):
    assert (run(*flags).code, night.exists()) == (1, False)


def test_the_disk_must_hold_every_time_point(run, night, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
    refused = run("--repeat", 100)
    assert (refused.code, "or give --repeat" in refused.err) == (1, True)
    assert not any(night.iterdir())


def test_every_time_point_has_the_sample_s_magnification_and_a_change_is_refused(run, night):
    assert run("--repeat", 2, sample={"magnification": 20}).code == 0
    assert open_capture(night / "t0001" / "capture.zarr").description.sample.magnification == 20
    assert "magnification was 20.0 and is now 1.0" in run("--repeat", 3, "--resume").err
