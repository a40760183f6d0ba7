from dataclasses import replace
from unittest import mock

import array_api_strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reconstruct import methods
from reconstruct.backends import choice, costs
from reconstruct.backends.choice import open_model
from reconstruct.backends.fused import sharing
from reconstruct.backends.portable import PortableModel
from reconstruct.errors import ProblemError
from reconstruct.monitor import Monitor
from reconstruct.numerics.array_store import ArrayStore
from reconstruct.numerics.box import Box
from reconstruct.physics import chain, pupil
from reconstruct.physics.band_limit import band_limited
from reconstruct.physics.noise import Noise
from reconstruct.physics.stage import Screen
from reconstruct.problem import Problem
from reconstruct.settings import Settings
from tests.reconstruct.reference import centre, errors, frames_of, planted

BACKENDS = pytest.mark.parametrize("backend", ["fused", "numpy"])


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


def every_effect(rng, frames, bands, whole):
    return {
        "mask_leak": 0.1 * noise(rng, bands),
        "mask_amplitude": rng.random((rng.choice([1, frames]), *whole)),
        "beam": noise(rng, rng.choice([1, bands]), *whole),
        "mask_shift_px": (0.3, -1.0),
        "band_shift_px": rng.normal(size=(bands, 2)),
        "frame_shift_px": rng.normal(size=(frames, 2)),
        "frame_power": rng.uniform(0.5, 2, (frames, bands)),
        "focal_shift_mm": rng.normal(0, 0.002, bands),
        "aperture": 0.08,
        "pupil_terms": np.outer(
            np.linspace(1, 2, bands), np.linspace(-0.05 - 0.5j, 0.02 + 0.7j, 12)
        ),
        "pixel_fill": 1.0,
        "source_blur_px": 0.7,
    }


def random_problem(rng, shape, frames=2, bands=2, extra=0, fine=1, pitch_um=3.45, keep=None):
    whole = tuple(fine * (size + extra) for size in shape)
    effects = every_effect(rng, frames, bands, whole)
    return Problem(
        frames=rng.random((frames, *shape)),
        wavelengths_nm=np.linspace(420, 690, bands),
        pixel_pitch_um=pitch_um,
        distance_mm=rng.uniform(0.005, 0.02, frames),
        source_power=np.ones(bands),
        mask_phase_rad=rng.uniform(-9, 9, (frames, *whole)),
        mask_phase_scale=rng.uniform(0.5, 1, bands),
        valid=rng.random((frames, *shape)) > 0.1,
        oversampling=fine,
        **{name: value for name, value in effects.items() if keep is None or keep(name)},
    )


@st.composite
def problems(draw, effects=None, fine=(1, 2)):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    problem = random_problem(
        rng,
        (draw(st.integers(5, 41)), draw(st.integers(5, 41))),
        *(draw(st.integers(1, 3)) for _ in range(2)),
        extra=draw(st.integers(0, 7)),
        fine=draw(st.sampled_from(fine)),
        pitch_um=draw(st.sampled_from([3.45, 0.4])),
        keep=lambda name: (effects is None or name in effects) and rng.random() < 0.5,
    )
    return replace(problem, periodic=draw(st.booleans()))


def loss_of(model, box=None):
    rng, (frames, height, width) = np.random.default_rng(1), model.problem.frames.shape
    light = noise(rng, model.problem.band_count, *(box or model.grid.field).shape)
    held = (rng.random((frames, -(-height // 8), -(-width // 8))) < 0.2).astype(np.uint8)
    held[0, 0, 0] = 0
    return model.loss(light, Noise(0.3, 0.7), held, rng.integers(0, 25, (frames, 4)), box)


def assert_same_loss(found, expected):
    for name in ("gradient", "sums", "samples"):
        ours, theirs = getattr(found, name), getattr(expected, name)
        assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs), name


@pytest.mark.parametrize("kind", [*chain.AT_SLM, *chain.IN_PUPIL, *chain.AT_SENSOR])
@pytest.mark.parametrize("fine", [1, 2])
def test_each_stage_s_adjoint_is_exact(kind, fine):
    rng = np.random.default_rng(0)
    problem = random_problem(rng, (9, 14), fine=fine)
    grid = chain.grid_of(problem)
    stage, before = kind(problem, grid, ArrayStore()), noise(rng, 2, *grid.shape)
    if kind in chain.AT_SENSOR:
        before = before[0].real
    after = stage.forward(before, 1)
    other = noise(rng, *after.shape) if np.iscomplexobj(after) else rng.normal(size=after.shape)
    assert after.shape != before.shape or not np.allclose(after, before)
    assert np.vdot(before, stage.adjoint(other, 1)) == pytest.approx(np.vdot(after, other), 1e-4)
    assert all(hasattr(problem, name) for name in kind.parameters)


@BACKENDS
@given(problems(("mask_leak", "beam", "mask_shift_px"), fine=(1,)))
def test_frames_of_any_size_match_plain_numpy(backend, problem):
    problem = replace(problem, periodic=True)
    model = open_model(problem, backend, threads=2)
    light = noise(np.random.default_rng(0), problem.band_count, *model.grid.shape)
    expected = frames_of(light, problem)
    np.testing.assert_allclose(model.predict(light), expected, atol=2e-4 * expected.max())


@given(problems(), st.booleans())
def test_the_fused_back_end_agrees_with_the_portable_one(problem, cropped):
    fused, portable = open_model(problem, "fused", 2), open_model(problem, "numpy")
    assert (fused.backend, portable.backend) == ("fused", "portable")
    box = Box(1, 2, 3, 3) if cropped else None
    assert_same_loss(loss_of(fused, box), loss_of(portable, box))


@BACKENDS
@given(problems(), st.booleans(), st.sampled_from([1, 20, 10**6]))
def test_with_a_step_each_frame_sees_what_the_last_one_left(backend, problem, cropped, least):
    model, rng = open_model(problem, backend, 2), np.random.default_rng(0)
    box, (frames, height, width) = (
        Box(1, 2, 3, 3) if cropped else model.grid.field,
        problem.frames.shape,
    )
    light = noise(rng, problem.band_count, *box.shape)
    step = 0.01 * rng.random(box.shape, np.float32)
    held = np.zeros((frames, -(-height // 8), -(-width // 8)), np.uint8)
    given = (Noise(0.3, 0.7), held, np.zeros((frames, 1), np.intp), box)
    order, total = list(range(frames))[::-1], 0
    for frame in order:
        total = total + model.loss(light - step * total, *given, [frame]).gradient
    with mock.patch.object(sharing, "LEAST_SAMPLES_PER_THREAD", least):
        found = model.loss(light, *given, order, step).gradient
    assert np.linalg.norm(found - total) < 1e-4 * np.linalg.norm(total)


@given(problems(), st.booleans(), st.sampled_from([1, 10**6]))
def test_a_large_field_s_lean_steps_end_where_the_portable_ones_do(problem, cropped, least):
    portable, rng = open_model(problem, "numpy"), np.random.default_rng(0)
    box, (frames, height, width) = portable.grid.field, problem.frames.shape
    box = Box(1, 2, 3, 3) if cropped else box
    light, step = noise(rng, problem.band_count, *box.shape), 0.01 * rng.random(box.shape, "f4")
    step[0] = 0
    held = (rng.random((frames, -(-height // 8), -(-width // 8))) < 0.2).astype(np.uint8)
    given = (light, Noise(0.3, 0.7), held, np.zeros((frames, 1), np.intp), box, None, step)
    with (
        mock.patch.object(costs, "CACHED_BYTES", 0),
        mock.patch.object(sharing, "LEAST_SAMPLES_PER_THREAD", least),
        mock.patch("reconstruct.backends.fused.model.LEAST_READ_PER_THREAD", least),
    ):
        ours, theirs = (each.loss(*given) for each in (open_model(problem, "fused", 3), portable))
    apart, moved = (
        np.linalg.norm(step * g) for g in (ours.gradient - theirs.gradient, theirs.gradient)
    )
    assert apart < 1e-4 * moved + 2e-7 * np.linalg.norm(light)
    np.testing.assert_allclose(ours.sums, theirs.sums, rtol=1e-4)


@BACKENDS
def test_each_band_s_own_frame_is_that_of_its_light_alone(backend):
    model = open_model(random_problem(np.random.default_rng(0), (9, 14), bands=3), backend, 2)
    light = noise(np.random.default_rng(1), 3, *model.grid.shape)
    alone = [model.predict(light * only[:, None, None], None, [1])[0] for only in np.eye(3)]
    found = model.band_frames(light, model.grid.field, 1, 3)
    np.testing.assert_allclose(found, np.array(alone)[:, ::3, ::3], atol=1e-4 * found.max())


@given(st.integers(1, 30), st.integers(1, 10**6), st.integers(1, 16))
def test_threads_share_each_leg_of_each_band_exactly_once(bands, samples, threads):
    done = np.zeros((bands, sharing.LEGS))
    for stage in sharing.schedule(bands, samples, threads):
        assert len(stage) <= threads
        for share in stage:
            done[share.first_band : share.end_band, share.first_leg : share.end_leg] += (
                1 / share.parts
            )
    np.testing.assert_allclose(done, 1)


@given(problems())
def test_both_back_ends_hand_over_the_same_waves_and_take_them_back(problem):
    def visit(index, waves):
        waves *= np.abs(waves).sum(0) + index

    models = [open_model(problem, backend) for backend in ("fused", "numpy")]
    light = noise(np.random.default_rng(0), problem.band_count, *models[0].grid.shape)
    ours, theirs = (model.sweep_waves(light, visit) for model in models)
    assert np.linalg.norm(ours - theirs) < 1e-4 * np.linalg.norm(theirs)


def test_a_band_limited_object_gives_the_fine_model_s_frames_and_a_true_gradient():
    rng = np.random.default_rng(0)
    fine = open_model(random_problem(rng, (9, 14), fine=2))
    model = band_limited(fine)
    rows, columns = model.grid.shape

    def wave(oversampling):
        y, x = model.grid.field.axes(oversampling)
        return np.exp(2j * np.pi * (3 * y[:, None] / rows - 2 * x / columns)) * [[[1]], [[0.5]]] + 1

    np.testing.assert_allclose(model.predict(wave(1)), fine.predict(wave(2)), atol=1e-4)
    box, held = Box(2, 1, 11, 12), np.zeros((2, 2, 2), np.uint8)
    light, step = noise(rng, 2, 11, 12), 0.01 * noise(rng, 2, 11, 12)
    here, above, below = (
        model.loss(light + sign * step, Noise(1, 0), held, np.zeros((2, 1), int), box)
        for sign in (0, 1, -1)
    )
    rise = (above.sums - below.sums)[:, 0, 0].sum() / 2
    assert rise == pytest.approx(np.vdot(here.gradient, step).real, rel=5e-3)


def strict_store():
    return ArrayStore(array_api_strict, array_api_strict.Device("device1"))


def torch_store():
    pytest.importorskip("torch", reason="PyTorch is an extra")
    return open_model(planted(masks=1)[0], "torch").store


@pytest.mark.parametrize("store", [strict_store, torch_store])
def test_the_portable_code_keeps_to_the_array_api_and_to_its_device(store):
    """The strict library refuses other functions, and arrays from another device."""
    problem = random_problem(np.random.default_rng(0), (9, 14), fine=2)
    ours, plain = PortableModel(problem, store()), open_model(problem, "numpy")
    assert_same_loss(loss_of(ours), loss_of(plain))
    light = noise(np.random.default_rng(0), 2, *plain.grid.shape)
    for use in (
        lambda model: model.noise_gradient(light, Noise(1, 1), 0),
        lambda model: model.sweep_waves(light, lambda index, waves: None),
        lambda model: model.read_out(light[0].real),
        lambda model: model.exposure(),
    ):
        assert np.linalg.norm(use(ours) - use(plain)) < 1e-4 * np.linalg.norm(use(plain))


@pytest.mark.parametrize("frames", [2, 7])
def test_a_pass_sends_and_fetches_nothing_for_each_frame(monkeypatch, frames):
    problem = random_problem(np.random.default_rng(0), (9, 14), frames)
    model, put, get = PortableModel(problem, strict_store()), ArrayStore.put, ArrayStore.get
    loss_of(model)
    sent, fetched = [], []
    monkeypatch.setattr(ArrayStore, "put", lambda *given: sent.append(1) or put(*given))
    monkeypatch.setattr(ArrayStore, "get", lambda *given: fetched.append(1) or get(*given))
    loss_of(model)
    assert (len(sent), len(fetched)) == (3, 3)


def test_drift_keeps_no_transfer_function_for_each_frame():
    problem = replace(random_problem(np.random.default_rng(0), (9, 14), 7), distance_mm=np.ones(7))
    with mock.patch.object(pupil, "transfer_function", wraps=pupil.transfer_function) as made:
        loss_of(open_model(problem, "numpy"))
    assert made.call_count == problem.band_count


@pytest.mark.parametrize(
    "words", ["CUDA out of memory. Tried to allocate 2 GiB", "cuFFT error: CUFFT_ALLOC_FAILED"]
)
def test_a_device_that_runs_out_of_memory_is_explained(monkeypatch, words):
    def fail(*arguments):
        raise RuntimeError(words)

    monkeypatch.setattr(choice, "_torch_on", lambda backend: (np, "cpu"))
    monkeypatch.setattr(PortableModel, "_sweep", fail)
    problem, settings = planted(masks=2)[0], Settings(backend="torch:cuda")
    with pytest.raises(ProblemError, match=r"ran out of memory.*smaller `tile_px`"):
        methods.solve(problem, settings)
    words = "some other fault"
    with pytest.raises(RuntimeError, match=words):
        methods.solve(problem, settings)


def test_a_stage_that_the_fused_back_end_does_not_know_runs_on_the_portable_one(monkeypatch):
    class Filter(Screen):
        def transmittance(self, frame):
            return self.store.put(np.full(1, 0.5, np.complex64))

    problem, light = planted(masks=1)
    plain = open_model(problem).predict(light)
    monkeypatch.setattr(chain, "AT_SLM", [*chain.AT_SLM, Filter])
    np.testing.assert_allclose(open_model(problem).predict(light), plain / 4, atol=1e-4)


@pytest.mark.parametrize("settings", [Settings(), Settings("hsphr", 30)], ids=["auto", "hsphr"])
def test_both_methods_run_on_numpy(settings):
    problem, truth = planted(bands=2, masks=10, shape=(32, 32))
    fused, plain = (
        errors(methods.solve(problem, replace(settings, backend=name), threads=1).field, truth)
        for name in ("fused", "numpy")
    )
    assert plain.mean() == pytest.approx(fused.mean(), rel=0.1)


def test_kernels_that_do_not_compile_give_way_to_numpy_with_a_note(monkeypatch):
    def broken(*arguments):
        raise TypeError("no such intrinsic")

    monitor, notes = Monitor(), []
    monitor.note = notes.append
    monkeypatch.setattr("reconstruct.backends.fused.model.travel", broken)
    problem, truth = planted(bands=2, masks=10, shape=(32, 32))
    choice.fused_failure.cache_clear()
    try:
        solution = methods.solve(problem, Settings(), monitor, threads=1)
    finally:
        choice.fused_failure.cache_clear()
    assert errors(solution.field, truth).mean() < 0.01
    assert ["no such intrinsic" in note for note in notes] == [True]


def test_an_unknown_back_end_is_named():
    with pytest.raises(ProblemError, match="Choose fused, numpy, torch"):
        methods.solve(planted(masks=1)[0], Settings(backend="cuda"))


def test_streaming_and_threads_change_nothing_but_rounding():
    problem = planted(masks=5)[0]
    found = [
        loss_of(open_model(problem, "fused", *how)) for how in ((1, False), (1, True), (3, False))
    ]
    np.testing.assert_array_equal(found[0].gradient, found[1].gradient)
    assert_same_loss(found[2], found[0])


@BACKENDS
def test_an_adjusted_model_forgets_what_the_change_outdates(backend):
    rng = np.random.default_rng(0)
    first, second = (replace(random_problem(rng, (16, 24)), periodic=True) for _ in range(2))
    model, light = open_model(first, backend), noise(rng, 2, 16, 24)
    model.predict(light)
    for kind in chain.stage_types(first):
        for name in set(kind.parameters):
            change = {name: getattr(second, name)}
            expected = open_model(replace(first, **change), backend).predict(light)
            np.testing.assert_array_equal(model.adjusted(**change).predict(light), expected)


def test_a_shift_of_the_masks_is_carried_into_the_field():
    problem, truth = planted(masks=1)
    model = open_model(replace(problem, mask_shift_px=(2.0, -3.0)))
    field = model.to_field(truth.astype(np.complex64)) / np.sqrt(model.unit)
    np.testing.assert_allclose(field, centre(np.roll(truth, (2, -3), (1, 2)), (48, 48)), atol=1e-4)
