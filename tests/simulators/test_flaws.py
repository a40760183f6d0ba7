"""Each flaw of the simulated bench, against what optics says that it does."""

import numpy as np
import pytest
from scipy import ndimage, special

from hsphr.bench.opening import open_bench
from instrument.masks import make_mask
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.virtual.flaws import EVERYDAY, WORN
from tests.instrument.bench.files import write_bench

SHAPE = (48, 64)
PANEL = (400, 400)
PIXEL_MM = 3.45e-3
Y, X = np.indices(SHAPE) - np.reshape([23.5, 31.5], (2, 1, 1))
PANEL_Y, PANEL_X = np.indices(PANEL) - 199.5
FLAT = np.zeros(PANEL, np.uint8)
QUIET = {"ideal": True, "electrons_per_count": 1e6, "object": "none", "oversample": 2}
# The camera would alias the orders of the SLM's staircase onto the fringe being measured.
QUIET["aperture_na"] = 0.09


def bench_with(nm=(633.0,), distance_mm=1.0, slm_pixel_px=1, stated=(), folder=None, **options):
    optics = {
        "wavelengths_nm": nm,
        "power": (1.0,) * len(nm),
        "distance_mm": distance_mm,
        "slm_pitch_um": 3.45 * slm_pixel_px,
    }
    options = SimulatedBench.Options(
        **QUIET | {"camera_shape": SHAPE, "slm_shape": PANEL} | options
    )
    where = {"folder": folder} if folder else {}
    return SimulatedBench(DEMO_OPTICS.model_copy(update=optics | dict(stated)), options, **where)


def seen(bench, grey=FLAT):
    """Over what a flat SLM gives on an ideal bench."""
    return (bench.render(grey, 30) - 64.0) / 1800


def grating(period_px, along=PANEL_X):
    return np.rint(128 + 6 * np.cos(2 * np.pi * along / period_px)).astype(np.uint8)


def fringe(frame, period_px, along=X):
    """Contrast, with the angle 2 pi shift / period."""
    return 2 * np.mean(frame / frame.mean() * np.exp(2j * np.pi * along / period_px))


def shift_px(frame, along=X):
    return np.angle(fringe(frame, 16, along)) * 16 / (2 * np.pi)


def fresnel_phase(nm, distance_mm, period_px):
    return np.pi * nm * 1e-6 * distance_mm / (period_px * PIXEL_MM) ** 2


@pytest.mark.parametrize(("na", "passed"), [(0.0, 1), (0.3, 1), (0.15, 0)])
def test_an_objective_magnifies_a_grating_unless_its_aperture_stops_the_orders(
    tmp_path, na, passed
):
    """A period of 2.76 um is 16 pixels at 20x, and sends 633 nm out at a sine of 0.229."""
    columns = np.arange(400) - 199.5
    np.savez(tmp_path / "o.npz", field=np.tile(1 + 0.05 * np.cos(np.pi * columns / 4), (200, 1)))
    objective = {"objective_magnification": 20, "objective_na": na, "object_pitch_um": 2.76 / 8}
    bench = bench_with(distance_mm=0.1, folder=tmp_path, object_file="o.npz", **objective)
    assert abs(fringe(seen(bench), 16)) == pytest.approx(0.1 * passed, abs=0.005)


@pytest.mark.parametrize("magnification", [4, 20])
def test_cells_have_their_real_size_behind_any_objective(magnification):
    cells = {"object": "cells", "cell_diameter_um": 15, "objective_magnification": magnification}
    bench = bench_with(camera_shape=(30 * magnification,) * 2, **cells)
    labels, _ = ndimage.label(np.angle(bench.true_field(633)[0]) > 0.3)
    area_um2 = np.median(np.bincount(labels.ravel())[1:]) * (3.45 / magnification) ** 2
    assert 2 * np.sqrt(area_um2 / np.pi) == pytest.approx(15, rel=0.12)


@pytest.mark.parametrize("gap_mm", [1.0, -0.5, -1.0, -2.0])
def test_an_object_s_fringes_grow_over_the_gap_too(tmp_path, gap_mm):
    field = np.exp(0.05j * np.cos(2 * np.pi * PANEL_X / 16))
    np.savez(tmp_path / "o.npz", field=field)
    bench = bench_with(folder=tmp_path, object_file="o.npz", gap_mm=gap_mm)
    expected = 0.1 * np.sin(fresnel_phase(633, 1 + gap_mm, 16))
    assert fringe(seen(bench), 16) == pytest.approx(expected, abs=0.001)
    assert bench.true_field([633])[0] == pytest.approx(field[176:224, 168:232], abs=1e-4)


def test_the_masks_fringes_do_not_depend_on_the_gap(tmp_path):
    np.savez(tmp_path / "o.npz", field=np.ones((8, 8)))
    apart = bench_with(folder=tmp_path, object_file="o.npz", gap_mm=1.5)
    assert seen(apart, grating(16)) == pytest.approx(seen(bench_with(), grating(16)), abs=0.002)


def test_a_speck_of_dust_casts_the_rings_of_a_gaussian_beam_taken_away():
    bench = bench_with(dust_specks=1, dust_distance_mm=1.5)
    ((y, x, radius),) = bench.truth.specks_px()
    width2 = radius**2 + 1j * 633e-6 * 2.5 / PIXEL_MM**2 / np.pi
    within = np.linspace(-0.4, 0.4, 5)
    rings = [
        np.abs(1 - radius**2 / width2 * np.exp(-((Y + a - y) ** 2 + (X + b - x) ** 2) / width2))
        for a in within
        for b in within
    ]
    expected = np.mean(np.square(rings), axis=0)
    assert np.ptp(expected) > 0.1
    assert seen(bench) == pytest.approx(expected, abs=0.003)


def test_a_bowed_panel_spreads_the_light_as_a_weak_lens_does():
    """The intensity falls by distance x the Laplacian of the path."""
    bench = bench_with(bow_nm=100)
    per_edge2 = 100e-6 / (32 * PIXEL_MM) ** 2
    frame = seen(bench, grating(16))
    assert seen(bench).mean() == pytest.approx(1 - 2.8 * per_edge2, abs=0.001)
    assert seen(bench).mean() == pytest.approx(bench.truth.shadow**-2, abs=0.001)
    grown = shift_px(frame[:, 48:], X[:, 48:]) - shift_px(frame[:, :16], X[:, :16])
    assert grown == pytest.approx(48 * 2 * per_edge2, rel=0.1)


@pytest.mark.parametrize(("nm", "centre_px"), [(450.0, -20.3), (550.0, 0.0), (650.0, 11.7)])
def test_the_beam_widens_and_walks_with_wavelength(nm, centre_px):
    expected = np.exp(-2 * (550 / nm) ** 2 * ((X - centre_px) ** 2 + Y**2) / 64**2)
    assert seen(bench_with((nm,), beam_colour=0.5)) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("along", [Y, X])
def test_gaps_between_mirrors_cost_light_and_print_a_grid(along):
    """Mirrors of width w send amplitude w sinc(n w) into order n along each axis."""
    frame = seen(bench_with(slm_pixel_px=4, fill_factor=0.81, oversample=3, aperture_na=0.05))
    first = np.sinc(0.9)  # the aperture passes no other
    assert frame.mean() == pytest.approx(0.81**2 * (1 + 4 * first**2), rel=0.003)
    expected = 4 * first * np.cos(fresnel_phase(633, 1, 4)) * np.sinc(1 / 4) / (1 + 4 * first**2)
    assert fringe(frame, 4, along - 2) == pytest.approx(expected, rel=0.03)


def test_sharp_steps_send_out_the_orders_of_a_square_wave():
    bench = bench_with(slm_pixel_px=4, distance_mm=0.3, sharp_steps=True, oversample=3)
    frame = seen(bench, np.where(np.sin(np.pi * PANEL_X / 2) > 0, 20, 0).astype(np.uint8))
    for order in (1, 3, 5):  # the 7th grazes the aperture
        period_px = 16 / order
        wave = np.sin(2 * np.pi * 20 / 255) / 2 * 4 / (np.pi * order) * np.sinc(1 / period_px)
        expected = 2j * wave * np.sin(fresnel_phase(633, 0.3, period_px))
        assert fringe(frame, period_px) == pytest.approx(expected, rel=0.04)


def test_either_flaw_below_the_pixel_asks_for_a_finer_grid():
    for flaw in ({"sharp_steps": True}, {"fill_factor": 0.9}):
        assert SimulatedBench.Options(ideal=True, **flaw).oversample == 3
        assert SimulatedBench.Options(oversample=4, **flaw).oversample == 4
    assert SimulatedBench.Options(sharp_steps=True).crosstalk_px == 0


@pytest.mark.parametrize(("panel", "along", "sigma"), [(PANEL_Y, Y, 0.5), (PANEL_X, X, 1.5)])
def test_crosstalk_differs_by_axis(panel, along, sigma):
    sharp, blurred = (
        fringe(seen(bench_with(distance_mm=0.5, **flaw), grating(8, panel)), 8, along)
        for flaw in ({}, {"crosstalk_px": 1, "crosstalk_anisotropy": 0.5})
    )
    assert blurred / sharp == pytest.approx(np.exp(-2 * (np.pi * sigma / 8) ** 2), rel=0.01)


def test_rising_and_falling_edges_differ():
    bench = bench_with(slm_pixel_px=8, distance_mm=0.5, crosstalk_px=0.4, crosstalk_asymmetry=0.5)
    frame = seen(bench, 40 * (np.abs(PANEL_X) < 2).astype(np.uint8))
    x = np.arange(-128, 128) + 0.5
    phase = 2 * np.pi * 40 / 255 * (special.ndtr((x + 16) / 4.8) - special.ndtr((x - 16) / 1.6))
    lag = fresnel_phase(633, 0.5, 1) * np.fft.fftfreq(256) ** 2
    expected = np.abs(np.fft.ifft(np.fft.fft(np.exp(1j * phase)) * np.exp(-1j * lag))) ** 2
    assert frame[24] == pytest.approx(expected[96:160], abs=0.03)
    assert np.abs(frame[24] - frame[24, ::-1]).max() > 0.2


def test_the_depth_varies_across_the_panel():
    even, uneven = (seen(bench_with(depth_unevenness=a), grating(16, PANEL_Y)) for a in (0, 0.1))
    for column in (0, 31, 63):
        depth = 1 + 0.1 * (X[0, column] / 32 - np.mean((Y / 32) ** 2) / 2)
        ratio = fringe(uneven[:, column], 16, Y[:, 0]) / fringe(even[:, column], 16, Y[:, 0])
        assert abs(ratio) == pytest.approx(depth, abs=0.01)


def test_distance_and_image_shift_vary_with_wavelength():
    colour = {"focal_shift_mm": 0.4, "colour_shift_x_px": 1.0, "colour_shift_y_px": -2.0}
    for nm, share in ((450.0, -0.635), (550.0, 0.0), (650.0, 0.365)):
        for panel, along, moved in ((PANEL_X, X, share), (PANEL_Y, Y, -2 * share)):
            plain = seen(bench_with((nm,), distance_mm=1 + 0.4 * share), grating(16, panel))
            expected = fringe(plain, 16, along) * np.exp(2j * np.pi * moved / 16)
            frame = seen(bench_with((nm,), **colour), grating(16, panel))
            assert fringe(frame, 16, along) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(("share", "passed"), [(0.8, 0), (1.2, 1)])
def test_an_aperture_stops_steep_orders(share, passed):
    sine = 633e-6 / (4 * PIXEL_MM)
    wide, stopped = (seen(bench_with(aperture_na=na), grating(4)) for na in (0.09, share * sine))
    assert fringe(stopped, 4) / fringe(wide, 4) == pytest.approx(passed, abs=0.02)


def test_a_round_source_lowers_the_contrast_as_van_cittert_and_zernike_say():
    point, disc = (
        seen(bench_with(distance_mm=3, source_size_mrad=mrad), grating(8)) for mrad in (0, 5)
    )
    argument = np.pi * 5e-3 * 3 / (8 * PIXEL_MM)
    expected = 2 * special.j1(argument) / argument
    assert fringe(disc, 8) / fringe(point, 8) == pytest.approx(expected, rel=0.01)
    assert disc.mean() == pytest.approx(1, abs=0.002)


def test_stray_light_is_an_even_glow_that_goes_with_the_source():
    clean, glowing = (bench_with(stray_light=share, object="cells") for share in (0, 0.1))
    frame = seen(clean)
    assert seen(glowing) == pytest.approx(frame + 0.1 * frame.mean(), abs=0.002)
    assert glowing.render(FLAT, 30, lit=False).max() == 64


def test_each_pixel_keeps_a_gain_of_its_own():
    gain, again = (seen(bench_with(gain_spread=0.02)) for _ in range(2))
    assert (gain.mean(), gain.std()) == pytest.approx((1, 0.02), abs=0.001)
    assert np.abs(gain - ndimage.uniform_filter(gain, 3)).std() > 0.01
    plain, uneven = (seen(bench_with(gain_spread=rms), grating(16)) for rms in (0, 0.02))
    assert uneven == pytest.approx(plain * again, abs=0.002)


@pytest.mark.parametrize("nm", [450.0, 650.0])
def test_the_window_s_fringes_are_spaced_by_the_wavelength(nm):
    frame = seen(bench_with((nm,), fringe_visibility=0.1)) - 1
    angle = 2 * np.pi * (2.1e-3 * Y + 4.3e-3 * X) * 3450 / nm
    waves = np.c_[np.cos(angle).ravel(), np.sin(angle).ravel()]
    amounts = np.linalg.lstsq(waves, frame.ravel())[0]
    assert np.hypot(*amounts) == pytest.approx(0.1, abs=0.001)
    assert waves @ amounts == pytest.approx(frame.ravel(), abs=0.002)


def test_a_continuum_washes_the_fringes_out():
    bench = bench_with((500.0, 600.0), stated={"continuous": True}, fringe_visibility=0.1)
    assert seen(bench) == pytest.approx(1, abs=0.002)


def test_the_camera_moves_after_calibration_and_then_drifts():
    bench = bench_with(moved_x_px=0.5, moved_y_px=-1, drift_x_px=2, drift_y_px=0.4, drift_time_s=2)

    def shifts_after(wait_ms):
        bench.slm.show(FLAT, wait_ms)
        bench.slm.show(FLAT, 0)
        return [shift_px(seen(bench, grating(16, p)), a) for p, a in ((PANEL_Y, Y), (PANEL_X, X))]

    bench.begin_calibration()
    assert shifts_after(5000) == pytest.approx([0, 0], abs=0.01)
    bench.begin_measuring()
    assert shifts_after(0) == pytest.approx([-1, 0.5], abs=0.01)
    assert shifts_after(2000 * np.log(2)) == pytest.approx([-0.8, 1.5], abs=0.01)
    assert shifts_after(1e6) == pytest.approx([-0.6, 2.5], abs=0.01)


def test_each_line_s_power_varies_alone():
    lines = (450.0, 650.0)
    alone = np.array([seen(bench_with((nm,)), grating(8)).ravel() for nm in lines])
    bench, grey = bench_with(lines, line_flicker=0.03), grating(8)
    frames = np.array([seen(bench, grey).ravel() for _ in range(300)])
    powers = 2 * np.linalg.lstsq(alone.T, frames.T)[0]
    assert powers.mean(axis=1) == pytest.approx([1, 1], abs=0.006)
    assert np.cov(powers) / 0.03**2 == pytest.approx(np.eye(2), abs=0.2)


@pytest.mark.parametrize("left_in", [False, True])
def test_a_bench_opened_for_calibration_has_its_object_only_if_left_in(tmp_path, left_in):
    path = write_bench(tmp_path, simulation={"object_left_in": left_in, "moved_x_px": 3.0})
    frames = []
    for measuring in (False, True):
        with open_bench(path, object_in=measuring) as opened:
            grey = np.zeros(opened.simulation.truth.slm_shape, np.uint8)
            frames.append(seen(opened.simulation, grey))
    calibrating, measured = frames
    assert measured.std() > 0.1
    expected = measured[:, 3:] if left_in else 1
    assert calibrating[:, :-3] == pytest.approx(expected, abs=0.04)


def test_two_switches_turn_on_every_flaw_that_is_otherwise_off():
    usual, everyday = SimulatedBench.Options(), SimulatedBench.Options(everyday=True, gap_mm=0)
    worn = SimulatedBench.Options(worn=True, gap_mm=0)
    assert {name for name, value in worn if value != getattr(everyday, name)} == {"worn", *WORN}
    assert not any(getattr(everyday, name) for name in WORN)
    still_off = {name for name, value in worn if not value}
    choices = {"ideal", "seed", "slm_shape", "tunable", "flip_y", "object_left_in", "gap_mm"}
    assert still_off == choices | {
        "growth_per_min",
        "object_file",
        "object_pitch_um",
        "cell_diameter_um",
        "objective_na",
        "amplitude_image",
        "phase_image",
    }
    assert {name for name in EVERYDAY if getattr(usual, name)} == {
        "oversample",
        "fill_factor",
        "crosstalk_px",
    }


def test_the_everyday_grid_gives_the_frames_of_one_twice_as_fine():
    benches = [
        bench_with(slm_pixel_px=2.3, everyday=True, aperture_na=0.08, oversample=n) for n in (2, 4)
    ]
    grey = make_mask("smooth", 0, optics=benches[0].truth.stated, slm=benches[0].slm.state())
    usual, finer = (seen(bench, grey) for bench in benches)
    assert np.linalg.norm(usual - finer) / np.linalg.norm(finer) < 0.005
