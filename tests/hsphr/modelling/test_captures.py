"""A bench as a mapping, and its capture as a model and as an arrays file."""

import logging
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import hsphr
from hsphr import HsphrError
from hsphr.bench.opening import open_bench, read_bench
from hsphr.files.inputs import load_problem
from simulators.scoring import field_errors
from tests.instrument.bench.files import SMALL, write_bench

STORED = Path(__file__).parents[2] / "formats"


def truth_of(bench, model):
    with open_bench(bench) as opened:
        return opened.simulation.true_field(model.wavelengths_nm)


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
    assert "cannot hold the raw frames" in caplog.text
    assert "should also use pixel_fill, valid" in caplog.text
    whole, exported = map(hsphr.forward_model, (hsphr.open_capture(capture), output))
    assert np.array_equal(exported.frames, whole.frames)
    assert np.array_equal(exported.predict(1), whole.predict(1))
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


@pytest.mark.parametrize(("asked", "gap_mm"), [(0.5, 0.5), ("auto", 0.0)])
def test_the_gap_is_the_bench_files(asked, gap_mm, tmp_path, caplog):
    bench = SMALL | {"reconstruction": {"refocus": asked}, "masks": {"count": 1}}
    path = hsphr.acquire(bench, tmp_path / "capture.zarr", progress=False)
    with caplog.at_level(logging.WARNING, "hsphr"):
        assert hsphr.forward_model(path).gap_mm == gap_mm
    assert ("gap is not known" in caplog.text) == (asked == "auto")
    assert hsphr.forward_model(path, refocus="off").gap_mm == 0
    hsphr.export(path, tmp_path / "arrays.npz")
    assert f"give --refocus {asked} when" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "bound"),
    [({"wavelengths_nm": [470, 630]}, 0.02), ({"range_nm": [520, 560], "bands": 2}, 0.03)],
)
def test_a_calibrated_capture_with_a_gap(source, bound, tmp_path):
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
    # Without saturation, the noise is twice what the calibration's model lacks.
    dim = bench | {"camera": SMALL["camera"] | {"allow_saturation": False}}
    capture = hsphr.acquire(dim, tmp_path / "dim.zarr", progress=False)
    model = hsphr.forward_model(capture)
    truth, problem = truth_of(bench, model), load_problem(capture)

    def misfit(model):
        """In units of the camera's noise, away from the rim, beyond which the truth is unknown."""
        predicted = model.predict(truth)
        noise = np.sqrt(problem.noise_read_variance + problem.noise_gain * predicted)
        return ((predicted - model.frames) * model.valid / noise)[:, 24:-24, 24:-24].std()

    assert misfit(model) < 1.15
    assert misfit(hsphr.forward_model(capture, refocus="off")) > 3
    capture = hsphr.acquire(bench, tmp_path / "capture.zarr", progress=False)
    arrays = hsphr.export(capture, tmp_path / "arrays.npz")
    results = [hsphr.reconstruct(each, refocus=0.5, progress=False) for each in (capture, arrays)]
    with open_bench(bench) as opened:
        truth = opened.simulation.true_field(results[0].wavelengths_nm)
    direct, exported = (field_errors(result.field, truth, 16).mean() for result in results)
    assert direct < bound
    assert exported == pytest.approx(direct, rel=0.05)
    assert results[1].warnings == results[0].warnings
