"""Flaws of the simulated bench, each named first among the causes, and at its own size."""

import numpy as np
import pytest

from tests.calibration.benches import LINES, ONE_LINE, calibrated, empty_bench

pytestmark = pytest.mark.slow


def found_with(name, stated=ONE_LINE, **flaws):
    calibration = calibrated(empty_bench(stated, **flaws))
    assert calibration.record.effects[0].name == name
    assert not calibration.model.line_width_nm  # which would slow every reconstruction
    assert not calibration.record.quality.warnings
    return calibration


def test_infrared_that_nobody_stated_is_found():
    (line,) = found_with("unstated light", leak_share=0.08, leak_nm=900).model.unstated_lines
    assert line.wavelength_nm == pytest.approx(900, rel=0.01)
    assert line.share / (1 + line.share) == pytest.approx(0.08, rel=0.1)


def test_unpolarised_light_is_not_taken_for_a_glow():
    # The cover glass's reflection would interfere with it, and change its share.
    model = found_with("unpolarised light", unpolarised_share=0.15, unmodulated_share=0).model
    assert model.unpolarised / (1 + model.unpolarised) == pytest.approx(0.15, rel=0.05)


def test_a_glow_is_not_taken_for_unpolarised_light():
    model = found_with("stray light", stray_light=0.1).model
    assert (model.stray, model.unpolarised) == pytest.approx((0.1, 0), abs=0.01)


def test_astigmatism_does_not_stretch_the_panel():
    found = found_with("astigmatism", astigmatism_mm=0.08, astigmatism_deg=30)
    assert float(found.record.effects[0].size.split()[0]) == pytest.approx(0.08, rel=0.05)
    assert not found.model.unstrained()[1].any()


def test_the_slm_s_amplitude_is_measured():
    amplitude = found_with("amplitude modulation", amplitude_dip=0.15).model.amplitude_by_grey
    assert min(amplitude) / max(amplitude) == pytest.approx(0.85, abs=0.03)


def test_the_camera_s_curve_is_measured():
    curve = found_with("camera curve", response_bend=0.1).model.camera_curve
    low, high = curve.factor(np.array([400.0, 3200.0]))
    assert high / low == pytest.approx(0.92 / 0.99, abs=0.015)


def test_dust_is_found_in_its_own_plane():
    found = found_with("dust", LINES, dust_specks=3, dust_distance_mm=2)
    assert float(found.record.effects[0].size.split()[2]) == pytest.approx(2, abs=0.3)
    assert found.record.quality.unexplained < 0.001


def test_flicker_by_row_is_named_and_not_taken_for_the_camera_s_noise():
    record = calibrated(empty_bench(ONE_LINE, row_flicker=0.06)).record
    assert record.effects[0].name == "unsteady frames"
    assert record.sensor.electrons_per_count == pytest.approx(2.6, rel=0.08)
    assert record.quality.unexplained < 0.001
