"""Series, links and frames as labs really keep them."""

import json

import h5py
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.io import savemat

from hsphr import HsphrError
from hsphr.files.frame_checks import FrameSurvey
from hsphr.importing.pictures import find_pictures
from hsphr.importing.pictures.numbering import in_order
from tests.hsphr.files.samples import SAVERS, problem_arrays, save, save_mat_73

FRAMES = np.random.default_rng(0).integers(1, 4000, (6, 24, 32), np.uint16)


def read(*paths, notes=None, axes=None):
    pictures = find_pictures(paths, "frames", [] if notes is None else notes, axes)
    return np.stack([picture.read() for picture in pictures])


SERIES = {
    "clock": [f"Image__2024-01-01__12-{10 + 5 * n}-{44 - n}" for n in range(6)],
    "new year": ["31.12.2023 23-59-58", "01.01.2024 00-00-03", "01.01.2024 00-01-02"],
    "noon": ["at 11.59.58 AM", "at 12.00.03 PM", "at 1.00.00 PM"],
    "decimal comma": ["z_1mm", "z_1,25mm", "z_1,5mm", "z_2,0mm"],
    "decimal p": ["z_1p0mm", "z_1p25mm", "z_1p5mm", "z_2p0mm"],
    "minus": ["z-3", "z-2", "z-1", "z0", "z1", "z+2"],
    "hyphen": ["frame-1", "frame-2", "frame-10"],
    "two numbers": ["tile_1.1", "tile_1.2", "tile_1.10", "tile_2.1"],
    "Windows": ["frame", "frame (2)", "frame (3)", "frame (10)"],
    "Micro-Manager": [f"a_MMStack_Pos0{part}.ome" for part in ("", "_1", "_2", "_10")],
}


@pytest.mark.parametrize("names", SERIES.values(), ids=SERIES)
def test_a_series_is_in_order_however_it_is_named(tmp_path, names):
    for name, frame in zip(names, FRAMES, strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    for given_as in ([tmp_path], [tmp_path / "*.tif"], sorted(map(str, tmp_path.iterdir()))):
        notes = []
        np.testing.assert_array_equal(read(*given_as, notes=notes), FRAMES[: len(names)])
        assert not any("doubt" in note or "Left out" in note for note in notes)


@given(st.sets(st.integers(-400, 400), min_size=2), st.sampled_from(".,p"), st.randoms())
def test_positions_sort_by_value_with_any_decimal_mark(hundredths, mark, random):
    values = [number / 100 for number in hundredths]
    random.shuffle(values)
    names = [f"z_{value:g}mm".replace(".", mark) for value in values]
    assert [values[place] for place in in_order(names)] == sorted(values)


@pytest.mark.parametrize(
    "names",
    [
        ["23-59-58", "00-00-03"],
        ["01-02-2024", "02-01-2024"],
        ["z_1_25mm", "z_1_5mm"],
        ["tile_1,2", "tile_1,11"],
        ["zm1", "zm2", "zp1"],
        ["12-44", "15-43", "19-42"],
    ],
    ids=" ".join,
)
def test_an_order_in_doubt_is_said_to_be(tmp_path, names):
    for name in names:
        tifffile.imwrite(tmp_path / f"{name}.tif", FRAMES[0])
    read(tmp_path / "*.tif", notes=(notes := []))
    assert "order of the files is in doubt" in notes[0]


def test_a_preview_beside_its_series_is_no_first_frame(tmp_path):
    for name, frame in zip(("frame_1", "frame_2", "frame"), FRAMES, strict=False):
        tifffile.imwrite(tmp_path / f"{name}.tif", frame)
    np.testing.assert_array_equal(read(tmp_path), FRAMES[:2])


def test_a_folder_is_read_by_content_and_a_lossy_series_is_refused(tmp_path):
    Image.fromarray(FRAMES[0]).save(tmp_path / "preview.png")
    for number in (1, 2):
        Image.new("L", (8, 8)).save(tmp_path / f"shot{number}.jpg")
    with pytest.raises(HsphrError, match="JPEG"):
        read(tmp_path)
    for number, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"frame.{number:03}", frame)
    np.testing.assert_array_equal(read(tmp_path), FRAMES)


def test_a_tiff_of_an_array_that_counts_last(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(FRAMES, 0, 2), photometric="minisblack")
    with pytest.raises(HsphrError, match="--axes yxt"):
        read(tmp_path / "a.tif")
    np.testing.assert_array_equal(read(tmp_path / "a.tif", axes="yxt"), FRAMES)
    tifffile.imwrite(tmp_path / "b.tif", FRAMES)  # with --axes meant for masks from MATLAB
    np.testing.assert_array_equal(read(tmp_path / "b.tif", axes="yxt"), FRAMES)


@given(
    st.sampled_from(list(SAVERS)), st.sampled_from(["u1", "u2", "i4", "f4", "f8"]), st.booleans()
)
def test_any_array_file_reads_back_equal_under_any_name(tmp_path_factory, name, dtype, last):
    frames = FRAMES.astype(dtype)
    stored = np.moveaxis(frames, 0, 2) if last else frames
    path = save(tmp_path_factory.getbasetemp(), name, {"shots": stored})
    path = path.replace(path.with_suffix(".data"))
    np.testing.assert_array_equal(read(f"{path}:shots"), frames, strict=True)


def test_links_in_hdf5_are_followed(tmp_path):
    with h5py.File(tmp_path / "a.cxi", "w") as file:
        file["entry/detector/data"] = FRAMES
        file["entry/hard"] = file["entry/detector/data"]
        file["entry/soft"] = h5py.SoftLink("/entry/detector")
        file["entry/detector/loop"] = h5py.SoftLink("/entry")
    with h5py.File(tmp_path / "b.nxs", "w") as file:
        file["data"] = h5py.ExternalLink("a.cxi", "entry/hard")
    with h5py.File(tmp_path / "c.h5", "w") as file:
        layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
        layout[:] = h5py.VirtualSource("a.cxi", "entry/hard", FRAMES.shape)
        file.create_virtual_dataset("data", layout)
    for name in ("a.cxi", "a.cxi:entry/hard", "a.cxi:entry/soft/data", "b.nxs", "c.h5"):
        np.testing.assert_array_equal(read(tmp_path / name), FRAMES)
    (tmp_path / "a.cxi").unlink()
    for name in ("b.nxs", "b.nxs:data", "c.h5"):
        with pytest.raises(HsphrError, match=r"file a\.cxi, which is missing"):
            read(tmp_path / name)


def test_a_name_in_a_group_survives_being_a_windows_path(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/data"], file["entry/dark"], file[r"up\down"] = FRAMES, FRAMES[:1], FRAMES[:2]
    for name, count in ((r"entry\data", 6), (r"\entry\dar*", 1), (r"up\down", 2)):
        np.testing.assert_array_equal(read(f"{tmp_path / 'a.h5'}:{name}"), FRAMES[:count])


def save_struct_array_73(path, frames):
    save_mat_73(path, {"#refs#": {f"a{n}": frame for n, frame in enumerate(frames)}, "F": {}})
    with h5py.File(path, "r+") as file:
        references = [[file[f"#refs#/a{n}"].ref] for n in range(len(frames))]
        file["F"].create_dataset("cdata", data=references, dtype=h5py.ref_dtype)


def save_struct_array(path, frames):
    elements = np.empty(len(frames), [("cdata", object), ("time", object)])
    elements[:] = [(frame, 0.5) for frame in frames]
    savemat(path, {"F": elements}, do_compression=True)


@pytest.mark.parametrize("write", [save_struct_array, save_struct_array_73])
def test_struct_arrays(tmp_path, write):
    frames = np.concatenate([FRAMES, FRAMES + 1])
    write(tmp_path / "a.mat", frames)
    for name in ("a.mat", "a.mat:F", "a.mat:F.cdata"):
        np.testing.assert_array_equal(read(tmp_path / name), frames)
    np.testing.assert_array_equal(read(tmp_path / "a.mat:F(2).cdata"), frames[1:2])


def speckle(seed=0, mean=300.0):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(3, mean / 3, (4, 48, 64))).astype(np.uint16)


def surveyed(frames):
    survey = FrameSurvey()
    for frame in frames:
        survey.add(frame)
    return survey


@given(st.integers(0, 99), st.floats(0.6, 0.995), st.sampled_from([1, 16, 0.25]))
def test_a_pile_up_at_the_brightest_value_is_saturation(seed, kept, step):
    frames = speckle(seed) * np.float32(step)
    assert surveyed(frames).saturation is None
    level = np.quantile(frames, kept, method="lower")
    assert surveyed(np.minimum(frames, level)).saturation == level


@pytest.mark.parametrize("gains", [(0.1, 1, 1, 0.2), (1, 0, 0, 0), (0.5, 1, 1, 0.6)], ids=str)
def test_a_mosaic_is_told_from_slopes_stripes_and_one_masks_pattern(gains):
    frames, mosaic = speckle(), np.tile(np.reshape(gains, (2, 2)), (24, 32))
    assert surveyed(frames * mosaic).mosaic
    assert not surveyed([frames[0] * mosaic, *frames[1:]]).mosaic
    assert not surveyed(frames * np.tile([1, 1.02], 32)).mosaic
    assert not surveyed([np.arange(24 * 32).reshape(24, 32)]).mosaic


def test_import_and_info_tell_what_the_frames_show(cli, tmp_path):
    frames = np.minimum(speckle() * np.tile([[1, 4], [4, 1]], (24, 32)), 2000).astype(np.uint16)
    path = save(tmp_path, "plain.npz", problem_arrays(frames=frames, mask_phase_rad=None))
    warnings = json.loads(cli("info", path, "--json").out)["warnings"]
    assert ["2 x 2" in warnings[0], "sit at 2000" in warnings[1]] == [True, True]
    optics = ("--wavelengths-nm", 532, "--pixel-pitch-um", 4, "--distance-mm", 3)
    done = cli("import", "--frames", path, *optics, "-o", tmp_path / "a.zarr")
    assert all(words in done.err for words in ("Warning: The frames show a 2 x 2", "sit at 2000"))
    assert "2 x 2" in cli("info", tmp_path / "a.zarr").out


def test_whole_numbers_are_grey_levels_and_not_radians(cli, tmp_path):
    greys = (FRAMES[:3, :16, :14] % 256).astype(float)
    path = save(tmp_path, "v7.mat", problem_arrays(mask_phase_rad=greys))
    optics = ("--wavelengths-nm", 532, "--pixel-pitch-um", 4, "--distance-mm", 3)
    for command in (
        ("info", path),
        ("reconstruct", path, "-o", tmp_path / "a.npz"),
        ("import", "--frames", path, "--mask-phase-rad", path, *optics, "-o", tmp_path / "a.zarr"),
    ):
        assert "look like grey levels" in cli(*command).err
