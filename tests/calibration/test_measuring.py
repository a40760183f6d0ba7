from pathlib import Path

import numpy as np
import pytest

from benchmarks.simulated_benches import errors, true_model
from calibration.errors import CalibrationError
from calibration.from_devices.design import within_panel
from calibration.from_devices.procedure import calibrate_bench
from hsphr.views.report.calibration.page import refused_page
from reconstruct.numerics.box import Box
from tests.calibration.benches import LINES, ONE_LINE, SHAPE, calibrated, empty_bench

BAND = {"wavelengths_nm": (450.0, 650.0), "power": (1.0, 0.5), "continuous": True}


def assert_accurate(calibration, bench):
    found = errors(calibration.model, bench.truth)
    assert abs(found.distance) < 1e-3
    sigma = calibration.record.uncertainty["distance_mm"] / calibration.model.distance_mm
    assert abs(found.distance) < 3 * sigma
    assert found.placement_px < 0.1
    assert found.phase_rad < 0.05
    assert found.power < 0.04


def test_the_geometry_and_the_slm_s_response_are_found(calibration):
    bench = empty_bench()
    assert_accurate(calibration, bench)
    summary, true = calibration.summary(), true_model(bench.truth)
    assert (summary["flip_x"], summary["flip_y"]) == (True, False)
    assert summary["rotation_deg"] == pytest.approx(1.3, abs=0.02)
    assert summary["crosstalk_px"] == pytest.approx(0.4, abs=0.04)
    assert summary["unmodulated_share"] == pytest.approx(0.01, abs=0.007)
    found, hidden = (np.divide(*model.response.efficiency) for model in (calibration.model, true))
    assert found == pytest.approx(hidden, rel=0.02)
    assert 0 < summary["uncertainty"]["distance_mm"] < 1e-3 * summary["distance_mm"]
    assert summary["warnings"] == []


def test_the_camera_and_the_beam_are_measured(calibration):
    bench, sensor = empty_bench(), calibration.record.sensor
    assert sensor.offset_counts == pytest.approx(64, abs=0.3)
    assert sensor.electrons_per_count == pytest.approx(2.6, rel=0.08)
    assert sensor.read_noise_counts == pytest.approx(6 / 2.6, rel=0.05)
    bad = np.ravel_multi_index(calibration.bad_pixels.T, SHAPE)
    assert sorted(bad) == sorted([*bench.sensor.hot, *bench.sensor.dead])
    flat = bench.render(np.zeros(bench.truth.slm_shape, np.uint8), 40) - 64.0
    ratio = np.delete(flat / calibration.beam.at(*Box(0, 0, *SHAPE).axes()) ** 2, bad)
    assert ratio.std() / ratio.mean() < 0.025 < np.delete(flat, bad).std() / flat.mean() / 3


@pytest.mark.parametrize(
    ("stated", "hidden"),
    [
        (ONE_LINE, {"distance_factor": 1.25, "flip_y": True, "rotation_deg": -3, "shift_x_px": 50}),
        (ONE_LINE, {"distance_factor": 0.83, "rotation_deg": 91, "depth_factor": -0.8}),
        (ONE_LINE | {"magnification": 0.43}, {}),
    ],
    ids=["far off", "on its side, phase falling", "one SLM pixel to a camera pixel"],
)
@pytest.mark.slow
def test_other_benches_are_found(stated, hidden):
    bench = empty_bench(stated, **hidden)
    assert_accurate(calibrated(bench), bench)


@pytest.mark.slow
def test_a_small_continuum_with_hard_ends_is_found():
    bench = empty_bench(BAND)
    assert_accurate(calibrated(bench), bench)


def test_sample_frames_show_what_the_verdict_says(calibration):
    samples = calibration.samples
    measured, predicted = samples.frames.swapaxes(0, 1)
    assert np.isnan(measured[:, *calibration.bad_pixels.T]).all()
    beyond_noise = np.nanvar(measured - predicted) - np.mean(samples.noise**2)
    unexplained = calibration.record.quality.unexplained
    assert beyond_noise / np.nanvar(measured) == pytest.approx(unexplained, rel=0.1)


def effects_of(calibration):
    return {effect.name for effect in calibration.record.effects}


def test_no_effect_is_claimed_of_a_bench_that_has_none(calibration):
    assert effects_of(calibration) == set()
    assert (calibration.beam.detail, calibration.gain) == (None, None)


@pytest.mark.slow
def test_each_everyday_flaw_is_found_and_measured(everyday):
    model, bench = everyday.model, empty_bench(everyday=True)
    assert effects_of(everyday) >= {
        *("dust", "mirror gaps", "focal shift", "colour shift", "aperture", "bow"),
        *("uneven crosstalk", "uneven depth", "sensor gain"),
    }
    assert model.crosstalk_yx_px == pytest.approx(bench.truth.crosstalk_by_axis_px, abs=0.03)
    assert (1 + model.gap_orders[0]) ** -2 == pytest.approx(0.93, abs=0.015)
    assert model.aperture == pytest.approx(0.08, rel=0.03)
    assert model.stray_share == pytest.approx(0.01, abs=0.005)
    span = np.diff([bench.truth.distance_at(nm) for nm in LINES["wavelengths_nm"]])
    assert np.diff(model.response.focal_shift_mm) == pytest.approx(span, rel=0.1)
    assert everyday.record.quality.unexplained < 0.0015
    assert not everyday.record.quality.warnings


@pytest.mark.slow
def test_sharp_pixels_get_a_finer_grid():
    bench = empty_bench(ONE_LINE, sharp_steps=True, crosstalk_px=0.12, camera_shape=(48, 48))
    found = calibrated(bench)
    assert found.model.oversampling == 2
    assert found.model.crosstalk_px == pytest.approx(0.12, abs=0.03)
    assert_accurate(found, bench)


@pytest.mark.slow
def test_a_tunable_source_is_used_band_by_band_and_put_back():
    bench, selected = empty_bench(tunable=True), []
    select = bench.light.select
    bench.light.select = lambda band: (selected.append(band and band.centre_nm), select(band))
    assert_accurate(calibrated(bench), bench)
    assert selected == [*LINES["wavelengths_nm"], None]
    assert not bench.light.on


@pytest.mark.slow
def test_an_object_left_in_the_beam_is_named():
    bench = empty_bench(ONE_LINE)
    bench.object_in = True
    with pytest.raises(CalibrationError, match="object is probably still in the beam") as refused:
        calibrated(bench)
    measured, predicted = refused.value.attempt.samples.frames.swapaxes(0, 1)
    assert np.nanvar(measured - predicted) > 0.2 * np.nanvar(measured)
    page = refused_page(refused.value, Path("c.json")).decode()
    for title in ("Left over", "With a flat SLM", "Change from start to end", "Phase (rad)"):
        assert f"<h3>{title}</h3>" in page


@pytest.mark.slow
def test_a_small_object_is_not_learned_as_part_of_the_beam(tmp_path):
    y, x = np.ogrid[-32:32, -40:40]
    np.savez(tmp_path / "bead.npz", field=np.exp(1j * (np.hypot(y, x) < 6)), wavelengths_nm=[532])
    bench = empty_bench(ONE_LINE, object_file=str(tmp_path / "bead.npz"))
    bench.object_in = True
    with pytest.raises(
        CalibrationError, match=r"in focus covers .* object is probably still in"
    ) as no:
        calibrated(bench)
    phase = np.angle(no.value.attempt.beam.detail.at(532, *Box(0, 0, *SHAPE).axes()))
    assert phase[30:35, 38:43].mean() - np.median(phase) > 0.5  # the page shows the bead


@pytest.mark.parametrize(
    ("hidden", "cause"),
    [({"depth_factor": 0}, "Check that the SLM is on"), ({"settling_ms": 300}, "settle_ms")],
)
def test_an_slm_that_is_off_or_slow_is_named(hidden, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrated(empty_bench(ONE_LINE, **hidden))


@pytest.mark.slow
def test_a_source_that_is_not_the_stated_one_is_refused():
    bench = empty_bench({"wavelengths_nm": (405.0, 780.0), "power": (1.0, 1.0)}, spectrum_error=0)
    with pytest.raises(CalibrationError, match=r"wavelengths in \[source\]"):
        calibrate_bench(bench.devices, bench.truth.stated.model_copy(update=ONE_LINE), 100)


@pytest.mark.slow
def test_a_bench_that_is_knocked_half_way_is_refused():
    bench, knocked = empty_bench(ONE_LINE), []
    show = bench.slm.show
    bench.slm.show = lambda grey, settle_ms: show(np.roll(grey, len(knocked), axis=1), settle_ms)

    def progress(stage, done, total):
        if stage == "Recording patterns":
            knocked.extend([1] * 4)

    with pytest.raises(CalibrationError, match="drifting"):
        calibrate_bench(bench.devices, bench.truth.stated, 100, progress)


def test_the_fit_keeps_clear_of_the_edge_of_a_small_panel():
    truth = empty_bench(camera_shape=(200, 300), slm_shape=(60, 400)).truth
    model = true_model(truth)
    region = within_panel(Box(0, 0, 200, 300), model, fresnel_px=8)
    rows, _ = model.on_panel(*region.axes())
    assert 8 < rows.min() < 16
    assert 43 < rows.max() < 51
    assert (region.left, region.width) == (0, 300)


@pytest.mark.slow
def test_a_longer_exposure_that_saturates_caustics_biases_nothing(calibration):
    bench = empty_bench()
    spared = calibrate_bench(bench.devices, bench.truth.stated, 100, allow_saturation=False)
    ours, theirs = calibration.record, spared.record
    longer = ours.camera.exposure_ms / theirs.camera.exposure_ms
    assert longer > 1.3
    assert ours.sensor.beam_counts / theirs.sensor.beam_counts == pytest.approx(longer, rel=0.003)
    found = errors(calibration.model, bench.truth)
    assert abs(found.distance) < 5e-4 and found.placement_px < 0.02 and found.phase_rad < 0.01
    assert [effect.name for effect in ours.effects] == [effect.name for effect in theirs.effects]


@pytest.mark.slow
def test_a_camera_that_clips_short_of_full_scale_is_as_well_calibrated():
    bench = empty_bench(ONE_LINE)
    grab = bench.camera.grab
    bench.camera.grab = lambda: np.minimum(grab(), 4094)
    calibration = calibrated(bench)
    assert_accurate(calibration, bench)
    assert calibration.record.quality.unexplained < 0.002
