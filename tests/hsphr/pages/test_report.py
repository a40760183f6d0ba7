import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect

import hsphr
from hsphr import Result
from hsphr.files.result import ResultDescription
from hsphr.views.colour import colour_weights, is_true_colour
from hsphr.views.report import data, focus
from hsphr.views.report.series import time_points
from reconstruct.solution import Fit

NM = (640.0, 450.0, 520.0, 580.0)  # not in order
NASTY = '</script><img src=x onerror="document.title=1"> $title {0} & <!--'


def planted(fit=None, complete=True, **described):
    """Clear glass, with a red square at the top left and a 1000 nm step at the bottom right."""
    nm = np.array(NM)[:, None, None]
    field = np.ones((4, 60, 80), np.complex64)
    field[:, :30, :40] = np.where(nm > 600, 0.9, 0.25)
    field[:, 30:, 40:] = np.exp(2j * np.pi * 1000 / nm)
    frame = np.arange(1200, dtype=np.float32).reshape(30, 40)
    fit = fit or Fit(history=[90.0, 9.0, float("nan"), 1.1], misfit=1.1, chosen={"rank": 3})
    return Result(field, ResultDescription(NM, 5.0, **described), fit, frame, frame + 1, complete)


def show(page, result, folder, **options):
    page.goto(hsphr.write_report(result, folder / "report.html", **options).as_uri())
    page.wait_for_selector("body[data-ready]")


def view(page, name):
    return page.locator(f"#{name} .view canvas")


def click(page, name, across, down):
    box = view(page, name).bounding_box()
    view(page, name).click(position={"x": across * box["width"], "y": down * box["height"]})


def colour_at(page, name, across, down):
    read = """(canvas, [x, y]) =>
        [...canvas.getContext("2d").getImageData(x * canvas.width, y * canvas.height, 1, 1).data]"""
    return view(page, name).evaluate(read, [across, down])[:3]


def test_exploring_a_result_offline(page, tmp_path):
    fetched = []
    page.on("request", lambda request: fetched.append(request.url.partition(":")[0]))
    calibration = {"distance_mm": 2.5125, "uncertainty": {"distance_mm": 0.00123}}
    result = planted(calibration=calibration, settings={"method": "auto"})
    show(page, result, tmp_path, material=1.5, medium=1)
    assert set(fetched) <= {"file", "data"}
    expect(page.locator("#warnings")).to_have_count(0)

    for band, nm, amplitude in ((0, "450 nm", 0.25), (3, "640 nm", 0.9)):
        page.locator("#band").fill(str(band))
        expect(page.locator("#wavelength")).to_have_text(nm)
        assert colour_at(page, "amplitude", 0.2, 0.2)[0] == pytest.approx(255 * amplitude, abs=2)
    red, green, blue = colour_at(page, "colour", 0.2, 0.2)
    assert red > 1.5 * max(green, blue)
    assert min(colour_at(page, "colour", 0.8, 0.2)) > 240

    click(page, "phase", 10.5 / 80, 20.5 / 60)
    expect(page.locator("#point-pixel")).to_have_text("10, 20")
    expect(page.locator("#point-amplitude")).to_have_text("0.9 at 640 nm")
    heights = page.locator("#amplitude-spectrum .dot").evaluate_all(
        "dots => dots.map(dot => dot.cy.baseVal.value)"
    )
    assert heights[:3] == pytest.approx([heights[0]] * 3, abs=0.1)
    assert heights[3] < heights[0] - 50

    click(page, "colour", 0.8, 0.8)
    expect(page.locator("#point-phase")).to_contain_text("2.749 rad")
    expect(page.locator("#point-path")).to_have_text("1000 nm")
    expect(page.locator("#point-thickness")).to_have_text("2000 nm")

    expect(page.locator("#history .dot")).to_have_count(3)
    assert colour_at(page, "measured", 0.9, 0.7) == pytest.approx(
        colour_at(page, "predicted", 0.9, 0.7), abs=2
    )
    expect(page.locator("#calibration")).to_contain_text("2.5125 ± 0.0012")
    expect(page.locator("#settings")).to_contain_text("auto")


def test_the_scale_bar_and_the_point_follow_the_zoom(page, tmp_path):
    show(page, planted(origin_px=(100, 200)), tmp_path)
    bar = page.locator("#amplitude .scale-bar")
    for length in ("100 µm", "50 µm"):  # a quarter of the 400 µm field, then of half of it
        expect(bar).to_have_text(length)
        share = bar.locator("div").bounding_box()["width"]
        assert share / view(page, "amplitude").bounding_box()["width"] == pytest.approx(0.25, 0.01)
        if length == "100 µm":
            page.click("#zoom-in")
    click(page, "amplitude", 0.1, 0.1)
    expect(page.locator("#point-pixel")).to_have_text("224, 118")


def test_each_band_s_expected_error_is_shown_with_what_the_focus_adds(page, tmp_path):
    chosen = {"expected_error_by_band": [0.04, 0.01, 0.02, 0.03]}
    chosen["expected_error_from"] = {"fit": 0.025, "tilt": 0.009, "defocus": 0.012}
    show(page, planted(Fit(chosen=chosen)), tmp_path)
    for band, words in ((3, "4 %"), (0, "1 %")):
        page.locator("#band").fill(str(band))
        expect(page.locator("#band-error")).to_have_text(
            f"expected error {words}, and 1.5 % from tilt, focus and grid"
        )


def test_phase_is_blank_where_it_is_dark(page, tmp_path):
    field = np.ones((1, 40, 60), np.complex64)
    field[:, :, 40:] = 0.01j
    show(page, Result(field, ResultDescription((500.0,), 5.0), Fit()), tmp_path)
    assert colour_at(page, "phase", 0.8, 0.2) == [0, 0, 0] != colour_at(page, "phase", 0.6, 0.2)
    page.uncheck("#hide-dark")
    deadline = time.monotonic() + 30
    while colour_at(page, "phase", 0.8, 0.2) == [0, 0, 0]:
        assert time.monotonic() < deadline


def test_warnings_lead_and_words_stay_text(page, tmp_path):
    words = {"sample": NASTY, "notes": NASTY, "settings": {NASTY: NASTY}, "input": NASTY}
    show(page, planted(Fit(warnings=[NASTY]), complete=False, **words), tmp_path)
    for place in ("h1", "#notes", "#warnings li:last-child"):
        expect(page.locator(place)).to_have_text(NASTY)
    expect(page.locator("section").first).to_contain_text("unfinished")
    assert page.title().startswith(NASTY)
    assert page.locator("img").count() == 0


@pytest.mark.parametrize("value", [0, np.nan, 1j])
def test_a_bare_result_of_one_band(page, tmp_path, value):
    field = np.full((1, 3, 2), value, np.complex64)
    show(page, Result(field, ResultDescription((1550.0,), 20.0), Fit()), tmp_path)
    expect(page.locator("#wavelength")).to_have_text("1550 nm")
    expect(page.locator("#fit")).to_be_hidden()
    assert page.locator("#warnings").count() == (value != 1j)


def test_binned_pictures_keep_to_their_budget_and_their_place(page, tmp_path, monkeypatch):
    budgets = {"BAND_PICTURES": 24_000, "SPECTRA": 20_000, "EACH_RELIEF": 9000}
    for name, size in (budgets | {"COLOUR_PICTURE": 5000}).items():
        monkeypatch.setattr(data, name, size)
    monkeypatch.setattr(focus, "WINDOW_PX", 16)
    field = np.exp(1j * np.random.default_rng(0).normal(size=(4, 301, 403)))
    field[:, 200:, 300:] *= 0.5
    show(page, Result(field, ResultDescription(NM, 5.0), Fit()), tmp_path)
    assert len(page.locator("#data").text_content()) < (58_000 + 9000 + 3100) * 4 / 3 + 10_000
    click(page, "amplitude", 0.99, 0.99)
    expect(page.locator("#point-amplitude")).to_contain_text("0.5 at")
    expect(page.locator("#binning")).to_contain_text("means of 14")
    assert colour_at(page, "amplitude", 0.78, 0.7)[0] == pytest.approx(128, abs=6)


def test_the_budgets_add_up_to_under_15_mb():
    pictures = data.BAND_PICTURES + data.COLOUR_PICTURE + 4 * data.EACH_FRAME
    assert (pictures + data.SPECTRA + 2 * data.EACH_RELIEF + focus.WINDOW_BYTES) * 4 / 3 < 14e6
    assert data.SPECTRA // 4 <= data.EACH_RELIEF // 2  # unbinned spectra have unbinned heights
    assert (time_points.PICTURES * 4 / 3 + 2 * time_points.WARNINGS) < 14e6


@given(st.lists(st.integers(300, 2000), min_size=1, max_size=12, unique=True))
def test_a_clear_object_is_white(nm):
    np.testing.assert_allclose(colour_weights(np.array(nm, float)).sum(axis=0), 1)


def test_each_primary_comes_from_its_own_band():
    assert colour_weights(np.array([630.0, 450, 540])).argmax(axis=0).tolist() == [0, 2, 1]
    assert not is_true_colour(np.array([800.0, 900, 1000]))
    assert colour_weights(np.array([800.0, 900, 1000])).argmax(axis=0).tolist() == [2, 1, 0]


def test_the_command_replaces_a_report_only_by_force(cli, tmp_path):
    result, report = hsphr.export(planted(), tmp_path / "r.zarr"), tmp_path / "é report.HTML"
    report.write_text("mine")
    for flags, message in [
        ((), "--force"),
        (("--force", "--material", "cheese"), "bk7"),
        (("--force", "--medium", "water"), "material"),
    ]:
        refused = cli("report", result, "-o", report, *flags)
        assert (refused.code, report.read_text()) == (1, "mine")
        assert message in refused.err
    assert ".html" in cli("report", result, "-o", tmp_path / "r.pdf").err

    done = cli("report", result, "-o", report, "--force", "--material", "bk7")
    assert done.out.strip() == str(report)
    assert "Thickness of bk7 in air" in report.read_text(encoding="utf-8")
