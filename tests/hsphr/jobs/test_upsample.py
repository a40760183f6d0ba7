"""Detail finer than the pixel, from the flag to the stored result."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hsphr
from benchmarks.resolution import Bench, record, shown_resolution_um
from hsphr.files.inputs import load_problem
from hsphr.files.result import description_of
from hsphr.files.writers.capture_contents import capture_arrays
from reconstruct.physics.finer_detail import why_no_finer
from simulators.scoring import field_errors

FORMATS = Path(__file__).parents[2] / "formats"
BENCH = Bench(0.5, None, (550,), 12, upsample=2, sensor_px=144, finest_px=0.48, groups=5)


@pytest.fixture(scope="module")
def problem():
    return record(replace(BENCH, sensor_px=48))


@pytest.fixture(scope="module")
def arrays():
    return {
        key: np.asarray(value[:, :, :]) if len(getattr(value, "shape", ())) == 3 else value
        for key, value in capture_arrays(record(BENCH)).items()
    }


@pytest.mark.slow
def test_tiles_keep_the_finer_detail_and_the_result_its_units(arrays, out, capsys):
    hsphr.reconstruct(arrays, out, upsample=2, tile_px=100, magnification=10)
    result = hsphr.open_result(out)
    assert "Warning" not in capsys.readouterr().err
    assert (result.shape, result.settings["tiles"]) == ((1, 288, 288), [2, 2])
    assert (result.upsample, result.pixel_pitch_um) == (2, pytest.approx(BENCH.pitch_um / 20))
    shown_um = shown_resolution_um(BENCH, result.field)
    assert shown_um < BENCH.pitch_um / 1.4
    assert 10 * result.fit.chosen["resolution_um"] == pytest.approx(shown_um, rel=0.2)

    part = hsphr.reconstruct(arrays, upsample=2, roi=(54, 60, 32, 24), progress=False)
    assert (part.shape, tuple(part.origin_px)) == ((1, 48, 64), (120, 108))
    assert description_of(part).format_version == 2
    assert field_errors(part.field, result.field[:, 120:168, 108:172], 0).max() < 0.05
    with pytest.raises(hsphr.HsphrError, match="exists"):
        hsphr.reconstruct(arrays, out, tile_px=100, magnification=10, resume=True)


def test_masks_on_the_camera_s_grid_give_an_interpolated_field_and_say_so_first(planted, capsys):
    plain = hsphr.reconstruct(planted[0], iterations=4, progress=False)
    finer = hsphr.reconstruct(planted[0], iterations=4, upsample=3)
    said = capsys.readouterr().err
    assert said.index("--upsample 3 interpolates") < said.index("Reconstructing")
    assert finer.pixel_pitch_um == pytest.approx(plain.pixel_pitch_um / 3)
    assert field_errors(finer.field[:, 1::3, 1::3], plain.field, 0).max() < 1e-4
    assert finer.fit.chosen["resolution_um"] == plain.fit.chosen["resolution_um"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"aperture": 0.06}, "the aperture"),
        ({"distance_mm": np.full(12, 3.0)}, "misses the sensor"),
        ({"upsample": 4, "oversampling": 4}, "12 masks are too few"),
    ],
)
def test_what_leaves_nothing_to_gain_is_named(problem, changes, cause):
    assert why_no_finer(problem) is None
    assert cause in why_no_finer(replace(problem, **changes))


def test_an_objective_may_leave_nothing_to_gain(problem):
    assert "objective" in why_no_finer(problem, objective_na=0.4 / 20)


def test_a_capture_s_masks_are_sampled_on_the_finer_grid():
    plain, finer = (load_problem(FORMATS / "capture-1.zarr", upsample=n) for n in (1, 2))
    assert finer.solved_samples == 2
    assert finer.mask_phase_rad.shape[1] >= 2 * plain.mask_phase_rad.shape[1]


@pytest.mark.parametrize("given", [0, 5, 1.5, True, "2"])
def test_other_values_are_refused(planted, given):
    with pytest.raises(hsphr.HsphrError, match="from 1 to 4"):
        hsphr.reconstruct(planted[0], upsample=given)
