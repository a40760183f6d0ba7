"""Each flaw of a worn bench, against what optics says that it does."""

import numpy as np
import pytest

from tests.simulators.test_flaws import (
    FLAT,
    PANEL_X,
    PANEL_Y,
    PIXEL_MM,
    X,
    Y,
    bench_with,
    fresnel_phase,
    fringe,
    grating,
    seen,
)


@pytest.mark.parametrize("continuous", [False, True])
def test_unstated_light_adds_its_own_frame(continuous):
    source = {"nm": (500.0, 520.0), "stated": {"continuous": continuous}, "oversample": 1}
    stated = seen(bench_with(**source), grating(8))
    infrared = seen(bench_with((850.0,), oversample=1), grating(8))
    leaking = bench_with(**source, leak_share=0.3)
    assert np.abs(infrared - stated).max() > 0.1
    assert seen(leaking, grating(8)) == pytest.approx(0.7 * stated + 0.3 * infrared, abs=0.002)
    assert leaking.truth.spectrum()[0].max() <= 520


def test_unpolarised_light_carries_the_object_s_hologram_but_no_mask():
    plain, mixed = (bench_with(object="cells", unpolarised_share=share) for share in (0, 0.25))
    expected = 0.75 * seen(plain, grating(8)) + 0.25 * seen(plain)
    assert seen(mixed, grating(8)) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("degrees", "along_x_mm"), [(0, 1.2), (90, 0.8), (45, 1.0)])
def test_astigmatism_gives_each_axis_a_distance_of_its_own(degrees, along_x_mm):
    bench = bench_with(astigmatism_mm=0.4, astigmatism_deg=degrees)
    for panel, along, mm in ((PANEL_X, X, along_x_mm), (PANEL_Y, Y, 2 - along_x_mm)):
        expected = fringe(seen(bench_with(distance_mm=mm), grating(16, panel)), 16, along)
        assert fringe(seen(bench, grating(16, panel)), 16, along) == pytest.approx(expected, 0.01)


def test_spherical_aberration_defocuses_a_grating_and_coma_shifts_it():
    zone, lag = 633e-6 / (4 * PIXEL_MM) / 0.05, fresnel_phase(633, 0.15, 4)
    plain, spherical, coma = (
        fringe(seen(bench_with(distance_mm=0.15, **flaw), grating(4)), 4)
        for flaw in ({}, {"spherical_nm": 60}, {"coma_nm": 60})
    )
    turn = 2 * np.pi * 60 / 633
    assert spherical / plain == pytest.approx(np.sin(lag - turn * zone**4) / np.sin(lag), abs=0.01)
    assert coma / plain == pytest.approx(np.exp(-1j * turn * zone**3), abs=0.01)


@pytest.mark.parametrize("grey", [0, 64, 128, 255])
def test_the_amplitude_dips_in_the_middle_of_the_grey_range(grey):
    expected = (1 - 0.2 * np.sin(np.pi * grey / 255) ** 2) ** 2
    assert seen(bench_with(amplitude_dip=0.2), FLAT + grey) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize("bend", [0.1, -0.1, 0.3])
def test_the_camera_s_response_bends_and_still_saturates(bend):
    bench = bench_with(response_bend=bend)
    for counts in (600, 3000):
        expected = counts * (1 - bend * counts / 4096)
        assert bench.render(FLAT, counts / 60).mean() - 64 == pytest.approx(expected, abs=1)
    assert bench.render(FLAT, 500).min() == 4095


def test_each_row_has_an_offset_of_its_own_in_each_exposure():
    bench = bench_with(row_noise_counts=5)
    darks = np.array([bench.render(FLAT, 1, lit=False) for _ in range(20)], float)
    assert np.ptp(darks, axis=2).max() <= 1
    assert [darks.std(axis=0).mean(), darks.std(axis=1).mean()] == pytest.approx([5, 5], rel=0.1)


def test_a_rolling_shutter_sees_the_depth_swing_down_the_rows():
    bench, steady = bench_with(row_flicker=0.08, row_flicker_period_px=24), bench_with()
    contrast, waves = fringe(seen(steady, grating(16)), 16), []
    for _ in range(2):
        rows = seen(bench, grating(16))
        depth = np.array([fringe(row, 16, X[0]) / contrast for row in rows]).real
        waves.append(fringe(depth, 24, Y[:, 0]))
    assert np.abs(waves) == pytest.approx(0.08, abs=0.003)
    assert abs(waves[0] - waves[1]) > 0.01


def test_depth_and_colour_have_changed_since_calibration():
    cold = seen(bench_with((450.0,)), grating(16))
    bench = bench_with((450.0,), warming_depth=-0.1, warming_colour=0.2)
    warm = seen(bench, grating(16))
    assert warm.mean() == pytest.approx(1.2, abs=0.002)
    assert fringe(warm, 16) / fringe(cold, 16) == pytest.approx(0.9, abs=0.005)
    bench.begin_calibration()
    assert seen(bench, grating(16)) == pytest.approx(cold, abs=0.002)
