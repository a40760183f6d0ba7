"""What the report tells a reader: accuracy, methods, the bench, and what a colour bar hides."""

import numpy as np
import pytest
from playwright.sync_api import expect

import hsphr
from hsphr.files.result import ResultDescription
from hsphr.views.report.methods import methods_words
from reconstruct.solution import Fit
from tests.hsphr.pages.test_report import NASTY, colour_at, planted, show

CURVE = {"half_period_um": [40, 20, 10, 5], "contrast": [1.0, 0.9, 0.5, None]}
CHOSEN = {
    "resolution_um": 10.0,
    "contrast_transfer": CURVE,
    "expected_error": 0.05,
    "lost_detail_error": 0.012,
    "expected_error_from": {"fit": 0.04, "grid": 0.03, "tilt": 0.0},
}
ACQUISITION = {"camera": NASTY, "slm": "Pluto", "frames": 24, "distance_mm": [2.5, 2.5]}
EFFECTS = {"flicker": "3 um; explains 91% of the misfit. From the drive."}


def test_accuracy_and_methods_are_in_words_and_raw_keys_are_folded(page, tmp_path):
    calibration = {"distance_mm": 2.5, "effects": EFFECTS, "uncertainty": {"distance_mm": 0.002}}
    about = {"acquisition": ACQUISITION, "calibration": calibration, "software": "hsphr 0.9"}
    show(page, planted(Fit(chosen=CHOSEN), settings={"method": "auto"}, **about), tmp_path)
    seen = page.inner_text("body")
    for words in (
        "The resolution is 10 µm",
        "5.0 % of the complex field, as an rms. It leaves out detail that the frames do not show",
        "they do show counts 1.2 %",
        "pixel grid\n3.0 %",
        "2.500 ± 0.002 mm",
        "3 µm. From the drive.",
        "(Pluto), which showed 24 phase masks",
        f"A camera ({NASTY}) 2.5 mm behind it",
        "450, 520, 580 and 640 nm",
        "with hsphr 0.9, by its default method",
        "arXiv:2105.07891",
    ):
        assert words in seen
    assert not any(raw in seen for raw in ("expected_error", "91%", "sloping"))
    page.click("#record summary")
    expect(page.locator("#record")).to_contain_text("expected_error_from.grid", use_inner_text=True)
    expect(page.locator("#record")).to_contain_text("Such shares do not add up")

    # The curve crosses a half at the resolution, where the two dashed lines meet.
    upright, level = page.locator("#contrast .mark").all()
    first = page.locator("#contrast .line").get_attribute("d").strip("M").split("L")[0]
    meeting = float(upright.get_attribute("x1")), float(level.get_attribute("y1"))
    assert [float(each) for each in first.split()] == pytest.approx(meeting, abs=0.1)
    page.click("#methods-copy")
    assert "arXiv" in page.evaluate("getSelection().toString()")


def test_methods_say_only_what_a_result_records():
    frames = 1 + 0.1 * np.random.default_rng(0).random((2, 16, 16))
    optics = {"wavelengths_nm": [532], "pixel_pitch_um": 3.45, "distance_mm": [0.5, 0.75]}
    solved = hsphr.reconstruct({"frames": frames, **optics}, iterations=1, progress=False)
    words = methods_words(solved, has_masses=False)
    assert "A camera (3.45 µm pixels) recorded 2 patterns at a distance of 0.5 to 0.75 mm" in words
    assert not any(unknown in words for unknown in ("modulator", "calibrated", "[2]", "None"))
    older = methods_words(planted(), has_masses=True)
    assert not any(unknown in older for unknown in ("camera", "estimated", "None"))
    assert "[2] R. Barer" in older


def test_behind_an_objective_frames_keep_the_sensor_s_lengths_and_blank_saturation(page, tmp_path):
    result = planted(
        Fit(warnings=["Run `hsphr check`."]), acquisition={"objective_na": 0.4}, upsample=2
    )
    result.measured[:10, :10] = np.nan
    show(page, result, tmp_path, magnification=20)
    expect(page.locator("#amplitude .scale-bar")).to_have_text("5 µm")  # of 80 x 0.25 um
    expect(page.locator("#measured .scale-bar")).to_have_text("100 µm")  # of 40 x 10 um
    expect(page.locator("#methods")).to_contain_text("(NA 0.4) magnified the sample 20 times")
    expect(page.locator("#methods")).to_contain_text("0.25 µm apart at the object (2 across")
    expect(page.locator("#warnings code")).to_have_text("hsphr check")
    assert colour_at(page, "difference", 0.1, 0.1) == [0, 0, 0]
    assert colour_at(page, "difference", 0.5, 0.1) != [0, 0, 0]


def test_a_colour_bar_says_what_it_clips_and_can_be_set(page, tmp_path):
    field = np.ones((1, 100, 100), np.complex64)
    field[:, :50, :50] = 0.5
    field[:, 70:73, 70:73] = 4  # too few pixels to set the scale
    show(page, hsphr.Result(field, ResultDescription((500.0,), 5.0), Fit()), tmp_path)
    expect(page.locator("#accuracy")).to_contain_text("states no resolution")
    bar = page.locator("#amplitude .colour-bar")
    expect(bar.locator(".clipping span")).to_have_text("Clipped: 0.09 % above")
    expect(bar.locator(".above")).to_be_visible()
    expect(bar.locator(".below")).to_be_hidden()

    bar.get_by_text("Show all").click()
    expect(bar.locator("input").last).to_have_value("4")
    expect(bar.locator(".above")).to_be_hidden()
    greys = [colour_at(page, "amplitude", at, at)[0] for at in (0.2, 0.9, 0.715)]
    assert greys == pytest.approx([32, 64, 255], abs=1)

    for bottom in ("0.75", "9"):  # the second lies above the top, and is refused
        bar.locator("input").first.fill(bottom)
        bar.locator("input").first.press("Enter")
        expect(bar.locator(".clipping span")).to_have_text("Clipped: 25 % below")
    bar.get_by_text("Reset").click()
    assert colour_at(page, "amplitude", 0.2, 0.2)[0] == pytest.approx(128, abs=1)
