import numpy as np
import pytest
from PIL import Image

from instrument.errors import InstrumentError
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.scoring import field_errors

GREEN = DEMO_OPTICS.model_copy(update={"wavelengths_nm": (633.0,), "power": (1.0,)})
QUIET = {"ideal": True, "electrons_per_count": 1e4, "object": "none", "camera_shape": (48, 64)}


def bench_with(optics=GREEN, folder=None, **options):
    options = SimulatedBench.Options(**QUIET | options)
    return SimulatedBench(optics, options, **({"folder": folder} if folder else {}))


def flat(bench):
    return np.zeros(bench.truth.slm_shape, np.uint8)


@pytest.mark.parametrize("distance_mm", [1.0, 3.0, 12.0])
def test_a_weak_grating_casts_the_fringes_that_theory_gives(distance_mm):
    """Phase a cos(2 pi f x) gives 1 + 2 a sin(pi wavelength distance f^2) cos(2 pi f x)."""
    optics = GREEN.model_copy(update={"distance_mm": distance_mm, "slm_pitch_um": 3.45})
    bench = bench_with(optics, slm_shape=(800, 800))
    wave = np.cos(2 * np.pi * (np.arange(800) - 399.5) / 16)
    grey = np.rint(128 + 4 * wave).astype(np.uint8)
    depth_rad = 2 * np.mean(grey * wave) * 2 * np.pi / 255
    frame = bench.render(np.tile(grey, (800, 1)), 30) - 64.0
    contrast = 2 * np.mean(frame / frame.mean() * wave[368:432])
    zones = 633e-6 * distance_mm / (16 * 3.45e-3) ** 2
    assert contrast == pytest.approx(2 * depth_rad * np.sin(np.pi * zones), rel=0.04)


def test_the_panel_is_flipped_then_turned_clockwise_then_shifted():
    hidden = {"flip_x": True, "rotation_deg": 90, "shift_x_px": 5, "shift_y_px": -2}
    bench = bench_with(GREEN.model_copy(update={"distance_mm": 0.3}), **hidden)
    rows, columns = (
        np.indices(bench.truth.slm_shape) - (np.c_[[bench.truth.slm_shape]].T[..., None] - 1) / 2
    )
    bump = 60 * np.exp(-(rows**2 + (columns - 4) ** 2) / 6)  # right of the centre; flipped, left
    frame = bench.render(bump.astype(np.uint8), 30)
    brightest = np.unravel_index(frame.argmax(), frame.shape)
    assert brightest == pytest.approx((23.5 - 4 * 8 / 3.45 - 2, 31.5 + 5), abs=1)


def test_the_sensor_has_offset_noise_bad_pixels_and_saturates():
    bench = bench_with(electrons_per_count=2, read_noise_electrons=8, bad_pixel_share=0.01)
    bad = [*bench.sensor.hot, *bench.sensor.dead]
    dark, lit = (bench.render(flat(bench), 20, on) for on in (False, True))
    assert (np.delete(dark, bad).mean(), np.delete(dark, bad).std()) == pytest.approx((64, 4), 0.05)
    assert np.delete(lit, bad).mean() == pytest.approx(64 + 1200, rel=0.01)
    assert np.delete(lit, bad).var() == pytest.approx(16 + 1200 / 2, rel=0.1)
    assert dark.flat[bench.sensor.hot].min() > 150 > lit.flat[bench.sensor.dead].max()
    assert np.delete(bench.render(flat(bench), 200), bad).min() == 4095


def test_a_frame_taken_too_soon_shows_an_unsettled_panel():
    bench = bench_with(settling_ms=20)
    grey = np.random.default_rng(0).integers(0, 100, bench.truth.slm_shape, np.uint8)
    bench.light.switch(True)
    settled, errors = bench.render(grey, 10), []
    for settle_ms in (0, 200):
        bench.slm.show(grey, settle_ms)
        errors.append(np.std(bench.camera.grab() - 1.0 * settled) / settled.std())
    assert errors[0] > 0.5 > 0.01 > errors[1]


def test_its_wavelength_steps_are_finer_than_the_solver_s():
    optics = DEMO_OPTICS.model_copy(update={"continuous": True})
    nm, power = bench_with(optics).truth.spectrum()
    assert np.diff(nm).max() <= 3.45**2 / 2.5
    assert power.sum() == pytest.approx(1)


def test_a_user_s_images_become_the_object(tmp_path):
    ramp = np.tile(np.linspace(55, 255, 64).astype(np.uint8), (48, 1))
    Image.fromarray(ramp).save(tmp_path / "ramp.png")
    images = {"amplitude_image": "ramp.png", "phase_image": "ramp.png"}
    bench = bench_with(folder=tmp_path, phase_image_path_nm=100, **images)
    expected = ramp / 255 * np.exp(2j * np.pi * 100 / 500 * ramp / 255)
    assert bench.true_field([500])[0] == pytest.approx(expected, abs=1e-4)
    frame = bench.render(flat(bench), 30) - 64.0
    assert frame[:, 32].mean() == pytest.approx(1800 * (ramp[0, 32] / 255) ** 2, rel=0.05)


def test_a_user_s_field_is_interpolated_between_its_bands(tmp_path):
    field = np.array([0.2, 0.6 * np.exp(1j)])[:, None, None] * np.ones((8, 8))
    np.savez(tmp_path / "o.npz", field=field[::-1], wavelengths_nm=[600, 500])
    bench = bench_with(folder=tmp_path, object_file="o.npz")
    assert bench.true_field([550]) == pytest.approx(0.4 * np.exp(0.5j), abs=1e-4)


@pytest.mark.parametrize(
    "keys", [{"image": np.ones(3)}, {"field": np.ones((2, 4, 4)), "wavelengths_nm": [1]}]
)
def test_a_faulty_object_file_is_explained(tmp_path, keys):
    np.savez(tmp_path / "o.npz", **keys)
    with pytest.raises(InstrumentError, match=r"numpy\.savez"):
        bench_with(folder=tmp_path, object_file="o.npz")


def test_the_error_ignores_a_constant_phase_but_not_a_scale():
    truth = SimulatedBench().true_field([500, 600])
    assert field_errors(truth * np.reshape([1j, 0.9], (2, 1, 1)), truth) == pytest.approx(
        [0, 0.1], abs=1e-6
    )
