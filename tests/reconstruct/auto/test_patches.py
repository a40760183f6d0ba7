import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from scipy.stats import unitary_group

from reconstruct.auto import patches
from reconstruct.auto.activity import SHARED_ACTIVITY, learn_activity
from reconstruct.auto.components import FusedComponents, PortableComponents, Scratch
from reconstruct.auto.patches import CHANNELS, Variances
from reconstruct.auto.prior import Prior
from reconstruct.numerics.array_store import ArrayStore
from tests.reconstruct import reference


def planted(shape, lanes):
    rng = np.random.default_rng(lanes)
    by_lane, sizes = (CHANNELS, lanes), [(*shape, CHANNELS), shape]
    sizes = [by_lane, sizes[0], by_lane, by_lane, sizes[1]]
    variances = Variances(*(rng.lognormal(size=size).astype(np.float32) for size in sizes))
    return rng.standard_normal((*shape, lanes), np.float32), variances


@pytest.mark.parametrize(("shape", "bands"), [((4, 4), 3), ((9, 13), 11)])
@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "array_api_compat.torch"])
@pytest.mark.slow
def test_the_kernels_agree_with_the_plain_operations(shape, bands, library, monkeypatch):
    monkeypatch.setattr(patches, "VALUES_ON_A_CPU", 20_000)
    xp = pytest.importorskip(library, reason="PyTorch is an extra")
    device = xp.Device("device1") if library == "array_api_strict" else "cpu"
    image, variances = planted(shape, -(-bands // 4) * 8)
    light = np.moveaxis(image.view(np.complex64), 2, 0)[:bands].copy()
    basis = unitary_group.rvs(bands, random_state=0)
    found = []
    store = ArrayStore(xp, device)
    for way, given in (
        (
            PortableComponents(basis, store),
            variances._replace(activity=store.put(variances.activity)),
        ),
        (FusedComponents(basis, 1, Scratch()), variances),
    ):
        kinds = (patches.PRIOR_PRECISION, patches.POSTERIOR_VARIANCE, patches.WIENER_GAIN)
        weighed = [way.weighed(light, given, kind, 0.5) for kind in kinds]
        found.append([*weighed, *way.evidence(light, given)])
    for plain, fast in zip(*found, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-4, atol=1e-5)


def test_the_activity_goes_to_the_device_only_when_it_has_changed(monkeypatch):
    monkeypatch.setattr(patches, "VALUES_ON_A_CPU", 2000)
    problem, truth = reference.planted(masks=1, shape=(12, 10))
    light, sent, put = truth.astype(np.complex64), [], ArrayStore.put
    monkeypatch.setattr(
        ArrayStore, "put", lambda *given: sent.append(given[1].shape) or put(*given)
    )
    prior = Prior.smooth(problem, light, 0.01, 1, ArrayStore())
    for _ in range(3):
        prior.gradient(light)
    assert (sent.count(prior.activity.shape), len(sent)) == (1, 1 + 3 * 9)
    prior.learn(light, prior.measure_exposure(light), 0.01)
    fresh = Prior.restored(prior.state(), 1, ArrayStore())
    np.testing.assert_array_equal(prior.gradient(light), fresh.gradient(light))
    assert sent.count(prior.activity.shape) == 3


def test_without_noise_the_wiener_gain_leaves_the_image_alone():
    image, variances = planted((6, 7), 8)
    quiet = variances._replace(noise=0 * variances.noise)
    out = patches.weigh(ArrayStore(), image, quiet, patches.WIENER_GAIN)
    np.testing.assert_allclose(out, image, atol=1e-5)


def test_activity_grows_by_the_pooled_evidence_and_keeps_a_mean_of_one():
    _, (_, activity, _, _, inverse_sensitivity) = planted((7, 10), 8)
    by_place = np.random.default_rng(0).uniform(1, 2, (7, 10, 2, CHANNELS)).astype(np.float32)
    pooled = by_place
    for axis in (0, 1):
        pooled = ndimage.convolve1d(pooled, [1, 2, 1], axis, mode="wrap")
    pooled[..., 1:] += SHARED_ACTIVITY * pooled[..., 1:].mean(-1, keepdims=True)
    expected = activity * pooled[:, :, 0] / pooled[:, :, 1] / 2
    mean = learn_activity(activity, by_place, np.full(CHANNELS, 2.0), inverse_sensitivity, 1)
    np.testing.assert_allclose(activity * mean, expected, rtol=1e-4)
    weights = 1 / inverse_sensitivity.ravel()
    np.testing.assert_allclose(np.average(activity.reshape(70, -1), 0, weights), 1, rtol=1e-4)


WITHOUT_INTRINSICS = """
import sys
sys.modules["reconstruct.numerics.simd"] = None
from reconstruct.methods import solve
from reconstruct.settings import Settings
from tests.reconstruct.reference import errors, planted
problem, truth = planted(shape=(24, 24), bands=2)
print(errors(solve(problem, Settings(iterations=40), threads=1).field, truth).mean())
"""


@pytest.mark.slow
def test_the_default_method_runs_where_the_intrinsics_cannot_be_loaded():
    command = [sys.executable, "-c", WITHOUT_INTRINSICS]
    assert float(subprocess.run(command, capture_output=True, check=True).stdout) < 0.01
