import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reconstruct.backends.fused.fft import Upcoming, frequencies, plan, transform, transform_back
from reconstruct.backends.fused.wide import ROWS
from reconstruct.numerics.fft_sizes import good_size


@given(st.integers(1, 3000))
def test_the_transform_is_numpys_in_another_order(least):
    length = good_size(least)
    strip = np.random.default_rng(least).standard_normal((length, 2, 8), np.float32)
    data = strip.reshape(-1, ROWS, 2, 8).swapaxes(1, 2).copy()

    def rows():
        return data.swapaxes(1, 2).reshape(length, 2, 8)

    transform(data.ravel(), np.int64(0), plan(length), Upcoming(0, 512, 4096))
    order = np.rint(frequencies(length) * length).astype(int)
    expected = np.fft.fft(strip[:, 0] + 1j * strip[:, 1].astype(float), axis=0)[order]
    np.testing.assert_allclose(rows()[:, 0] + 1j * rows()[:, 1], expected, atol=1e-5 * length**0.5)
    transform_back(data.ravel(), np.int64(0), plan(length), Upcoming(0, 512, 4096))
    np.testing.assert_allclose(rows() / length, strip, atol=1e-5)


@given(st.integers(64, 10_000))
def test_a_good_size_is_never_much_larger(least):
    assert least <= good_size(least) <= 1.25 * least


def test_an_awkward_length_has_no_plan():
    with pytest.raises(ValueError, match="56"):
        plan(56)


@pytest.mark.slow
def test_the_vector_width_that_this_processor_lacks_is_right_too():
    """LLVM splits or pads vectors to suit, so either runs anywhere."""
    chosen = "numpys_in_another_order or agrees_with_the_portable or the_same_waves"
    files = [__file__, Path(__file__).with_name("test_forward_model.py")]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-k", chosen, *files]
    environment = os.environ | {"HSPHR_LANES": "16" if ROWS == 1 else "8"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout
