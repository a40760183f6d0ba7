"""A continuum is traced with few wavelengths and rays, yet gives the frames of all of them."""

import numpy as np
import pytest
from scipy import ndimage

from instrument.masks import make_mask
from simulators.bench import DEMO_OPTICS, SimulatedBench
from simulators.virtual import modulator, resources
from simulators.virtual.light_path import LightPath
from simulators.virtual.sampling import Sampling, gauss_rule
from simulators.virtual.tracing import Arrangement

WHITE = {"wavelengths_nm": (450.0, 650.0), "power": (1.0, 1.0), "continuous": True}
IN_PLACE = Arrangement(None, True, (0.3, -0.2))
slow = pytest.mark.slow


def white_bench(folder=None, stated=(), **options):
    optics = DEMO_OPTICS.model_copy(update=WHITE | dict(stated))
    options = SimulatedBench.Options(**{"camera_shape": (49, 64)} | options)
    return SimulatedBench(optics, options, **({"folder": folder} if folder else {}))


def panel_of(bench, kind="smooth"):
    grey = make_mask(kind, 0, optics=bench.truth.stated, slm=bench.slm.state())
    return bench.slm.settled_phase(grey)


def light(bench, panel):
    return LightPath(bench.truth, bench._object).intensities(panel, IN_PLACE).sum(axis=0)


def change_over_noise(bench, panel, monkeypatch):
    """From tracing everything, over the shot noise of a frame whose mean is half the range."""
    quick = light(bench, panel)
    monkeypatch.setattr(LightPath, "sampling", lambda *_: Sampling(*bench.truth.spectrum()))
    full = light(bench, panel)
    electrons = 2048 * bench.truth.options.electrons_per_count
    return np.sqrt(np.mean((quick - full) ** 2) * electrons) / full.mean()


@pytest.mark.parametrize(
    ("kind", "stated", "options"),
    [
        ("paper", {}, {}),
        ("smooth", {}, {"ideal": True}),
        pytest.param("smooth", {}, {"everyday": True}, marks=slow),
        pytest.param("smooth", {}, {"worn": True}, marks=slow),
        pytest.param("smooth", {"distance_mm": 5}, {}, marks=slow),
        pytest.param("smooth", {}, {"gap_mm": -2.7}, marks=slow),
        pytest.param("smooth", {"slm_pitch_um": 3.6}, {"crosstalk_px": 0.2}, marks=slow),
        pytest.param("smooth", {"wavelengths_nm": (520.0, 550.0)}, {}, marks=slow),
        pytest.param("smooth", {}, {"colour_shift_x_px": 9}, marks=slow),
    ],
)
def test_the_frame_is_that_of_all_wavelengths_and_rays(kind, stated, options, monkeypatch):
    bench = white_bench(stated=stated, **options)
    assert change_over_noise(bench, panel_of(bench, kind), monkeypatch) < 0.15


def test_an_object_s_narrow_band_is_not_stepped_over(tmp_path, monkeypatch):
    field = np.ones((5, 32, 32))
    field[2, 8:24, 8:24] = 0.1
    np.savez(tmp_path / "o.npz", field=field, wavelengths_nm=[450, 532, 540, 548, 650])
    bench = white_bench(tmp_path, object_file="o.npz", oversample=1)
    flat = np.zeros_like(panel_of(bench))
    assert light(bench, flat)[24, 32] < 0.97 * light(white_bench(object="none"), flat)[24, 32]
    assert change_over_noise(bench, flat, monkeypatch) < 0.15


@pytest.mark.parametrize("period_px", [16, 8, 5])
def test_a_weak_grating_s_fringes_fade_as_the_integral_over_the_spectrum(period_px):
    """Phase a cos(2 pi f x) gives 2 a sin(pi wavelength distance f^2), and a goes as 1 / nm."""
    stated = {"distance_mm": 5, "slm_pitch_um": 3.45}
    bench = white_bench(stated=stated, ideal=True, object="none", slm_shape=(401, 400))
    wave = np.cos(2 * np.pi * (np.arange(400) - 199.5) / period_px, dtype=np.float32)
    still = Arrangement(None, False, (0, 0))
    frame = LightPath(bench.truth, None).intensities(np.tile(0.05 * wave, (401, 1)), still)[0]
    inside = 64 // period_px * period_px
    contrast = 2 * np.mean(frame[:, :inside] * wave[168 : 168 + inside])
    nm = np.linspace(450, 650, 2001)
    fringes = 0.1 * 633 / nm * np.sin(np.pi * nm * 5 / (period_px * 3.45) ** 2)
    assert contrast == pytest.approx(fringes.mean() * np.sinc(1 / period_px), abs=3e-4)


def test_smooth_masks_need_less_than_sharp_ones_and_a_quiet_camera_more():
    def chosen(kind, **options):
        bench = white_bench(stated={"distance_mm": 6}, **options)
        return LightPath(bench.truth, None).sampling(panel_of(bench, kind), IN_PLACE)

    smooth, sharp = chosen("smooth"), chosen("paper", crosstalk_px=0)
    assert len(smooth.powers) <= 20 < len(sharp.powers)
    assert (smooth.coarse, sharp.coarse) == (True, False)
    assert chosen("smooth", electrons_per_count=1e6).band_limit is None


def test_neither_threads_nor_the_cache_change_a_bit(monkeypatch):
    bench = white_bench()
    monkeypatch.setattr(resources, "LEAST_THREADED_POINTS", 0)
    frames = []
    for cores, cache_bytes in ((1, 1e9), (3, 1e6)):
        monkeypatch.setattr(resources, "cores", lambda cores=cores: cores)
        monkeypatch.setattr(resources, "CACHE_BYTES", cache_bytes)
        frames.append(light(bench, panel_of(bench)))
    assert np.array_equal(*frames)


def test_a_full_cache_keeps_what_each_frame_uses_and_drops_what_none_does(monkeypatch):
    monkeypatch.setattr(resources, "CACHE_BYTES", 16)
    cache = resources.PlaneCache()

    def made_for(keys):
        made = []
        cache.begin_frame()
        for key in keys:
            cache.get(key, lambda key=key: made.append(key) or np.zeros(1))
        return "".join(made)

    frames = ("abc", "abc", "xy", "xy", "xy")
    assert [made_for(keys) for keys in frames] == ["abc", "c", "xy", "xy", ""]


@pytest.mark.parametrize("seed", range(5))
def test_the_quadrature_follows_any_spectrum_up_to_fast_fringes(seed):
    rng, nm = np.random.default_rng(seed), np.linspace(450, 650, 180)
    power = rng.random(180) ** 8 + 1e-4
    count = int(rng.integers(16, 60))
    nodes, weights = gauss_rule(nm, power / power.sum(), count)
    assert 450 <= nodes.min() < nodes.max() <= 650 and weights.min() > 0
    rates = np.linspace(0, 4 * count / 200, 50)[:, None]
    exact = np.exp(1j * rates * nm) @ power / power.sum()
    assert np.exp(1j * rates * nodes) @ weights == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_panel_is_resampled_as_scipy_would(seed):
    rng = np.random.default_rng(seed)
    image, matrix, start = rng.random((30, 40), np.float32), rng.normal(size=(2, 2)), (12.3, 20.1)
    expected = ndimage.affine_transform(image, matrix, start, (25, 35), order=1)
    found = modulator._resampled(image, matrix, np.array(start), (25, 35))
    assert found == pytest.approx(expected, abs=1e-4)
