"""A small day's work that goes through each required library, for `.ci/check-lowest`."""

import numpy as np
import pytest

import hsphr
from hsphr.bench.opening import open_bench
from simulators.scoring import field_errors
from tests.conftest import cli  # noqa: F401
from tests.instrument.bench.files import write_bench


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    bench = write_bench(
        tmp_path_factory.mktemp("day"), masks={"count": 11}, acquisition={"reference": True}
    )
    hsphr.acquire(bench, bench.with_name("capture.zarr"))
    hsphr.reconstruct(bench.with_name("capture.zarr"), bench.with_name("result.zarr"))
    return bench


@pytest.mark.parametrize("backend", ["fused", "numpy"])
def test_the_object_is_recovered(bench, backend):
    result = hsphr.reconstruct(bench.with_name("capture.zarr"), backend=backend)
    with open_bench(bench) as opened:
        truth = opened.simulation.true_field(result.wavelengths_nm)
    assert field_errors(result.field, truth, margin_px=8).max() < 0.022  # 0.018 on the newest


@pytest.mark.parametrize("name", ["r.npz", "r.h5", "r.mat", "r.ome.tif", "r.ome.zarr", "r.hdr"])
def test_each_export_is_written(cli, bench, name):  # noqa: F811
    done = cli("export", bench.with_name("result.zarr"), bench.with_name(name), "--optical-path")
    assert (done.code, bench.with_name(name).exists()) == (0, True), done.err


@pytest.mark.parametrize(("command", "name"), [("report", "r.html"), ("measure", "r.xlsx")])
def test_the_result_is_shown_and_measured(cli, bench, command, name):  # noqa: F811
    done = cli(command, bench.with_name("result.zarr"), "-o", bench.with_name(name))
    assert (done.code, bench.with_name(name).exists()) == (0, True), done.err


def test_the_result_goes_into_xarray_and_matplotlib(bench, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    result = hsphr.open_result(bench.with_name("result.zarr"))
    np.testing.assert_allclose(result.to_xarray()["amplitude"], result.amplitude)
    assert result.plot().axes
