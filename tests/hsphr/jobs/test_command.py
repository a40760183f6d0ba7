import re
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import hsphr
from hsphr.jobs import job
from hsphr.jobs.options import make_settings
from tests.hsphr.jobs.planted import DISTANCE_MM, error, plant, saved_field

QUICK = ("--iterations", 3)
INNER = (..., slice(12, -12), slice(12, -12))


@pytest.fixture(scope="module")
def whole(planted):
    return hsphr.reconstruct(planted[0], progress=False)


def test_a_planted_object_is_recovered_and_referred_to_its_background(whole, planted):
    assert error(whole.field[INNER], planted[1][INNER]) < 0.022
    assert whole.settings["tiles"] == [1, 1]


@pytest.mark.slow
def test_tiles_are_as_good_as_the_whole_even_at_the_seam(cli, source, out, whole, planted):
    done = cli("reconstruct", source, "-o", out, "--tile-px", 110)
    assert done.code == 0
    assert "in 2 x 1 tiles" in done.err
    assert done.err.index("Expect up to") < done.err.index("Tile 1 of 2")
    assert done.out.startswith(f"{out}: 2 bands of 168 x 72 pixels")
    for part in (INNER, (..., slice(12, -12), slice(72, 96))):
        truth = planted[1][part]
        assert error(saved_field(out)[part], truth) < 1.15 * error(whole.field[part], truth)
    assert sorted(path.name for path in out.parent.iterdir()) == ["input.npz", "result.npz"]


def test_a_first_picture_comes_after_two_passes(planted):
    seen = []
    result = hsphr.reconstruct(
        planted[0], iterations=3, progress=False, on_first_picture=lambda *given: seen.append(given)
    )
    [(field, wavelengths_nm, origin_px)] = seen
    assert (list(wavelengths_nm), origin_px) == (list(result.wavelengths_nm), (0, 0))
    assert np.abs(np.abs(field) - np.abs(planted[1]))[INNER].mean() < 0.04


def test_a_long_job_leaves_a_first_picture_while_it_runs(source, out, monkeypatch, capsys):
    monkeypatch.setattr(job, "WORTHWHILE_SECONDS", 0)
    sizes = []

    def look(*_):
        for path in out.parent.glob("*.unfinished/*.png"):
            with Image.open(path) as picture:
                sizes.append(picture.size)

    hsphr.reconstruct(source, out, iterations=2, tile_px=110, on_first_picture=look)
    assert sizes == [(2 * 100, 72)]
    assert capsys.readouterr().err.count("A first picture") == 1
    assert not list(out.parent.glob("*.unfinished"))


@pytest.mark.slow
def test_the_published_method_works_in_tiles(planted):
    result = hsphr.reconstruct(planted[0], ccf=False, iterations=100, tile_px=110, progress=False)
    assert (result.settings["method"], result.settings["tiles"]) == ("hsphr", [1, 2])
    assert error(result.field[INNER], planted[1][INNER]) < 0.03


def test_a_region_is_solved_alone_and_knows_its_place(cli, source, tmp_path, planted):
    done = cli("reconstruct", source, "-o", tmp_path / "roi.zarr", "--roi", 100, 20, 40, 30)
    assert "in one piece of 54 x 44 pixels" in done.err
    result = hsphr.open_result(tmp_path / "roi.zarr")
    assert result.origin_px == (20, 100)
    assert error(result.field, planted[1][:, 20:50, 100:140]) < 0.03


def test_a_region_reads_only_its_own_pixels_and_names_a_bad_one_by_the_frame(planted):
    frames = planted[0]["frames"].copy()
    frames[3, 30, 110] = np.nan
    arrays = planted[0] | {"frames": frames}
    assert hsphr.reconstruct(arrays, roi=(0, 0, 20, 20), iterations=1).shape == (2, 20, 20)
    with pytest.raises(hsphr.HsphrError, match="row 30, column 110"):
        hsphr.reconstruct(arrays, roi=(100, 20, 20, 20), iterations=1)


@pytest.mark.slow
def test_tiles_share_one_refinement_and_it_is_printed(cli, source, out, planted):
    np.savez(source, **planted[0] | {"distance_mm": 1.03 * DISTANCE_MM})
    done = cli("reconstruct", source, "-o", out, "--refine", "--tile-px", 110, "--iterations", 40)
    found = re.search(r"refined distance: (\S+) mm, from 0.412 \(-", done.out)
    assert float(found[1]) == pytest.approx(DISTANCE_MM, rel=0.003)
    assert done.err.count("Refining: 0/") == 1
    assert error(saved_field(out)[INNER], planted[1][INNER]) < 0.024


def test_a_corner_of_frames_that_wrap_round_uses_the_far_side():
    arrays, truth = plant((96, 96), periodic=True)
    result = hsphr.reconstruct(arrays, roi=(0, 0, 30, 30), tile_px=60, progress=False)
    assert error(result.field, truth[:, :30, :30]) < 0.012


def test_the_function_saves_what_it_returns_and_can_be_silent(source, tmp_path, capsys):
    held = hsphr.reconstruct(source, tmp_path / "a.ome.tif", iterations=3, progress=False)
    stored = hsphr.reconstruct(str(source), tmp_path / "a.zarr", iterations=3, progress=False)
    np.testing.assert_allclose(stored.field, held.field, atol=1e-5)
    assert (tmp_path / "a.ome.tif").exists()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method auto --no-ccf", "--no-ccf belongs to --method hsphr"),
        ("--method auto --denoiser cdbm3d", "--denoiser belongs to --method hsphr"),
        ("--method auto --as-published", "--as-published belongs to --method hsphr"),
        ("--no-ccf --wiener", "the filter that --no-ccf switches off"),
        ("--method admm", "Choose from auto, hsphr"),
        ("--noise poisson --noise-sigma 2", "belongs to --noise gaussian"),
        ("--noise-sigma 1 --photons-per-count 2", "Give one of them"),
        ("--gamma nan", "above zero"),
        ("--iterations 0", "1 or more"),
        ("--memory 2000", "with its unit"),
        ("--roi 160 0 20 20", "168 pixels wide and 72 high"),
        ("--roi 0 0 0 5", "at least 1"),
        ("--tile-px 20", "Give --tile-px 100 or more"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, source, out, flags, cause):
    done = cli("reconstruct", source, "-o", out, *flags.split())
    assert (done.code, done.out, done.err.count("\n")) == (1, "", 1)
    assert cause in done.err
    assert list(out.parent.iterdir()) == [source]


@pytest.mark.parametrize(
    "asked", [{"ccf": False}, {"multipliers": False}, {"denoiser": "cdbm3d"}, {"gamma": 1}]
)
def test_a_flag_of_the_published_method_selects_it(asked):
    assert make_settings(**asked).method == "hsphr"


def test_switches_at_rest_select_nothing_and_a_noise_level_selects_its_model():
    settings = make_settings(ccf=True, wiener=False, noise="auto", photons_per_count=np.int64(2))
    assert (settings.method, settings.noise) == ("auto", "poisson")


def test_the_function_raises_only_its_own_error(planted):
    with pytest.raises(hsphr.HsphrError, match="Give the path"):
        hsphr.reconstruct(planted[0]["frames"])
    with pytest.raises(hsphr.HsphrError, match="other units"):
        hsphr.reconstruct(planted[0] | {"wavelengths_nm": [0.48, 0.64]})
    with pytest.raises(hsphr.HsphrError, match="with an output"):
        hsphr.reconstruct(planted[0], resume=True)


def test_an_old_result_needs_force_and_outlives_a_failed_run(cli, source, out, planted):
    out.write_bytes(b"old")
    assert "--force" in cli("reconstruct", source, "-o", out, *QUICK).err
    np.savez(source, **planted[0] | {"frames": np.nan * planted[0]["frames"]})
    assert "NaN" in cli("reconstruct", source, "-o", out, "--force", *QUICK).err
    assert out.read_bytes() == b"old"
    assert "also the input" in cli("reconstruct", source, "-o", source, "--force").err


@pytest.mark.slow
def test_a_plain_job_imports_no_library_that_it_does_not_need(source, out):
    script = (
        "import sys, atexit; from hsphr.cli import main;"
        "atexit.register(lambda: print(*sys.modules)); main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", script, "reconstruct", source, "-o", out, "--iterations", "1"]
    loaded = set(subprocess.run(command, capture_output=True, check=True, text=True).stdout.split())
    assert "numba" in loaded
    assert not loaded & {"dask", "zarr", "h5py", "tifffile", "matplotlib"}
