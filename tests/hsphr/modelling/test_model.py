import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hsphr
from benchmarks.synthetic import Case, synthesise
from hsphr import HsphrError
from tests.hsphr.modelling.conftest import random_field
from tests.reconstruct.reference import propagate

ROOT = Path(__file__).parents[3]
SMALL = Case(sensor_px=48, object_px=32, bands=3, masks=4, distance_mm=0.5)


@pytest.fixture(scope="module")
def torch():
    return pytest.importorskip("torch", reason="PyTorch is an extra")


def shapes(model):
    bands, sensor = model.shape[0], model.frames.shape[1:]
    return [model.shape, model.shape[1:], (2, bands, *sensor), (bands, 1, 1), ()]


@pytest.mark.parametrize("poisson", [False, True])
def test_the_truth_gives_the_frames_to_their_noise(poisson):
    arrays, truth = synthesise(replace(SMALL, poisson=poisson))
    model = hsphr.forward_model(arrays)
    predicted = model.predict(truth)
    noise = np.sqrt(np.mean(predicted**2) * 10 ** (-SMALL.snr_db / 10))
    assert np.sqrt(np.mean((predicted - arrays["frames"]) ** 2)) == pytest.approx(noise, rel=0.03)
    assert np.array_equal(model.frames, arrays["frames"])


def test_a_field_of_one_is_the_empty_bench():
    optics = {"wavelengths_nm": [500, 600], "pixel_pitch_um": 3.45, "distance_mm": 0.3}
    source = {"frames": np.full((9, 14), 5.0), "source_power": [30, 12], **optics}
    model = hsphr.forward_model(source, refocus=0.2)
    assert np.ones(model.shape)[..., *model.sensor].shape == (2, 9, 14)
    assert model.predict(1) == pytest.approx(np.full((1, 9, 14), 42), rel=1e-4)


def test_the_field_lies_the_gap_before_the_slm():
    arrays, truth = synthesise(SMALL)
    at_slm = [propagate(*each, 0.4) for each in zip(truth, SMALL.wavelengths_nm, strict=True)]
    found = hsphr.forward_model(arrays, refocus=0.4).predict(truth)
    assert found == pytest.approx(hsphr.forward_model(arrays).predict(at_slm), abs=1e-3)


def test_a_region_is_that_part_of_the_frames():
    arrays, truth = synthesise(SMALL)
    model = hsphr.forward_model(arrays, roi=(10, 14, 21, 16))
    assert np.array_equal(model.frames, arrays["frames"][:, 14:30, 10:31])
    rows, columns = (
        np.arange(size) - part.start + corner
        for size, part, corner in zip(model.shape[1:], model.sensor, (14, 10), strict=True)
    )
    predicted = model.predict(truth.take(rows, 1, mode="wrap").take(columns, 2, mode="wrap"))
    assert np.std(predicted - model.frames) < 0.04 * model.frames.mean()


def test_the_gradient_agrees_with_finite_differences(model):
    for shape in shapes(model):
        field, direction = random_field(shape), 0.01 * (random_field(shape, 1) - 1)
        loss, gradient = model.gradient(field)
        residuals = (model.predict(field) - model.frames) * model.valid
        assert loss == pytest.approx(0.5 * np.sum(residuals.astype(float) ** 2), rel=1e-5)
        rise = model.gradient(field + direction)[0] - model.gradient(field - direction)[0]
        assert gradient.shape == shape
        assert np.vdot(gradient, direction).real == pytest.approx(rise / 2, rel=2e-3)


def test_some_frames_or_other_frames(model):
    field = random_field(model.shape)
    predicted = model.predict(field)
    assert np.array_equal(model.predict(field, [2, 0]), predicted[[2, 0]])
    parts = [model.gradient(field, frames) for frames in ([2, 0], 1)]
    for whole, first, second in zip(model.gradient(field), *parts, strict=True):
        assert np.linalg.norm(first + second - whole) < 1e-5 * np.linalg.norm(whole)
    others = predicted + 2
    others[0] = np.nan
    assert model.gradient(field, others)[0] == pytest.approx(2 * model.valid[1:].sum(), rel=1e-3)


def test_a_bad_pixel_has_its_neighbours_mean(model):
    around = model.frames[:, 3:6, 4:7].reshape(-1, 9)
    assert around[:, 4] == pytest.approx(np.delete(around, 4, axis=1).mean(1), rel=1e-5)
    assert not model.valid[:, 4, 5].any()


def test_released_members_of_a_model_still_exist(model):
    released = json.loads((ROOT / "tests/hsphr/released.json").read_text(encoding="utf-8"))
    assert set(released["model"]) == {name for name in dir(model) if name[0] != "_"}


@pytest.mark.parametrize(
    ("field", "frames", "words"),
    [
        (np.ones((2, 5, 5)), None, r"the model's is \(2, "),
        (np.ones((3, 13, 17)), None, "one for each wavelength"),
        (np.ones((0, 2, 13, 17)), None, "field has shape"),
        (np.nan, None, "NaN"),
        ("picture.png", None, "no regular array"),
        (1, [3], "indices 0 to 2"),
        (1, [1, 1], "each once"),
        (1, [], "one or more"),
        (1, [0.5], "indices 0 to 2"),
        (1, np.ones((2, 13, 17)), r"shape \(3, 13, 17\)"),
    ],
)
def test_a_wrong_argument_is_explained(model, field, frames, words):
    with pytest.raises(HsphrError, match=words):
        model.gradient(field, frames)


def test_a_wrong_source_is_explained(monkeypatch):
    arrays, _ = synthesise(SMALL)
    for source, options, words in [
        (arrays["frames"], {}, "The source is a ndarray"),
        (arrays, {"refocus": "auto"}, "cannot find the object's gap"),
        (arrays, {"roi": (40, 0, 20, 20)}, "outside the frames"),
        (arrays, {"backend": "jax"}, "Choose fused"),
        (arrays | {"pixel_pitch_um": 3.45e-6}, {}, "other units"),
    ]:
        with pytest.raises(HsphrError, match=words):
            hsphr.forward_model(source, **options)
    monkeypatch.setattr("hsphr.modelling.opening.model_bytes", lambda *_, **__: 10**15)
    with pytest.raises(HsphrError, match=r"is free\. Give roi="):
        hsphr.forward_model(arrays)


@pytest.mark.slow
def test_numpy_arrays_do_not_import_pytorch():
    code = """
import sys, hsphr, numpy
optics = dict(wavelengths_nm=500, pixel_pitch_um=3, distance_mm=1)
hsphr.forward_model(hsphr.simulate(numpy.ones((8, 8)), **optics)).gradient(1)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["complex64", "complex128", "float32", "float64"])
def test_autograd_agrees_with_the_gradient(model, torch, kind):
    frames, valid = torch.from_numpy(model.frames), torch.from_numpy(model.valid)
    for shape in shapes(model):
        values = random_field(shape)
        field = torch.tensor(np.asarray(values if "complex" in kind else values.real, kind))
        predicted = model.predict(field.requires_grad_())
        assert predicted.dtype == field.real.dtype
        (0.5 * ((predicted - frames) * valid).square().sum()).backward()
        _, gradient = model.gradient(field)
        wanted = gradient if field.is_complex() else gradient.real
        assert (field.grad - wanted).norm() < 1e-5 * wanted.norm()


@pytest.mark.slow
def test_autograd_of_any_loss_agrees_with_finite_differences(model, torch):
    def loss(phase):
        return model.predict(torch.exp(1j * phase).conj(), [2, 0]).sqrt().mean((1, 2)).prod()

    phase = torch.tensor(random_field(model.shape).real, requires_grad=True)
    (gradient,) = torch.autograd.grad(loss(phase), phase)
    direction = 0.05 * gradient / gradient.abs().max()
    rise = (loss(phase + direction) - loss(phase - direction)).item()
    assert (gradient * direction).sum().item() == pytest.approx(rise / 2, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["numpy", "torch"])
def test_every_back_end_gives_the_same(torch, backend):
    arrays, truth = synthesise(SMALL)
    usual, other = (hsphr.forward_model(arrays, backend=name) for name in (None, backend))
    wanted, found = (model.gradient(0.8 * truth)[1] for model in (usual, other))
    assert np.linalg.norm(found - wanted) < 1e-4 * np.linalg.norm(wanted)


@pytest.mark.slow
def test_the_manuals_network_learns(torch):
    page, names = (ROOT / "docs/how-to/your-own-method.md").read_text(encoding="utf-8"), {}
    blocks = re.findall(r"^```py\w*\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    exec("\n".join(blocks), names)
    assert names["losses"][-1] < 0.2 * names["losses"][0]
