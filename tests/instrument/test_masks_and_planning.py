import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instrument.devices import CameraState, SlmState
from instrument.masks import make_mask
from instrument.planning import plan, source_steps
from simulators.bench import DEMO_OPTICS

SLM = SlmState("", (200, 240))
CAMERA = CameraState("", "", (256, 256), 12)


def optics(**changes):
    return DEMO_OPTICS.model_copy(update=changes)


def planned(masks=20, slm=SLM, **changes):
    return plan(
        optics(**changes), CAMERA, slm, masks=masks, average=2, settle_ms=100, exposure_ms=25
    )


@pytest.mark.parametrize("kind", ["smooth", "paper"])
def test_a_mask_depends_on_its_index_and_seed_alone(kind):
    first, again, second, other = (
        make_mask(kind, index, optics=optics(), slm=SLM, seed=seed)
        for index, seed in ((0, 0), (0, 0), (1, 0), (0, 1))
    )
    assert np.array_equal(first, again)
    assert np.abs(np.corrcoef([first.ravel(), second.ravel(), other.ravel()])[0, 1:]).max() < 0.05


@pytest.mark.parametrize(("magnification", "levels", "slope"), [(1, 256, 0.3), (0.4, 1024, 0.5)])
def test_smooth_masks_span_the_range_in_steps_that_the_camera_resolves(
    magnification, levels, slope
):
    stated = optics(magnification=magnification)
    grey = make_mask("smooth", 0, optics=stated, slm=SlmState("", SLM.shape, levels))
    assert grey.min() < 0.01 * levels < 0.99 * levels < grey.max() < levels
    phase = grey / levels * 2 * np.pi * 633 / stated.mean_wavelength_nm
    assert np.diff(phase).std() / stated.slm_pixel_px == pytest.approx(slope, rel=0.15)


def test_the_paper_s_masks_have_its_five_delays():
    greys = np.unique(make_mask("paper", 0, optics=optics(), slm=SLM))
    at_450_nm = (greys - 127.5) / 255 * 2 * np.pi * 633 / 450
    assert at_450_nm == pytest.approx(np.pi / 2 * 0.5253 * np.linspace(-1, 1, 5), abs=0.03)


@given(st.integers(1, 200), st.floats(20, 300), st.integers(1, 12))
def test_a_continuum_is_stepped_as_finely_as_asked(least, width_nm, bands):
    source = {"wavelengths_nm": (450.0, 450 + width_nm), "power": (1.0, 1.0), "continuous": True}
    stated = optics(bands=bands, **source)
    steps = source_steps(stated, least=least)
    assert np.diff(steps.wavelengths_nm).max(initial=0) <= width_nm / least
    assert len(steps.wavelengths_nm if steps.reported is None else steps.reported) == bands
    assert steps.power @ steps.wavelengths_nm == pytest.approx(450 + width_nm / 2, abs=0.1)


def test_a_sound_plan_states_masks_resolution_time_and_disk():
    found = planned()
    assert found.warnings == []
    for figure in ("4 bands from 20 masks; 20 are advised", "19 nm", "3.0 s", "7 MB"):
        assert figure in " ".join(found.lines)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"masks": 4}, "Use 20 masks"),
        ({"wavelengths_nm": (450.0, 455.0, 580.0, 640.0)}, "cannot be told apart"),
        ({"distance_mm": 100.0}, "miss a frame"),
        ({"distance_mm": 100.0, "continuous": True}, "at most 150 are modelled"),
        ({"distance_mm": 0.02}, "hardly turns into contrast"),
        ({"magnification": 20.0}, "goes under [sample]"),
        ({"phase_rad": (0.0, 1.0)}, "too little to code"),
        ({"slm": SlmState("", (64, 64))}, "covers only 34%"),
    ],
)
def test_a_plan_that_cannot_work_is_warned_of(changes, words):
    assert words in " ".join(planned(**changes).warnings)


def test_two_masks_to_a_band_are_left_for_the_result_to_judge():
    assert planned(masks=8).warnings == []
