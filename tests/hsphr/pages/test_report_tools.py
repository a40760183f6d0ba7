"""The region, the focus slider and what can be saved, against the commands that they stand for."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import hsphr
from benchmarks import slides
from hsphr import Result
from hsphr.files.magnification import magnified
from hsphr.files.result import ResultDescription
from hsphr.views.report import data, focus, regions
from hsphr.views.report.text import path_in_command
from reconstruct.analysis.refocus import Refocused
from reconstruct.solution import Fit
from tests.hsphr.pages.test_report import planted, show, view
from tests.reconstruct.analysis import scenes

NM = slides.BANDS_NM[::-1]


def result_of(field, warnings=(), **described):
    description = ResultDescription(tuple(NM), slides.PITCH_UM, **described)
    return Result(field.astype(np.complex64), description, Fit(warnings=list(warnings)))


def cells(**described):
    field = slides.with_errors(slides.cells().field(NM), 0.02, tilt_rad=0.4, bow_rad=0.2)
    return result_of(field * 0.8, **described)


def drag(page, name, start, end, side=128):
    view(page, name).scroll_into_view_if_needed()
    box = view(page, name).bounding_box()
    for pixel, act in ((start, page.mouse.down), (end, page.mouse.up)):
        x, y = (np.add(pixel, 0.5) * box["width"] / side).tolist()
        page.mouse.move(box["x"] + x, box["y"] + y, steps=2)
        act()


def number(page, name):
    return float(page.locator(f"#region-{name}").text_content().split()[0])


def saved(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value


def table(page, button, delimiter=","):
    stored = Path(saved(page, button).path()).read_bytes()
    assert stored.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(stored.decode("utf-8-sig").splitlines(True), delimiter=delimiter))


@pytest.mark.parametrize(
    ("binned", "roi"), [(False, "247 146 34 35"), (True, "245 145 36 36")], ids=["whole", "binned"]
)
def test_a_drawn_region_agrees_with_the_command_that_is_shown(
    page, cli, tmp_path, monkeypatch, binned, roi
):
    monkeypatch.chdir(tmp_path)
    if binned:
        monkeypatch.setattr(data, "SPECTRA", 60_000)
    result = hsphr.export(cells(origin_px=(100, 200)), tmp_path / "my cells.zarr")
    show(page, result, tmp_path, material=1.38, medium="water")
    drag(page, "colour", (80, 80), (47, 46))
    expect(page.locator("#region-roi")).to_have_text(roi)
    expect(page.locator("#region-binning")).to_contain_text("cells of 3" if binned else "")
    _, *arguments = shlex.split(page.locator("#region-command").text_content())
    (row,) = json.loads(cli(*arguments, "--json").out)
    assert row["dry_mass_pg"] > 1000
    spectrum = table(page, "#region-csv")
    for name, key in {
        "area": "area_um2",
        "path": "optical_path_nm",
        "mass": "dry_mass_pg",
        "volume": "volume_um3",
    }.items():
        assert number(page, name) == pytest.approx(row[key], rel=0.005)
        assert float(spectrum[0][key]) == pytest.approx(number(page, name), rel=0.001)
    assert [float(line["wavelength_nm"]) for line in spectrum] == sorted(NM)
    for key in ("transmittance", "absorbance"):
        assert [float(line[key]) for line in spectrum] == pytest.approx(row[key][::-1], abs=0.001)
        assert number(page, key) == pytest.approx(row[key][1], abs=0.0015)


def test_a_region_by_keyboard_and_without_background(page, tmp_path):
    field = scenes.thin_object("tissue", NM, (64, 64), np.random.default_rng(0))
    show(page, result := result_of(field), tmp_path)
    for key in ["ArrowLeft", *["Shift+ArrowRight"] * 3, *["Shift+ArrowUp"] * 2]:
        view(page, "amplitude").press(key)
    expect(page.locator("#region-command")).to_have_text("hsphr measure RESULT --roi 31 30 4 3")
    page.fill("#region-width", "999")
    page.press("#region-width", "Enter")
    expect(page.locator("#region-roi")).to_have_text("31 30 33 3")
    (row,) = hsphr.measure(result, roi=(31, 30, 33, 3))
    assert number(page, "absorbance") == pytest.approx(row["absorbance"][1], abs=0.001)
    expect(page.locator("#region-doubts")).to_contain_text("no clear background")
    assert row["dry_mass_pg"] is None
    expect(page.locator("#region-mass")).to_be_hidden()
    view(page, "amplitude").press("Escape")
    expect(page.locator("#region-found")).to_be_hidden()


def test_the_point_s_spectrum_opens_in_a_german_excel_with_words_as_text(
    page, tmp_path, monkeypatch
):
    monkeypatch.setattr(regions, "regional_marks", lambda: (",", ";"))
    sample = '=HYPERLINK("x"); µ,\n2'
    chosen = {"expected_error_by_band": [0.03] * 4, "expected_error_from": {"tilt": 0.04}}
    show(page, planted(Fit(warnings=["-Drift."], chosen=chosen), sample=sample), tmp_path)
    first, *_, last = table(page, "#point-csv", ";")
    assert (first["sample"], last["warnings"]) == ("'" + sample, "'-Drift.")
    assert (first["wavelength_nm"], first["x_px"], first["amplitude"]) == ("450", "40", "1")
    assert last["expected_error"] == "0,05"
    assert last["phase_rad"].startswith("-2,748")


def test_a_saved_view_has_the_zoomed_picture_a_true_scale_bar_and_the_warnings(page, tmp_path):
    show(page, planted(Fit(warnings=["Drift."]), sample="a/b"), tmp_path)
    page.click("#zoom-in")
    download = saved(page, "#amplitude .save")
    picture = np.asarray(Image.open(download.path()).convert("RGB"))
    assert download.suggested_filename == "a-b-Amplitude-580-nm.png"
    assert picture.shape[1] == 800  # 40 x 30 pixels of 5 um, each 20 wide
    assert np.count_nonzero(picture[10, :, 0] < 128) == 390  # the square ends 19.5 pixels in
    assert np.count_nonzero(picture[574, 16:232, 0] == 255) == 200  # 50 um
    assert (picture[600:] == (0x93, 0x37, 0x0D)).all(axis=2).any()  # the colour of a warning


def shown_plane(page, gap_mm):
    page.fill("#focus-mm", str(gap_mm))
    page.press("#focus-mm", "Enter")
    expect(page.locator("#focus-gap")).to_have_text(str(gap_mm))
    # As one string, since Playwright passes each number of a list by itself.
    text = page.evaluate("(({re, im}) => JSON.stringify([[...re], [...im]]))(focusPanel.plane)")
    return np.array([1, 1j]) @ json.loads(text)


def blurred(periodic=False):
    sharp = scenes.thin_object("transparent", NM, (96, 112), np.random.default_rng(0))
    field = scenes.propagated(sharp, NM, 0.5)
    return field if periodic else field[:, 8:-8, 11:-11]


@pytest.mark.parametrize("periodic", [False, True])
def test_the_focus_slider_gives_what_refocus_gives(page, tmp_path, periodic):
    field = blurred(periodic)
    show(page, result_of(field, corrections={"refocus": {"gap_mm": 1.0, "found": False}}), tmp_path)
    expect(page.locator("#focus-gap")).to_have_text("1")
    for gap_mm in (1.5, -0.4):
        expected = Refocused(field, NM, slides.PITCH_UM, gap_mm - 1)[1:2, :, :].ravel()
        assert np.linalg.norm(field[1].ravel() - expected) > 0.2 * np.linalg.norm(expected)
        error = np.linalg.norm(shown_plane(page, gap_mm) - expected) / np.linalg.norm(expected)
        assert error < 0.004  # the page pads to a power of two
    page.press("#focus", "ArrowRight")
    expect(page.locator("#focus-command")).to_contain_text("refocused.zarr --refocus -0.39")


def test_behind_an_objective_the_slider_s_gaps_are_the_object_s(page, tmp_path):
    field = blurred(periodic=True)
    show(page, magnified(result_of(field), 100), tmp_path)
    expected = Refocused(field, NM, slides.PITCH_UM, 1.5)[1:2, :, :].ravel()
    assert np.linalg.norm(shown_plane(page, 0.00015) - expected) < 0.004 * np.linalg.norm(expected)
    page.press("#focus", "ArrowRight")
    expect(page.locator("#focus-gap")).to_have_text("0.000151")


def test_a_binned_page_focuses_its_most_detailed_part_unbinned(page, tmp_path, monkeypatch):
    monkeypatch.setattr(data, "SPECTRA", 20_000)
    monkeypatch.setattr(focus, "WINDOW_PX", 64)
    field = np.ones((4, 200, 240), complex)
    field[:, 100:196, 120:232] = blurred(periodic=True)
    show(page, result_of(field), tmp_path)
    expect(page.locator("#focusing")).to_contain_text("most detail, 64 \u00d7 64 pixels")
    window = page.evaluate("data.focus.window")
    x, y = window["x"], window["y"]
    assert (x >= 104, y >= 84) == (True, True)
    found = shown_plane(page, 0.5).reshape(64, 64)[12:-12, 12:-12]
    expect(page.locator("#focus-rim")).to_contain_text("within 12 pixels")
    expect(page.locator("#focus-nm")).to_have_text("at 580 nm")
    moved = Refocused(field, NM, slides.PITCH_UM, 0.5)[1:2, y + 12 : y + 52, x + 12 : x + 52][0]
    assert np.linalg.norm(found - moved) < 0.01 * np.linalg.norm(moved)


@pytest.mark.parametrize(
    ("name", "written"),
    [("é/r.zarr", "é/r.zarr"), ("-a b", '"./-a b"'), ("$(x).zarr", "R"), ("5%", "R"), ('a"', "R")],
)
def test_a_path_goes_into_a_command_only_as_every_shell_reads_it(tmp_path, name, written):
    assert path_in_command(tmp_path / name, tmp_path / "report.html", "R") == written
