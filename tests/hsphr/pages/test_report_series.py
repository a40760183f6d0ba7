import json
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

import hsphr
from hsphr import Result
from hsphr.files.result import ResultDescription
from hsphr.views.report.series import time_points
from reconstruct.solution import Fit
from tests.hsphr.files.samples import planted_series
from tests.hsphr.pages.test_report import NASTY, colour_at, show


def fading(amplitude, path_nm=0.0, shape=(24, 32), noise=0.0, warnings=(), **described):
    """The whole field has this amplitude, and its bottom right this optical path."""
    nm = np.array([600.0, 450, 520])
    field = amplitude + noise * np.random.default_rng(0).normal(size=(3, *shape)) + 0j
    field[:, shape[0] // 2 :, shape[1] // 2 :] *= np.exp(2j * np.pi * path_nm / nm)[:, None, None]
    chosen = {"expected_error": 0.02, "expected_error_by_band": [0.01, 0.02, 0.03]}
    fit = Fit(misfit=1.1, chosen=chosen, warnings=list(warnings))
    return Result(field.astype(np.complex64), ResultDescription(tuple(nm), 5.0, **described), fit)


def go_to(page, index):
    page.locator("#time").fill(str(index))
    expect(page.locator("#clock")).to_contain_text(f"t{index:04d}")


def edit(folder, change):
    record = json.loads((folder / "series.json").read_text())
    change(record)
    (folder / "series.json").write_text(json.dumps(record))


@pytest.mark.slow
def test_the_slider_shows_true_times_on_one_scale_with_each_one_s_warnings(page, tmp_path):
    results = [fading(1, 100, sample=NASTY), fading(0.5, 200, warnings=[NASTY]), None, fading(0.25)]
    show(page, planted_series(tmp_path / "night", results, [0, 31.5, 60, 3725]), tmp_path)
    expect(page.locator("h1")).to_have_text(NASTY)
    expect(page.locator("#warnings li")).to_contain_text(["Missing: t0002.", "slider: t0001."])
    expect(page.locator("#band-error")).to_have_text("expected error 3 % from the fit; 2 % overall")
    expect(page.locator("code").first).to_have_text("hsphr measure night -o table.csv")
    for index, words, amplitude in (
        (0, "0.0 s", 1),
        (3, "1 h 2 min 5 s", 0.25),
        (1, "31.5 s", 0.5),
    ):
        go_to(page, index)
        expect(page.locator("#elapsed")).to_have_text(words)
        assert colour_at(page, "amplitude", 0.2, 0.2)[0] == pytest.approx(255 * amplitude, abs=2)
        for end, value in zip(page.locator("#relief input").all(), ("0", "200"), strict=True):
            expect(end).to_have_value(value)
        expect(page.locator("#time-point-warnings li")).to_have_text([NASTY] * (index == 1))
    expect(page.locator("#clock")).to_contain_text("2026-03-01 22:00:31 UTC")

    page.locator("#time").press("ArrowRight")
    expect(page.locator("#time-point-warnings")).to_have_text("Missing. It has no result.")
    assert colour_at(page, "amplitude", 0.2, 0.2) == [0, 0, 0]  # not the picture before it
    page.click("#play")
    expect(page.locator("#clock")).to_contain_text("t0000")
    assert page.locator("img").count() == 0


def test_a_fault_in_one_time_point_spoils_no_other(page, tmp_path):
    results = [fading(1, shape=(8, 8)), *[fading(1)] * 4]
    folder = planted_series(tmp_path / "s", results, range(5))
    for chunk in (folder / "t0002" / "result.zarr").rglob("*"):
        if chunk.is_file() and chunk.name != "zarr.json":
            chunk.write_bytes(b"spoilt")
    edit(folder, lambda record: (record["time_points"].pop(3), record.update(planned=9)))
    show(page, folder / "series.json", tmp_path, material="bk7")
    expect(page.locator("#warnings li")).to_contain_text(["after 5 of 9", "t0000, t0002 to t0003."])
    expect(page.locator("#relief h3")).to_have_text("Thickness of bk7 in air (nm)")
    for index, words in ((0, "not those of the others"), (2, "damaged"), (3, "not begun")):
        go_to(page, index)
        expect(page.locator("#time-point-warnings")).to_contain_text(words)
    go_to(page, 4)
    assert colour_at(page, "amplitude", 0.2, 0.2)[0] == 255


@pytest.mark.parametrize("begun", [0, 1])
def test_a_series_without_a_result_says_so(page, tmp_path, begun):
    folder = planted_series(tmp_path / "s", [None], [0])
    edit(folder, lambda record: record.update(time_points=record["time_points"][:begun]))
    show(page, folder, tmp_path)
    expect(page.locator("#warnings")).to_contain_text("Missing" if begun else "unfinished")
    expect(page.locator("#pictures")).to_be_hidden()


def test_a_long_series_keeps_to_its_budget_and_says_what_it_leaves_out(page, tmp_path, monkeypatch):
    monkeypatch.setattr(time_points, "PICTURES", 24_000)
    monkeypatch.setattr(time_points, "MOST_PICTURED", 4)
    folder = planted_series(tmp_path / "s", [fading(1, 90, (96, 96), 0.2), *[None] * 6], range(7))
    for index in range(1, 7):
        shutil.copytree(folder / "t0000", folder / f"t{index:04d}")
    show(page, folder, tmp_path)
    assert len(page.locator("#data").text_content()) < 24_000 * 4 / 3 + 6000
    for words in ("4 of the 7 results", "1 of the 3 bands", "binned up to"):
        expect(page.locator("#time-point")).to_contain_text(words)
    go_to(page, 1)
    expect(page.locator("#time-point-warnings")).to_contain_text("pictured only in part")


def test_an_unknown_material_is_refused_and_nothing_is_written(tmp_path):
    folder = planted_series(tmp_path / "s", [fading(1)], [0])
    with pytest.raises(hsphr.HsphrError, match="bk7"):
        hsphr.write_report(folder, tmp_path / "r.html", material="cheese")
    assert not (tmp_path / "r.html").exists()
