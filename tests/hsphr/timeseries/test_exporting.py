"""A series as one thing. Its exports are opened by readers that are not ours."""

import json
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tensorstore
from PIL import Image, ImageSequence

import hsphr
from hsphr.files.series import open_series
from tests.hsphr.files.samples import NOTES, planted_series, small_result

RELEASED = Path(__file__).parents[2] / "formats" / "series-1"
NM = np.array([450.5, 500.5])
BUMP = np.exp(-(np.hypot(*np.ogrid[-32:32, -40:40]) ** 2) / 18)
PATHS_NM = np.multiply.outer([50, 100, 150], BUMP)
FIELDS = np.exp(2j * np.pi * PATHS_NM[:, None] / NM[:, None, None]).astype(np.complex64)
TIMES_S = [0, 30.004, 90.2]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    first, second, third = map(small_result, FIELDS)
    path = tmp_path_factory.mktemp("series") / "night"
    return planted_series(path, [first, second, None, third], [0, 30.004, 60, 90.2])


def test_ome_tiff_has_each_planes_true_time(cli, folder, tmp_path, caplog):
    assert cli("export", folder, tmp_path / "é.ome.tif", "--optical-path").code == 0
    assert "left out: t0002" in caplog.text
    assert "unevenly spaced" in caplog.text
    assert caplog.text.count("The bench drifted") == 1
    with Image.open(tmp_path / "é.ome.tif") as tiff:
        text = tiff.tag_v2[270]
        pages = np.array([np.array(page) for page in ImageSequence.Iterator(tiff)])
    amplitude, phase, path = ome_types.from_xml(text, validate=True).images
    np.testing.assert_allclose(pages[6:12], np.angle(FIELDS).reshape(6, 64, 80), atol=1e-6)
    np.testing.assert_allclose(pages[12:], PATHS_NM, atol=0.5)
    planes = [(plane.the_t, plane.the_c, plane.delta_t) for plane in phase.pixels.planes]
    assert planes == [(t, c, TIMES_S[t]) for t in range(3) for c in range(2)]
    assert [plane.delta_t for plane in path.pixels.planes] == TIMES_S
    assert phase.pixels.time_increment is None
    assert phase.acquisition_date.isoformat() == "2026-03-01T22:00:00+00:00"
    record = json.loads(amplitude.description)
    assert record["notes"] == NOTES
    assert record["time_points"][2]["warnings"] == ["The bench drifted.", "Few masks."]


def test_ome_zarr_has_a_time_axis_and_the_true_times(folder, tmp_path):
    def read(name):
        store = {"driver": "file", "path": str(tmp_path / "night.zarr" / name)}
        return tensorstore.open({"driver": "zarr3", "kvstore": store}).result().read().result()

    path = hsphr.export(folder, tmp_path / "night.zarr", material=1.5, medium=1.0)
    np.testing.assert_allclose(read("amplitude/0") * np.exp(1j * read("phase_rad/0")), FIELDS, 1e-6)
    np.testing.assert_allclose(read("thickness_nm/0"), 2 * PATHS_NM, atol=1)
    assert read("time_s").tolist() == TIMES_S
    [image] = json.loads((path / "zarr.json").read_text())["attributes"]["ome"]["multiscales"]
    assert image["axes"][0] == {"name": "t", "type": "time", "unit": "second"}
    assert image["datasets"][0]["coordinateTransformations"][0]["scale"] == [45.1, 1, 3.45, 3.45]
    with pytest.raises(hsphr.HsphrError, match="exported for other programs"):
        hsphr.open_result(path)
    with pytest.raises(hsphr.HsphrError, match="not even --force"):
        hsphr.export(RELEASED, folder / "t0000" / "result.zarr", force=True)


def test_even_steps_are_stated(tmp_path, caplog):
    folder = planted_series(tmp_path / "night", [small_result()] * 3, [0, 30.004, 60.01])
    hsphr.export(folder, tmp_path / "even.tif")
    assert "uneven" not in caplog.text
    assert ome_types.from_tiff(tmp_path / "even.tif").images[0].pixels.time_increment == 30


def test_other_formats_get_a_file_for_each_time_point(cli, folder, tmp_path):
    assert "{name}.npz" in cli("export", folder, tmp_path / "night.npz").err
    done = cli("export", folder, tmp_path / "each" / "{name}.npz", "--refocus", "auto", "--flatten")
    assert done.out.strip() == str(tmp_path / "each")
    results = [hsphr.open_result(path) for path in sorted((tmp_path / "each").iterdir())]
    assert len({result.corrections["refocus"]["gap_mm"] for result in results}) == 1
    assert all("flatten" in result.corrections for result in results)
    with np.load(tmp_path / "each" / "t0003.npz") as last:
        assert last["time_s"] == 90.2


def test_time_points_on_other_grids_are_not_stacked(tmp_path):
    folder = planted_series(tmp_path / "night", [small_result(), small_result(FIELDS[0])], [0, 1])
    with pytest.raises(hsphr.HsphrError, match="Reconstruct both alike"):
        hsphr.export(folder, tmp_path / "night.zarr")


def test_memory_does_not_grow_with_the_time_points(tmp_path):
    result = small_result(np.ones((1, 512, 512), np.complex64))
    folder = planted_series(tmp_path / "night", [result] * 10, range(10))
    tracemalloc.start()
    try:
        hsphr.export(folder, tmp_path / "night.tif")
        assert tracemalloc.get_traced_memory()[1] < 7 * result.field.nbytes
    finally:
        tracemalloc.stop()


def test_info_says_what_is_there_and_what_is_damaged(cli, folder, tmp_path):
    facts = json.loads(cli("info", folder, "--json").out)
    assert (facts["kind"], facts["planned"], facts["solved"]) == ("series", 4, 3)
    assert [point["solved"] for point in facts["time_points"]] == [True, True, False, True]
    assert facts["warnings"][0] == "t0000 to t0001, t0003: The bench drifted."
    copy = shutil.copytree(folder, tmp_path / "copy")
    shutil.rmtree(copy / "t0001" / "result.zarr" / "amplitude" / "0" / "c")
    told = cli("info", copy)
    assert (told.code, "damaged in t0001" in told.err, "90.200" in told.out) == (1, True, True)


def test_what_wants_one_time_point_says_how_to_name_it(cli, folder, tmp_path):
    with pytest.raises(hsphr.HsphrError, match=r"such as .*t0000"):
        hsphr.open_result(folder)
    assert hsphr.open_result(folder / "t0001").shape == (2, 64, 80)
    assert "hsphr run --resume" in cli("reconstruct", folder, "-o", tmp_path / "r.zarr").err


def test_the_released_format_opens_whole(cli):
    series = open_series(RELEASED)
    assert (series.sample, series.planned, series.every_s) == ("Zoë's cells", 3, 2)
    first, broken = series.time_points
    assert first.capture and first.result and not (broken.capture or broken.result)
    assert broken.time_s == pytest.approx(2, abs=0.1)
    assert cli("info", RELEASED).code == 0
