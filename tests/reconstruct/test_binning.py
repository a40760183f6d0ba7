import numpy as np
import pytest

from reconstruct.numerics.binning import bin_sums, binned


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.float32, np.complex64])
@pytest.mark.parametrize("factor", [1, 2, 3, 12])
def test_each_bin_has_the_mean_of_its_own_pixels(dtype, factor):
    images = np.random.default_rng(0).integers(0, 256, (2, 7, 9)).astype(dtype)
    before, means = images.copy(), binned(images, factor)
    assert means.shape == (2, -(-7 // factor), -(-9 // factor))
    for k, y, x in np.ndindex(means.shape):
        own = images[k, y * factor : (y + 1) * factor, x * factor : (x + 1) * factor]
        assert means[k, y, x] == pytest.approx(own.mean())
    whole = binned(images, factor, whole=True)
    np.testing.assert_array_equal(whole, means[:, : 7 // factor, : 9 // factor])
    assert bin_sums(images, factor).sum() == images.sum()
    np.testing.assert_array_equal(images, before)
