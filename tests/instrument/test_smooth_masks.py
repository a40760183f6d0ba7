import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

from instrument.masks import smooth_shares


@given(st.tuples(st.integers(8, 80), st.integers(8, 80)), st.floats(0.1, 2.5))
def test_a_smooth_mask_is_the_normal_share_of_blurred_noise(shape, width_px):
    noise = np.random.default_rng(0).standard_normal(shape, np.float32)
    noise = ndimage.gaussian_filter(noise.astype(float), width_px, mode="wrap")
    expected = special.ndtr(0.9 * (noise - noise.mean()) / noise.std())
    found = smooth_shares(shape, width_px, np.random.default_rng(0))
    np.testing.assert_allclose(found, expected, atol=1e-4)
