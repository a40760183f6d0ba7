"""The live page's work, through its routes."""

import json
import time
from pathlib import Path

import pytest
import tifffile

from calibration.stored import load_calibration
from hsphr import HsphrError, open_result
from hsphr.bench import calibrating, checking
from hsphr.views.live import presence, work
from instrument.acquisition.sequence import CaptureSequence
from instrument.bench import load_bench
from instrument.capture import open_capture
from simulators.virtual.devices import SimulatedCamera, SimulatedLight
from tests.hsphr.pages.live_server import PlantedSolver, running, unplugged, watch_simulations

FORMATS = Path(__file__).parents[2] / "formats"


@pytest.fixture
def bench_file(bench_file):
    edit(bench_file, "# count = 24", "count = 4")
    edit(bench_file, "average = 4", "average = 1")
    edit(bench_file, "[48, 64]", "[32, 40]")
    return bench_file


@pytest.fixture
def simulations(monkeypatch):
    monkeypatch.setattr(work, "release_memory", lambda: None)  # slow among a whole suite's objects
    monkeypatch.setattr(presence, "RELOAD_S", 0.1)
    return watch_simulations(monkeypatch)


@pytest.fixture
def live(bench_file, simulations):
    with running(bench_file, simulations) as server:
        yield server


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def after_two_frames(monkeypatch, happen):
    expose = CaptureSequence._expose_and_store

    def watched(sequence, index, *rest):
        if index == 2:
            monkeypatch.setattr(CaptureSequence, "_expose_and_store", expose)
            happen()
        return expose(sequence, index, *rest)

    monkeypatch.setattr(CaptureSequence, "_expose_and_store", watched)


@pytest.mark.slow
def test_a_stopped_measurement_goes_on_after_a_restart(bench_file, simulations, monkeypatch):
    with running(bench_file, simulations) as live:
        live.ask(light=True, exposure_ms=3.0, pattern={"name": "rings"})
        live.later_state()
        after_two_frames(monkeypatch, lambda: live.ask(light=False))
        live.do("measure", sample="../CON", notes="a\nb")
        stopped = live.conclusion()
        assert (stopped["level"], live.lit) == ("stopped", False)
        assert "2 of 4 frames" in stopped["text"]
        assert "4 masks cannot determine 4 bands" in stopped["rows"][0][2]
        view = live.later_state()
        assert (view["camera"]["exposure_ms"], view["pattern"]["name"]) == (3.0, "rings")
    folder = live.folder / stopped["entry"]
    assert folder.name == "01-CON"
    begun = open_capture(folder / "capture.zarr").description.created

    with running(bench_file, simulations) as live:
        [entry] = live.listing()["entries"]
        assert (entry["state"], entry["sample"], entry["notes"]) == ("unfinished", "../CON", "a\nb")
        live.do("go on", entry=entry["id"])
        assert live.day(lambda day: not day["busy"])["activity"]["pictures"] == 1
        [entry], result = live.listing()["entries"], open_result(folder)
        assert (entry["state"], result.sample, result.notes) == ("done", "../CON", "a\nb")
        assert open_capture(folder / "capture.zarr").description.created == begun
        assert live.report(entry["id"]) == (200, (folder / "report.html").read_bytes().decode())
        assert live.do("go on", entry=entry["id"]) == 400

        assert live.report(entry["id"], {"Origin": "null"})[0] == 403
        assert live.report(f"{entry['id']}/../{folder.name}")[0] == 404
        assert live.send(f"/report?{live.token}&entry={entry['id']}")[0] == 403
        reading = f"token={live.listing()['report_token']}"
        assert live.send(f"/control?{reading}", '{"light": true}')[0] == 403
    assert {path.name for path in bench_file.parent.iterdir()} == {"bench.toml", "measurements"}


def test_one_job_at_a_time_which_outlasts_its_page_and_a_changed_bench(
    live, bench_file, monkeypatch
):
    solver = PlantedSolver(monkeypatch)
    with live.open_page():
        live.do("measure")
        live.day(lambda day: day["activity"]["pictures"])
        assert [live.do("check"), live.do("measure"), live.ask(light=True)[0]] == [409] * 3
    time.sleep(3 * presence.RELOAD_S)
    assert not live.day(bool)["activity"]["stopping"]
    live.do("stop")
    entry = live.conclusion()["entry"]
    edit(bench_file, 'exposure_ms = "auto"', "exposure_ms = 2")
    solver.may_finish.set()
    live.do("go on", entry=entry)
    assert live.conclusion()["rows"][0] == ["warning", "", "The bench drifted."]


def test_a_camera_lost_in_a_measurement_loses_neither_frames_nor_the_page(live, monkeypatch):
    grab = SimulatedCamera.grab
    after_two_frames(monkeypatch, lambda: monkeypatch.setattr(SimulatedCamera, "grab", unplugged))
    with live.open_page():
        live.do("measure", sample="cells")
        failed = live.conclusion()
        assert failed["text"].splitlines() == [
            "It was unplugged.",
            f"2 of 4 frames are safe in {Path('measurements', failed['entry'], 'capture.zarr')}.",
            "Once that is put right, press Go on.",
        ]
        assert "unplugged" in live.day(lambda day: day["disconnected"])["disconnected"]
        assert (live.lit, live.ask(light=True)[0]) == (False, 409)
        monkeypatch.setattr(SimulatedCamera, "grab", grab)
        live.do("reconnect")
        assert not live.later_state()["day"]["disconnected"]


def test_a_check_shows_the_commands_findings_and_a_bug_shows_no_traceback(
    live, bench_file, monkeypatch
):
    edit(bench_file, 'exposure_ms = "auto"', "exposure_ms = 900")
    live.do("check")
    found = live.conclusion()
    assert (found["level"], found["text"]) == ("failed", "The bench is NOT fit to measure.")
    assert ["failed", "image"] in [row[:2] for row in found["rows"]]
    monkeypatch.setattr(checking, "check", lambda _: 1 / 0)
    live.do("check")
    assert live.conclusion()["text"] == work.UNFORESEEN


def test_calibrating_asks_first_and_keeps_the_calibration_that_it_replaces(
    live, bench_file, monkeypatch
):
    stored = FORMATS / "calibration-2.json"
    named, calls = bench_file.with_name("calibration.json"), []
    named.write_text("The old one")

    def calibrate(bench, output, pages, caller_installs):
        assert caller_installs
        calls.append(output)
        if len(calls) == 1:
            output.with_suffix(".refused.html").write_text("Why")
            raise HsphrError("The fit is poor.")
        calibrating.save_calibration(calibration := load_calibration(stored), output)
        return calibration.summary()

    monkeypatch.setattr(calibrating, "from_bench", calibrate)
    live.do("calibrate")
    live.do("confirm", question=live.day(lambda day: day["question"])["question"]["number"] + 1)
    live.do("stop")
    assert (live.conclusion()["level"], calls, live.folder.exists()) == ("stopped", [], False)

    live.do("calibrate")
    live.confirm("Take the object out")
    assert live.report(live.conclusion()["entry"]) == (200, "Why")
    assert named.read_text() == "The old one"

    live.do("calibrate")
    live.confirm("Take the object out")
    assert "replaced" in live.conclusion()["text"]
    assert (calls[1].parent / "replaced" / named.name).read_text() == "The old one"
    assert load_calibration(named).summary() == load_calibration(stored).summary()
    assert [entry["state"] for entry in live.listing()["entries"]] == ["done", "refused"]


def test_a_manual_light_is_asked_for_on_the_page_and_no_stop_skips_its_switching_off(
    bench_file, simulations
):
    edit(bench_file, '[light]\ndriver = "simulated"', '[light]\ndriver = "manual"')
    with running(bench_file, simulations) as live, live.open_page():
        live.ask(light=True)
        live.confirm("Switch the light on")
        live.state(lambda state: state["light"]["on"])
        live.do("measure")
        live.confirm("Switch off")  # as the view lets go of the devices
        live.day(lambda day: day["question"] and day["question"]["number"] == 3)
        live.confirm("Switch off")  # for the dark frame, as the command asks
        live.day(lambda day: day["question"] and "light on" in day["question"]["text"])
        live.do("stop")
        live.confirm("Switch off")
        assert live.conclusion()["text"] == "Stopped. Nothing was saved or changed."
    assert (live.ended.result(), list(live.folder.glob("*/*"))) == (0, [])


def test_a_stop_cuts_the_warm_up_short(bench_file, simulations):
    edit(bench_file, "[light]\n", "[light]\nwarm_up_ms = 600000\n")
    with running(bench_file, simulations) as live:
        live.ask(light=True)
        live.day(lambda _: live.lit)
        live.ask(light=False)
        live.state(lambda state: state["light"]["on"] is False)
        live.do("check")
        live.day(lambda day: day["light_on"])
        live.do("stop")
        assert (live.conclusion()["level"], live.lit) == ("stopped", False)


def test_a_light_that_will_not_go_off_is_told_of_and_nothing_begins(live, monkeypatch):
    with live.open_page():
        live.ask(light=True)
        live.state(lambda state: state["light"]["on"])
        monkeypatch.setattr(SimulatedLight, "switch", unplugged)
        live.do("calibrate")
        assert "not begun" in live.conclusion()["text"]
        state = live.state(lambda state: state["day"]["alarm"])
        assert (state["light"]["on"], live.do("measure")) == (None, 409)
        live.ask(stop=True)
        with pytest.raises(HsphrError, match="light may be on"):
            live.ended.result(30)


def test_the_light_goes_off_with_the_last_page_but_not_at_a_reload(live, monkeypatch):
    monkeypatch.setattr(presence, "RELOAD_S", 60)
    live.ask(light=True)
    live.open_page().close()
    with live.open_page():
        assert live.later_state()["light"]["on"]
        monkeypatch.setattr(presence, "RELOAD_S", 0)
        live.open_page().close()
        assert live.later_state()["light"]["on"]
    live.state(lambda state: state["light"]["on"] is False)
    assert not live.lit


def test_saving_a_frame_and_the_exposure(live, bench_file):
    edit(bench_file, "darks = 4", "darks = 5  # edited meanwhile")
    before = bench_file.read_text()
    live.ask(light=True, exposure_ms=12.5, save_frame="a/b", save_exposure="current")
    live.state(lambda state: state["stated_exposure_ms"] == 12.5)
    assert bench_file.read_text() == before.replace('exposure_ms = "auto"', "exposure_ms = 12.5")
    assert load_bench(bench_file).camera.exposure_ms == 12.5
    [path] = live.folder.glob("snapshots/*/*")
    with tifffile.TiffFile(path) as file:
        frame, about = file.asarray(), json.loads(file.pages[0].description)
    assert (path.name, about["sample"], about["camera"]["exposure_ms"]) == (
        "01-a-b.tif",
        "a/b",
        12.5,
    )
    assert (frame.shape, frame.dtype, frame.max() > 255) == ((32, 40), "uint16", True)
