import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import ndimage

import hsphr
from calibration.evidence import Attempt, RefusedFitError
from calibration.from_devices import procedure
from calibration.stored import load_calibration
from hsphr.views.report.calibration import beside
from tests.calibration.benches import bench_file
from tests.hsphr.pages.test_report import NASTY, show

FORMATS = Path(__file__).parents[2] / "formats"
STORED = FORMATS / "calibration-2-frames.json"


def drawn(page, title):
    """The numbers behind the first picture of that title."""
    return np.array(
        page.evaluate(
            """title => {
                const grid = new Grid(data.figures.find((each) => each.title === title).values);
                return grid.values().join();
            }""",
            title,
        ).split(","),
        float,
    )


def test_a_stored_calibration_is_shown_as_pictures(page, tmp_path):
    fetched, stored = [], load_calibration(STORED)
    page.on("request", lambda request: fetched.append(request.url.partition(":")[0]))
    show(page, STORED, tmp_path)
    assert set(fetched) <= {"file", "data"}
    expect(page.locator("#verdict h2")).to_have_text("Accepted")
    expect(page.locator("#verdict")).to_contain_text(f"{stored.record.quality.unexplained:.2%}")
    expect(page.locator("#phase .legend span")).to_have_text(["470 nm", "630 nm"])
    blue, red = page.locator("#phase svg").first.locator(".line").all()
    ratio = blue.evaluate("e => e.getBBox().height") / red.evaluate("e => e.getBBox().height")
    assert ratio == pytest.approx(np.divide(*stored.model.response.phase_scale), rel=0.01)
    expect(page.locator("#frames .view canvas")).to_have_count(9)
    measured, predicted = stored.samples.frames[0]
    np.testing.assert_allclose(drawn(page, "Left over"), (measured - predicted).ravel(), atol=1e-4)
    assert drawn(page, "Intensity at 630 nm").mean() == pytest.approx(1, abs=0.03)

    asked, shown = (
        drawn(page, title) for title in ("One pixel, as asked for", "As the SLM shows it")
    )
    side = round(asked.size**0.5)
    blurred = ndimage.gaussian_filter(asked.reshape(side, side), 24 * stored.model.crosstalk_yx_px)
    np.testing.assert_allclose(shown, blurred.ravel(), atol=0.002)


@pytest.mark.parametrize("name", ["calibration-1.json", "calibration-2.json"])
def test_an_earlier_release_s_calibration_says_that_it_holds_no_frames(tmp_path, name):
    markup = hsphr.write_report(FORMATS / name, tmp_path / "c.html").read_text(encoding="utf-8")
    for words in ("holds no frames", "<h3>Intensity at 630 nm", "<h3>As the SLM shows it"):
        assert words in markup


def test_the_json_alone_shows_what_it_holds_and_its_words_stay_text(page, tmp_path):
    document = json.loads(STORED.read_text())
    document["quality"]["warnings"] = [NASTY]
    document["effects"][0]["name"] = document["created"] = document["software"] = NASTY
    (tmp_path / "moved.JSON").write_text(json.dumps(document))
    show(page, tmp_path / "moved.JSON", tmp_path)
    expect(page.locator("#warnings li").first).to_contain_text("Copy the two files together")
    expect(page.locator("#warnings li").last).to_have_text(NASTY)
    expect(page.locator("#beam")).to_contain_text("could not be read")
    expect(page.locator("#phase .line").first).to_be_visible()
    assert page.locator("img").count() == 0


def test_a_mistake_in_the_command_is_named(cli, tmp_path):
    (tmp_path / "other.json").write_text("{}")
    for arguments, words in [
        ((tmp_path / "other.json",), "not a calibration"),
        ((tmp_path / "none.json",), "none.json"),
        ((STORED.with_suffix(".arrays.npz"),), "a calibration's .json"),
        ((STORED, "--material", "bk7"), "no thickness"),
    ]:
        done = cli("report", *arguments, "-o", tmp_path / "c.html")
        assert (done.code, words in done.err) == (1, True)
    assert not (tmp_path / "c.html").exists()


def test_a_bench_without_light_gets_a_page_of_its_last_frame(page, tmp_path, monkeypatch):
    monkeypatch.setattr("instrument.safety.GuardedLight.switch", lambda self, on: None)
    with pytest.raises(hsphr.HsphrError, match="is dark even") as refused:
        hsphr.calibrate(bench_file(tmp_path), progress=False)
    page.goto(refused.value.page.as_uri())
    expect(page.locator("#verdict.alert")).to_contain_text("is dark even")
    expect(page.locator("#camera figure", has_text="last frame").locator(".view")).to_be_visible()


@pytest.fixture
def fits(monkeypatch):
    """The outcomes of the next fits."""
    outcomes = []

    def calibrate_bench(*_):
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        return outcome

    monkeypatch.setattr(procedure, "calibrate_bench", calibrate_bench)
    return outcomes


def test_pages_replace_only_what_they_outdate(cli, fits, tmp_path):
    bench, good = bench_file(tmp_path), load_calibration(STORED)
    later = replace(good, record=good.record.changed(software="later"))
    fits += [RefusedFitError(word, Attempt(True)) for word in ("first", "second")]
    fits += [good, RefusedFitError("third", Attempt(True)), later]
    (tmp_path / "calibration.html").write_text("mine")
    codes = [cli("calibrate", bench, *["--force"] * (run > 2)).code for run in range(5)]
    assert codes == [1, 1, 0, 1, 0]
    pages = {page.name: page.read_text(encoding="utf-8") for page in tmp_path.glob("*.html")}
    assert pages.pop("calibration.html") == "mine"
    assert "<p>third</p>" in pages.pop("calibration.refused.html")
    assert "<p>second</p>" in pages.pop("calibration.refused-2.html")
    assert "<dd>later</dd>" in pages.pop("calibration-2.html")
    assert not pages


def test_a_page_that_fails_costs_neither_the_calibration_nor_the_cause(
    cli, fits, tmp_path, monkeypatch
):
    shutil.copy(hsphr.write_report(STORED, tmp_path / "old.html"), tmp_path / "calibration.html")
    for name in ("accepted_page", "refused_page"):
        monkeypatch.setattr(beside, name, lambda *_: 1 / 0)
    fits += [load_calibration(STORED), RefusedFitError("The cause.", Attempt(True))]
    done = cli("calibrate", bench_file(tmp_path))
    assert (done.code, "was not written" in done.err) == (0, True)
    assert load_calibration(tmp_path / "calibration.json").samples
    assert not (tmp_path / "calibration.html").exists()  # it would be of another calibration
    assert cli("calibrate", bench_file(tmp_path), "--force").err.endswith("Error: The cause.\n")
