import json

import pytest

from hsphr import HsphrError
from hsphr.files.run_folder import is_series
from hsphr.files.series import open_series
from tests.hsphr.files.samples import NOTES, planted_series, small_result


@pytest.fixture
def folder(tmp_path):
    return planted_series(tmp_path / "night", [small_result(), None, small_result()], [0, 30.2, 61])


def test_a_moved_series_opens_with_its_true_times(folder):
    moved = folder.rename(folder.with_name("moved"))
    series = open_series(moved)
    assert is_series(moved)
    assert not is_series(moved / "t0000")
    assert open_series(moved / "series.json") == series
    assert (series.notes, series.planned, series.every_s) == (NOTES, 3, 30)
    assert [point.time_s for point in series.time_points] == [0, 30.2, 61]
    assert [point.result for point in series.time_points] == [
        moved / "t0000" / "result.zarr",
        None,
        moved / "t0002" / "result.zarr",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Update hsphr"),
        ({"kind": "playlist"}, "not written by"),
        ({"planned": "many"}, "damaged: planned"),
        ({"time_points": [{"index": 0, "time_s": 0, "started": "2026-03-01T22:00Z"}] * 2}, "twice"),
    ],
)
def test_a_record_that_cannot_be_trusted_is_refused(folder, change, message):
    path = folder / "series.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(HsphrError, match=message):
        open_series(folder)
