import json

import numpy as np
import pytest
from PIL import Image

import hsphr
from tests.hsphr.files.samples import NOTES, problem_arrays, save, small_result


@pytest.fixture
def info(cli):
    def ask(path):
        done = cli("info", path, "--json")
        assert done.code == 0, done.err
        assert cli("info", path).out.startswith("kind: ")
        return json.loads(done.out)

    return ask


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("0,7;1\n0,55;9\n0,4;2", {"samples": 3, "first_nm": 400, "last_nm": 700, "peak_nm": 550}),
        ("nm,Level (dBm)\n400,-30\n500,-20", {"kind": "spectrum", "peak_nm": 500}),
        ("wavelength,QE\n400,40\n500,80", {"kind": "quantum efficiency", "peak_value": 0.8}),
        ("grey,phase_rad\n0,1\n255,7", {"kind": "phase table", "phase_depth_rad": 6}),
    ],
)
def test_tables(tmp_path, info, text, facts):
    (tmp_path / "table.csv").write_text(text, encoding="utf-16")
    assert facts.items() <= info(tmp_path / "table.csv").items()


@pytest.mark.parametrize(("slope", "cause"), [(0, "constant"), (5, "grey-to-drive")])
def test_drive_tables_are_refused(tmp_path, cli, slope, cause):
    (tmp_path / "slm.LUT").write_text("".join(f"{g} {9 + slope * g}\n" for g in range(256)))
    done = cli("info", tmp_path / "slm.LUT", "--json")
    assert (done.code, done.out) == (1, "")
    assert cause in done.err


def test_arrays_files_are_checked_as_reconstruct_would(tmp_path, cli, info):
    facts = info(save(tmp_path, "v73.mat", problem_arrays()))
    assert (facts["frames"], facts["frame_shape"], facts["bands"]) == (3, [12, 10], 2)
    for changes, cause in (
        ({"frames": np.full((3, 12, 10), np.nan)}, "NaN"),
        ({"wavelengths_nm": [0.4, 0.5]}, "other units"),
        ({"pixel_pitch_um": None}, "missing"),
    ):
        assert cause in cli("info", save(tmp_path, "plain.npz", problem_arrays(**changes))).err


def test_other_arrays_are_listed(tmp_path, info):
    facts = info(save(tmp_path, "plain.h5", {"run/shots": np.zeros((2, 8, 8), np.uint16)}))
    assert facts["arrays"] == {"run/shots": "(2, 8, 8) uint16"}


@pytest.mark.parametrize("ending", ["zarr", "npz"])
def test_results_and_their_notes_stay_text(tmp_path, cli, info, ending):
    path = hsphr.export(small_result(), tmp_path / f"result.{ending}")
    facts = info(path)
    assert (facts["bands"], facts["complete"], facts["notes"]) == (3, True, NOTES)
    shown = cli("info", path).out
    assert "[red]co[/red]" in shown
    assert "\x1b" not in shown


def test_images_benches_and_captures(tmp_path, cli, info):
    for number in (2, 10):
        Image.new("L", (6, 4), number).save(tmp_path / f"frame_{number}.png")
    facts = info(tmp_path)
    assert (facts["images"], facts["shape"], facts["max"]) == (2, [4, 6], 10)
    assert facts["last"].endswith("frame_10.png")
    bench, capture = tmp_path / "bench.toml", tmp_path / "capture.zarr"
    cli("init", bench)
    assert info(bench)["kind"] == "bench"
    cli("import", "--frames", tmp_path / "*.png", "--bench", bench, "-o", capture)
    assert {"frames": 2, "complete": True}.items() <= info(capture).items()
