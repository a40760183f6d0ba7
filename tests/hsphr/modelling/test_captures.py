"""A bench as a mapping, and its capture as a model and as an arrays file."""

import logging
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import hsphr
from hsphr import HsphrError
from hsphr.benches import open_bench, read_bench
from hsphr.files.inputs import load_problem
from hsphr.files.writers.capture_contents import capture_arrays, left_out
from hsphr.modelling.field_operator import FieldOperator
from hsphr.modelling.model import Model
from simulators.scoring import field_errors
from tests.hsphr.modelling.conftest import flawed_problem
from tests.instrument.bench.files import SMALL, write_bench

STORED = Path(__file__).parents[2] / "formats"


def truth_of(bench, model):
    with open_bench(bench) as opened:
        return opened.simulation.true_field(model.wavelengths_nm)


def stated_percent(note):
    return float(note.split("off by about ")[1].split()[0])


def percent_off(plain, whole):
    found, wanted = (model.predict(1, [0]) for model in (plain, whole))
    return 100 * np.sqrt(np.mean((found - wanted) ** 2)) / wanted.mean()


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    path = tmp_path_factory.mktemp("capture") / "capture.zarr"
    return hsphr.acquire(SMALL, path, sample="Zellen, gefärbt", progress=False)


def test_a_mapping_is_read_as_the_file_is(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    from_file = read_bench(write_bench(tmp_path, calibration="calibration.json"))
    given = SMALL | {
        "calibration": Path("calibration.json"),
        "source": MappingProxyType({"wavelengths_nm": np.array([532]), "powers": None}),
        "masks": {"count": np.int64(5)},
        "simulation": {"ideal": np.True_, "camera_shape": (40, 48)},
    }
    assert read_bench(given).summary() == from_file.summary()
    assert hsphr.check(SMALL, report="report.json", progress=False).fit


@pytest.mark.parametrize(
    ("bench", "words"),
    [
        ({}, r"The bench mapping: \[camera\] is missing"),
        (SMALL | {"geometry": {"distance": 2}}, "distance_mm"),
        (SMALL | {"camera": 3}, "must be a table"),
        ([SMALL], "The bench is a list"),
    ],
)
def test_a_faulty_mapping_is_explained(bench, words):
    with pytest.raises(HsphrError, match=words):
        hsphr.check(bench)


@pytest.mark.parametrize("ending", [".npz", ".mat", ".h5"])
def test_a_capture_is_exported_as_an_arrays_file(capture, ending, cli, tmp_path, caplog):
    output = tmp_path / f"arrays{ending}"
    finished = cli("export", capture, output)
    assert (finished.code, finished.out.strip()) == (0, str(output))
    assert "cannot hold the area of the camera's pixels" in caplog.text
    whole, plain = hsphr.forward_model(hsphr.open_capture(capture)), hsphr.forward_model(output)
    assert np.array_equal(plain.frames, whole.frames)
    assert stated_percent(caplog.text) == pytest.approx(percent_off(plain, whole), abs=0.2)
    assert hsphr.open_capture(output).sample == "Zellen, gefärbt"
    assert "exists already" in cli("export", capture, output).err


def test_what_does_not_apply_is_refused(capture, tmp_path):
    for source, name, options, words in [
        (capture, "a.ome.tif", {}, r"in \.npz, \.mat or \.h5"),
        (capture, "a.npz", {"refocus": 0.5}, "no field yet"),
        (STORED / "result-1.zarr", "a.npz", {"calibration": "c.json"}, "applies to a capture"),
    ]:
        with pytest.raises(HsphrError, match=words):
            hsphr.export(source, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_the_masks_of_one_band_hold_the_beam_and_the_unmodulated_light():
    y, x = np.ogrid[-12:13, -14:15]
    one = {"wavelengths_nm": np.array([630.0]), "source_power": np.array([900.0])}
    one |= {"mask_phase_scale": np.array([1.3]), "mask_leak": np.array([0.1j])}
    one |= {"beam": np.exp((0.04j - 0.002) * (y**2 + x**2))[None]}
    problem = replace(flawed_problem(), aperture=None, pixel_fill=0, band_shift_px=None, **one)
    plain = hsphr.forward_model(capture_arrays(problem))
    assert percent_off(plain, Model(FieldOperator(problem))) < 0.01
    assert "cannot hold" not in left_out(problem)
    assert "bad or saturated" in left_out(problem)


@pytest.mark.parametrize("oversampling", [1, 2])
def test_the_note_says_how_far_the_arrays_are_off(oversampling):
    problem = flawed_problem(oversampling)
    arrays, note = capture_arrays(problem), left_out(problem)
    whole = Model(FieldOperator(problem))
    assert arrays["mask_phase_rad"].shape == arrays["mask_amplitude"].shape == (3, *whole.shape[1:])
    off = percent_off(hsphr.forward_model(arrays), whole)
    assert stated_percent(note) == pytest.approx(off, abs=0.2)
    assert ("finer than a camera pixel" in note) == (oversampling > 1)


@pytest.mark.parametrize(("asked", "gap_mm"), [(0.5, 0.5), ("auto", 0.0)])
def test_the_gap_is_the_bench_files(asked, gap_mm, tmp_path, caplog):
    bench = SMALL | {"reconstruction": {"refocus": asked}, "masks": {"count": 1}}
    path = hsphr.acquire(bench, tmp_path / "capture.zarr", progress=False)
    with caplog.at_level(logging.WARNING, "hsphr"):
        assert hsphr.forward_model(path).gap_mm == gap_mm
    assert ("gap is not known" in caplog.text) == (asked == "auto")
    assert hsphr.forward_model(path, refocus="off").gap_mm == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "source", [{"wavelengths_nm": [470, 630]}, {"range_nm": [520, 560], "bands": 2}]
)
def test_a_calibrated_capture_with_a_gap(source, tmp_path):
    bench = SMALL | {
        "calibration": tmp_path / "calibration.json",
        "source": source,
        "geometry": {"distance_mm": 2.0},
        "masks": {"count": 16},
        "acquisition": {"reference": True, "average": 4},
        "reconstruction": {"refocus": 0.5},
        "simulation": {"ideal": False, "camera_shape": [80, 96], "gap_mm": 0.5},
    }
    hsphr.calibrate(bench, progress=False)
    capture = hsphr.acquire(bench, tmp_path / "capture.zarr", progress=False)
    model = hsphr.forward_model(capture)
    truth, problem = truth_of(bench, model), load_problem(capture)

    def misfit(model):
        """In units of the camera's noise, away from the rim, beyond which the truth is unknown."""
        predicted = model.predict(truth)
        noise = np.sqrt(problem.noise_read_variance + problem.noise_gain * predicted)
        return ((predicted - model.frames) * model.valid / noise)[:, 24:-24, 24:-24].std()

    assert misfit(model) < 1.15
    assert misfit(hsphr.forward_model(capture, refocus="off")) > 3
    if "wavelengths_nm" in source:  # the manual warns that a continuum's arrays solve poorly
        arrays = hsphr.export(capture, tmp_path / "arrays.npz")
        result = hsphr.reconstruct(arrays, refocus=0.5, progress=False)
        assert field_errors(result.field, truth, 16).mean() < 0.06
