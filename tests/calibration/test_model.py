from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.simulated_benches import true_model
from calibration import capture_planes
from calibration.beam import Beam, BeamDetail
from calibration.camera_curve import CameraCurve
from calibration.capture_planes import Masks
from calibration.fitting import parameters
from calibration.fitting.effects import EFFECTS
from calibration.fitting.prediction import Scene, View
from calibration.from_frames.shadows import PanelLattice, RecordedPair, Shadows
from calibration.model import Ghost
from calibration.spectral import UnstatedLine
from instrument.masks import make_mask
from instrument.planning import source_steps
from reconstruct.numerics.box import Box
from reconstruct.physics.slm_pixels import PanelSampler
from tests.calibration.benches import SHAPE, empty_bench

BENCH = empty_bench(beam_unevenness=0, bad_pixel_share=0, electrons_per_count=1000)
MODEL = true_model(BENCH.truth)
GREY = make_mask("smooth", 0, optics=BENCH.truth.stated, slm=BENCH.slm.state())
WHOLE = Box(0, 0, *SHAPE)
VIEW = View(
    GREY, 256, source_steps(BENCH.truth.stated), WHOLE, np.ones(SHAPE), np.ones(SHAPE, bool)
)
SCENE = Scene([VIEW], Beam(np.ones((2, 2), np.float32), SHAPE), margin_px=72)


@given(st.booleans(), st.booleans(), st.floats(-180, 180), st.floats(-0.05, 0.05))
def test_any_matrix_is_kept_by_flips_rotation_pitch_and_strain(flip_x, flip_y, degrees, strain):
    rigid = MODEL.changed(flip_x=flip_x, flip_y=flip_y, rotation_deg=degrees).matrix()
    matrix = rigid @ [[1 + strain, strain / 2], [0, 1]]
    model = MODEL.with_matrix(matrix)
    places = np.array(model.on_panel(np.arange(2.0), np.arange(2.0)))
    steps = [places[:, 1, 0] - places[:, 0, 0], places[:, 0, 1] - places[:, 0, 0]]
    assert np.transpose(steps) == pytest.approx(matrix, abs=1e-9)
    assert abs(model.rotation_deg) <= 90 + 1e-6


def test_the_sampler_agrees_with_blurring_a_finely_drawn_panel():
    panel = np.random.default_rng(0).random(MODEL.panel_shape, np.float32)
    fine = ndimage.gaussian_filter(panel.repeat(9, 0).repeat(9, 1), 9 * MODEL.crosstalk_px)
    expected = ndimage.map_coordinates(fine, 9 * np.array(MODEL.on_panel(*WHOLE.axes())) + 4)
    points = MODEL.on_panel(*WHOLE.axes())
    sampler = PanelSampler(points, MODEL.panel_shape, MODEL.sampled_crosstalk_px)
    assert sampler.apply(panel[sampler.region][None])[0] == pytest.approx(expected, abs=0.005)


def test_masks_are_the_same_in_blocks_and_in_parts_and_flat_off_the_panel(monkeypatch):
    masks = Masks(MODEL, WHOLE.grown(150, 0), GREY[None], MODEL.phase_table(256))
    whole = masks[:, :, :]
    monkeypatch.setattr(capture_planes, "BLOCK_PX", 23)
    assert masks[:, 140:200, 5:60] == pytest.approx(whole[:, 140:200, 5:60], abs=1e-5)
    assert not whole[0, :5].any()
    assert whole[0, 150:-150].std() > 1


def test_edges_are_skewed_by_the_size_of_their_slope():
    step, x = np.tile(np.float32([0] * 8 + [1] * 8 + [0] * 8), (9, 1)), np.linspace(4, 20, 161)
    plain, skewed = (
        (sampler := PanelSampler((0 * x + 4, x), step.shape, (0.3, 0.5), (0.0, skew))).apply(
            step[None, *sampler.region]
        )[0]
        for skew in (0.0, 0.2)
    )
    assert skewed - plain == pytest.approx(0.2 * np.abs(np.gradient(plain, x)), abs=0.003)


def test_the_beam_s_detail_is_interpolated_in_space_and_wavelength():
    def wave(rows, columns):
        return 0.2 * np.exp(0.9j * columns + 0.4j * rows[:, None])

    stored = Box(-5, -5, 40, 50)
    detail = BeamDetail.of(1 + wave(*stored.axes()) * [[[1]], [[3]]], [500, 600], -5, -5)
    rows, columns = Box(3, 0, 20, 30).axes(2)
    assert detail.at(525, rows, columns) == pytest.approx(1 + 1.5 * wave(rows, columns), abs=0.005)


@pytest.mark.parametrize("oversampling", [1, 2])
def test_the_model_gives_the_simulator_s_frames_to_their_noise(
    oversampling,
):
    """The panel is wider than the sensor, so light crosses its edge both ways."""
    bench = empty_bench(beam_unevenness=0, bad_pixel_share=0, flicker=0)
    first, second = (bench.render(GREY, 5) - 64.0 for _ in range(2))
    ((predicted,),) = SCENE.predict(MODEL.changed(oversampling=oversampling))
    left, noise = first - predicted * first.sum() / predicted.sum(), (first - second) / 2**0.5
    rim = np.ones(SHAPE, bool)
    rim[6:-6, 6:-6] = False
    assert np.std(left) < 1.1 * np.std(noise) < 0.05 * first.mean()
    assert np.std(left[rim]) < 1.1 * np.std(noise[rim])


EVERY_FORM = MODEL.changed(
    aperture=0.06,
    field_stop_px=(9.0,) * 4,
    source_blur_px=0.2,
    line_width_nm=10.0,
    unstated_lines=[UnstatedLine(wavelength_nm=nm, share=0.05) for nm in (400, 850)],
    camera_curve=CameraCurve(full_scale_counts=4),
)
GHOST = Ghost(share=0.02, extra_mm=1, shift_y_px=2, shift_x_px=-3)


def test_a_nudge_of_each_parameter_changes_what_a_fresh_prediction_does():
    model = EVERY_FORM
    free = parameters.placement(model) + parameters.curve(2)
    free += parameters.dispersion(model, 1) + parameters.efficiency(model, False)
    free += parameters.crosstalk() + parameters.leak(model)
    free += [each for e in EFFECTS if e.name != "ghost" for each in e.parameters(model, 1)]
    for start, varied in ((model, free), (MODEL.changed(ghost=GHOST), parameters.ghost(MODEL))):
        nudged = [parameter.vary(start, parameter.nudge) for parameter in varied]
        ((image, *changes),) = SCENE.predict(start, nudged)
        for other, change in zip(nudged, changes, strict=True):
            real = replace(SCENE).predict(other)[0][0] - image
            assert np.linalg.norm(change - real) < 0.01 * np.linalg.norm(real)


@pytest.mark.parametrize("effect", [e for e in EFFECTS if not e.needs_flat], ids=lambda e: e.name)
def test_recorded_frames_feel_each_effect_as_the_devices_frames_do(effect):
    """The panel is flipped and turned against the sensor, so each direction must be, too."""
    model = EVERY_FORM.changed(ghost=GHOST, camera_curve=None, field_stop_px=None, oversampling=2)
    pair = RecordedPair(np.ones(SHAPE), np.ones(SHAPE, bool), GREY, 256, "")
    lattice = PanelLattice.covering((np.array(GREY.shape) - 1) / 2, np.array([42, 46]), 1 / 4)
    shadows, places = Shadows(model, [pair], lattice), lattice.index_of

    def on_panel_grid(each):
        blur = np.hypot(each.source_blur_px, 12**-0.5) / (each.slm_pixel_px * lattice.step)
        (image,) = shadows.cast(each, shadows.leaving(each), blur)
        return ndimage.map_coordinates(image, places(*each.on_panel(*WHOLE.axes())))

    other = model
    for parameter in effect.parameters(model, 1):
        other = parameter.vary(other, 2 * parameter.nudge)
    ((image, change),) = replace(SCENE, margin_px=40).predict(model, [other])
    changes = [
        (after / after.mean() - before / before.mean()).ravel()
        for before, after in ((image, image + change), map(on_panel_grid, (model, other)))
    ]
    assert np.corrcoef(changes)[0, 1] > 0.8


@given(st.lists(st.floats(-0.08, 0.08), min_size=3, max_size=3))
def test_the_camera_s_curve_is_undone(terms):
    curve, signal = CameraCurve(full_scale_counts=4000, terms=terms), np.linspace(-20, 4000, 99)
    assert curve.signal(signal * curve.factor(signal)) == pytest.approx(signal, abs=0.02)
