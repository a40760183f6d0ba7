import json

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image

from calibration.model import stated_model
from calibration.stored import Calibration, Quality, Record, save_calibration
from hsphr import HsphrError
from hsphr.files.inputs import describe, load_problem
from hsphr.importing.pictures import find_pictures
from hsphr.importing.pictures.numbering import in_order
from instrument.capture import CaptureWriter, open_capture
from instrument.optics import Optics
from tests.hsphr.files.samples import SAVERS, cell_array, save

RNG = np.random.default_rng(0)
FRAMES = RNG.integers(1, 4000, (11, 24, 26), np.uint16)
GREYS = RNG.integers(0, 256, (11, 28, 22), np.uint8)
OPTICS = "--wavelengths-nm 633 450 --pixel-pitch-um 3.45 --slm-pitch-um 8 --distance-mm 2"


def read_images(paths):
    return [picture.read() for picture in find_pictures(paths, "frames", [])]


def folder_of(path, images, name="frame_{}.tif", numbers=range(1, 100), mode=None):
    path.mkdir(exist_ok=True)
    for number, image in zip(numbers, images, strict=False):
        Image.fromarray(image).convert(mode).save(path / name.format(number))
    return path


@pytest.fixture
def run(cli, tmp_path):
    def run(*arguments, optics=OPTICS):
        done = cli("import", *arguments, *optics.split(), "-o", tmp_path / "capture.zarr")
        done.capture = None if done.code else open_capture(tmp_path / "capture.zarr")
        return done

    return run


@pytest.fixture
def frames(tmp_path):
    return folder_of(tmp_path / "día 1 [raw]", FRAMES, "Frame_{}.TIF")


@pytest.fixture
def masks(tmp_path):
    return folder_of(tmp_path / "slm", GREYS, "mask{:03}.bmp", mode="RGB")


def assert_imported(done, frames=FRAMES, greys=GREYS):
    assert done.code == 0, done.err
    assert done.capture.complete
    np.testing.assert_array_equal(done.capture.frames, frames)
    np.testing.assert_array_equal(done.capture.masks, greys)


def test_folders_as_people_keep_them(run, frames, masks):
    for stray in ("Thumbs.db", "._Frame_1.TIF", "notes.txt", "preview.png"):
        (frames / stray).write_bytes(b"stray")
    done = run("--frames", frames, "--slm-images", masks, "--sample", "Zoë")
    assert_imported(done)
    assert "preview.png" in done.err
    assert "11 frames of 26 x 24 pixels" in done.out
    problem = load_problem(done.capture.path)
    assert problem.wavelengths_nm.tolist() == [450, 633]
    assert describe(done.capture.path, problem, {}).sample == "Zoë"


def test_wildcards_whether_or_not_the_shell_expands_them(run, frames, masks):
    (frames / "Thumbs.db").touch()
    assert_imported(run("--frames", *sorted(frames.iterdir()), "--slm-images", masks / "m*"))


@pytest.mark.parametrize(
    "name",
    [
        lambda n: f"acA2440__20240301_1205{n:02}{n * 377 % 1000:03}_{n:04}.tif",
        lambda n: f"{100 - 7 * n}ms_frame{n}.tif",
        lambda n: f"1.3.2024 ({n}).tif",
        lambda n: f"frame-{n}.{'TIF' if n % 2 else 'tif'}",
        lambda n: f"run{n}/image.tif",
    ],
    ids=["time first", "exposure first", "date", "mixed case", "a folder each"],
)
def test_the_number_that_counts_orders_and_pairs_them(run, tmp_path, masks, name):
    paths = [tmp_path / "camera" / name(number) for number in range(1, 12)]
    for path, frame in zip(paths, FRAMES, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, frame)
    wildcard = tmp_path / "camera" / ("*/*.tif" if "/" in name(1) else "*.tif")
    np.testing.assert_array_equal(read_images([wildcard]), FRAMES)
    (tmp_path / "old").mkdir()
    as_a_shell_lists_them = [*sorted(map(str, paths)), tmp_path / "old"]
    assert_imported(run("--frames", *as_a_shell_lists_them, "--slm-images", masks))


def test_the_seconds_of_a_clock_are_no_counter():
    names = [f"12-{second // 60:02}-{second % 60:02}" for second in range(30, 85)]
    assert in_order(names[::-1]) == list(reversed(range(len(names))))


def test_positions_sort_by_their_value(tmp_path):
    positions = (-10, -1.5, -1.25, 0, 0.5, 1, 1.25, 1.5, 2, 10, 10.125)
    folder = folder_of(tmp_path / "z", FRAMES, "z_{}mm.tif", positions)
    np.testing.assert_array_equal(read_images([folder]), FRAMES)


def test_a_missing_file_against_a_stack_is_ambiguous(run, frames, tmp_path):
    (frames / "Frame_5.TIF").rename(frames / "retaken.TIF")
    np.save(tmp_path / "shown.npy", np.delete(GREYS, 4, axis=0))
    arguments = ("--frames", frames, "--slm-images", tmp_path / "shown.npy")
    refused = run(*arguments)
    assert all(words in refused.err for words in ("skip from 4", "--pair order", "retaken.TIF"))
    assert_imported(
        run(*arguments, "--pair", "order"), np.delete(FRAMES, 4, 0), np.delete(GREYS, 4, 0)
    )


@pytest.mark.parametrize(
    "options",
    [{}, {"ome": True}, {"imagej": True}, {"imagej": True, "truncate": True}, {"bigtiff": True}],
    ids=str,
)
def test_tiff_stacks(tmp_path, options):
    tifffile.imwrite(tmp_path / "a.tiff", FRAMES, **options)
    np.testing.assert_array_equal(read_images([tmp_path / "a.tiff"]), FRAMES)


def test_three_frames_that_tifffile_saved_as_colour_planes(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES[:3], photometric="rgb", planarconfig="separate")
    np.testing.assert_array_equal(read_images([tmp_path / "a.tif"]), FRAMES[:3])


def test_a_truncated_stack_and_a_hyperstack_are_refused(run, tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES)
    path.write_bytes(path.read_bytes()[:9000])
    assert "cut short" in run("--frames", path).err
    tifffile.imwrite(path, FRAMES[:10].reshape(5, 2, 24, 26), imagej=True)
    assert "hyperstack" in run("--frames", path).err


@pytest.mark.parametrize("name", SAVERS)
def test_array_files_in_either_order(run, tmp_path, name):
    path = save(tmp_path, name, {"frames": FRAMES, "shown": np.moveaxis(GREYS, 0, 2).astype(float)})
    assert f'"{path}:' in run("--frames", path, "--slm-images", path).err
    assert_imported(run("--frames", path, "--slm-images", f"{path}:shown"))


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
def test_cell_arrays(tmp_path, name):
    path = save(tmp_path, name, {"shots": cell_array(FRAMES), "gain": 2.0})
    np.testing.assert_array_equal(read_images([path]), FRAMES)
    np.testing.assert_array_equal(read_images([f"{path}:shots"]), FRAMES)


@pytest.mark.parametrize(
    "stored",
    [
        FRAMES[:, None],
        FRAMES[..., None].repeat(3, 3),
        FRAMES.T.swapaxes(0, 1)[:, :, None].repeat(3, 2),
    ],
    ids=["lone axis", "NumPy's colour", "MATLAB's colour"],
)
def test_four_axes(tmp_path, stored):
    np.save(tmp_path / "a.npy", stored)
    np.testing.assert_array_equal(read_images([tmp_path / "a.npy"]), FRAMES)


def test_an_ambiguous_order_names_its_flag(run, tmp_path):
    np.save(tmp_path / "a.npy", FRAMES[:, :12, :10])
    assert "--axes yxt" in run("--frames", tmp_path / "a.npy").err
    assert run("--frames", tmp_path / "a.npy", "--axes", "yxt").capture.frames.shape == (10, 11, 12)


def test_numbers_that_differ_name_the_pairing_flag(run, frames, tmp_path):
    masks = folder_of(tmp_path / "slm", GREYS, "{}.png", range(11))
    given = ("--frames", frames, "--slm-images", masks)
    assert "--pair order" in run(*given).err
    assert_imported(run(*given, "--pair", "order"))
    assert_imported(run(*given, "--pair", "name", "--force"), FRAMES[:10], GREYS[1:])


def test_a_missing_frame_does_not_shift_the_masks(run, frames, masks):
    (frames / "Frame_4.TIF").unlink()
    given = ("--frames", frames, "--slm-images", masks)
    assert "10 frames" in run(*given).err
    done = run(*given, "--pair", "name")
    assert_imported(done, np.delete(FRAMES, 3, 0), np.delete(GREYS, 3, 0))
    assert "mask004.bmp" in done.err


def test_names_without_numbers(run, tmp_path):
    frames = folder_of(tmp_path / "a", FRAMES, "{}.tif", ["flat", "tilt"])
    masks = folder_of(tmp_path / "b", GREYS, "slm_{}.png", ["flat", "tilt"])
    assert_imported(run("--frames", frames, "--slm-images", masks), FRAMES[:2], GREYS[:2])
    crossed = (masks / "slm_tilt.png", masks / "slm_flat.png")
    assert "ambiguous" in run("--frames", frames, "--slm-images", *crossed, "--force").err


def test_an_order_typed_by_hand_is_kept(run, frames, tmp_path):
    masks = folder_of(tmp_path / "b", GREYS, "{}.png", ["flat", "tilt"])
    typed = ("--frames", frames / "Frame_2.TIF", frames / "Frame_1.TIF")
    done = run(*typed, "--slm-images", masks / "flat.png", masks / "tilt.png")
    assert_imported(done, FRAMES[[1, 0]], GREYS[:2])


def test_two_series_in_one_folder(run, frames):
    folder_of(frames, GREYS, "mask_{}.png")
    assert "more than one series" in run("--frames", frames).err
    assert_imported(run("--frames", frames / "Frame_*", "--slm-images", frames / "mask_*"))


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (FRAMES[0, :5], "26 x 5 pixels"),
        (FRAMES[0].astype(np.uint8), "8-bit"),
        (FRAMES[0] / np.float32(7), "fractions"),
        (np.full((24, 26), np.nan, np.float32), "NaN"),
    ],
)
def test_a_bad_frame_is_named_and_the_old_capture_stays(run, frames, masks, image, cause):
    old = run("--frames", frames, "--slm-images", masks)
    Image.fromarray(image).save(frames / "Frame_9.TIF")
    failed = run("--frames", frames, "--slm-images", masks, "--force")
    assert failed.code == 1
    assert "Frame_9.TIF" in failed.err
    assert cause in failed.err
    assert_imported(old)


def test_darks_phases_and_saturation(run, tmp_path):
    phases = (GREYS / 40).astype(np.float32)
    darks = np.stack([np.full((24, 26), level, np.uint16) for level in (10, 13)])
    frames = np.minimum(FRAMES, 1023)
    path = save(tmp_path, "plain.npz", {"frames": frames, "masks": phases, "darks": darks})
    assert "--mask-phase-rad" in run("--frames", path, "--slm-images", path).err
    capture = run("--frames", path, "--mask-phase-rad", path, "--darks", path).capture
    np.testing.assert_array_equal(capture.mask_phase_rad, phases)
    assert np.all(capture.dark[0] == 11.5)
    assert capture.description.saturation == 1023


def test_deep_grey_levels(run, frames, tmp_path):
    masks = folder_of(tmp_path / "slm", GREYS * np.uint16(4), "{}.png")
    given = ("--frames", frames, "--slm-images", masks)
    assert "--slm-levels" in run(*given, "--slm-levels", "256").err
    assert run(*given).capture.description.slm_levels == 1024


def test_optics_from_a_bench_file_under_the_flags(cli, run, frames, masks, tmp_path):
    cli("init", tmp_path / "bench.toml")
    given = ("--frames", frames, "--slm-images", masks, "--bench", tmp_path / "bench.toml")
    optics = run(*given, optics="--distance-mm 7.5").capture.optics
    assert (optics.distance_mm, optics.slm_pitch_um) == (7.5, 8)


def test_a_spectrum_and_the_bench_files_flatness(cli, run, frames, masks, tmp_path):
    bench = tmp_path / "bench.toml"
    cli("init", bench)
    bench.write_text(bench.read_text("utf-8").replace("# flatness =", "flatness ="), "utf-8")
    Image.fromarray(GREYS[0]).save(tmp_path / "flatness.bmp")
    (tmp_path / "lamp.txt").write_text("500;1\n550;4\n600;2\n")
    given = ("--frames", frames, "--slm-images", masks, "--bench", bench)
    capture = run(*given, "--spectrum", tmp_path / "lamp.txt", optics="").capture
    assert (capture.optics.continuous, capture.optics.power) == (True, (0.25, 1, 0.5))
    np.testing.assert_array_equal(capture.flatness[0], GREYS[0])


def test_a_calibration_is_all_the_optics_needed(cli, run, frames, masks, tmp_path):
    sizes = {"distance_mm": 2.25, "pixel_pitch_um": 3.45, "slm_pitch_um": 8}
    optics = Optics(**sizes, phase_wavelength_nm=633, wavelengths_nm=(450, 633), power=(1, 0.5))
    quality = Quality(correlation=0.99, unexplained=0.01, frames=2)
    model = stated_model(optics, FRAMES.shape[1:], GREYS.shape[1:])
    path = tmp_path / "calibration.json"
    save_calibration(
        Calibration(model, Record(quality=quality, uncertainty={}, stated=optics)), path
    )
    assert "distance_mm: 2.25" in cli("info", path).out
    given = ("--frames", frames, "--calibration", path, "--slm-images")
    assert "settles --distance-mm" in run(*given, masks, optics="--distance-mm 3").err
    smaller = folder_of(tmp_path / "smaller", GREYS[:, :20], "{}.png")
    assert "does not apply" in run(*given, smaller, optics="").err
    capture = run(*given, masks, optics="").capture
    assert capture.optics.power == (1, 0.5)
    assert describe(capture.path, load_problem(capture.path), {}).calibration["distance_mm"] == 2.25
    stated = optics.model_copy(update={"distance_mm": 2.0})
    record = Record(quality=quality, uncertainty={}, stated=stated)
    document, _ = Calibration(model, record).pack()
    CaptureWriter(capture).describe(optics=stated, calibration=document)
    facts = json.loads(cli("info", capture.path, "--json").out)
    assert (facts["distance_mm"], facts["stated"]["distance_mm"]) == (2.25, 2)


def test_info_fails_on_a_damaged_capture(cli, run, frames):
    capture = run("--frames", frames).capture
    path, chunk = capture.path, capture.frames._chunk(3)
    chunk.write_bytes(chunk.read_bytes()[::-1])
    done = cli("info", path, "--json")
    assert (done.code, json.loads(done.out)["damaged"]) == (1, ["frame 3"])
    assert "is damaged: frame 3" in done.err


@pytest.mark.parametrize("with_phase", [False, True])
def test_amplitudes_reach_the_problem(run, frames, tmp_path, with_phase):
    shown = np.where(FRAMES % 3, 255, 0).astype(np.uint8)
    dmd = folder_of(tmp_path / "dmd", shown, "dmd_{}.png")
    phases = folder_of(tmp_path / "phase", FRAMES / np.float32(999), "{}.tif")
    (dmd / "dmd_4.png").unlink()
    given = ("--frames", frames, "--mask-amplitude", dmd, "--pair", "name")
    optics = OPTICS.replace("--slm-pitch-um 8", "")
    capture = run(*given, *["--mask-phase-rad", phases] * with_phase, optics=optics).capture
    problem = load_problem(capture.path)
    kept = np.delete(np.arange(11), 3)
    np.testing.assert_array_equal(capture.frames, FRAMES[kept])
    np.testing.assert_allclose(problem.mask_amplitude[:, :, :], shown[kept] / 255, atol=0.002)
    assert problem.source_power.sum() == pytest.approx(FRAMES.mean() * 3 / 2, rel=0.05)
    if with_phase:
        np.testing.assert_allclose(capture.mask_phase_rad, FRAMES[kept] / 999, rtol=1e-6)
    else:
        assert problem.mask_phase_rad is None


def test_one_amplitude_serves_all_frames_if_it_has_the_masks_size(run, frames, masks, tmp_path):
    given = ("--frames", frames, "--slm-images", masks, "--mask-amplitude", tmp_path / "stop.npy")
    np.save(tmp_path / "stop.npy", GREYS[0, :9] / 300)
    assert "Give one size" in run(*given).err
    np.save(tmp_path / "stop.npy", GREYS[0] / 300)
    problem = load_problem(run(*given).capture.path)
    assert problem.mask_amplitude.shape == (1, *problem.mask_phase_rad.shape[1:])


@pytest.mark.parametrize(
    ("optics", "cause"),
    [
        ("--wavelengths-nm 633", "Give --pixel-pitch-um, --slm-pitch-um, --distance-mm"),
        (OPTICS.replace("633 450", "0.633"), "--wavelengths-nm has 0.633"),
        (OPTICS + " --spectrum lamp.txt", "not both"),
        (OPTICS + " --axes xy", "tyx or yxt"),
    ],
)
def test_faulty_flags_are_named(run, frames, masks, optics, cause):
    assert cause in run("--frames", frames, "--slm-images", masks, optics=optics).err


def test_octaves_hdf5_is_not_transposed(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["shots/type"], file["shots/value"] = "uint16 matrix", FRAMES.transpose(0, 2, 1)
        file["shots"].attrs["OCTAVE_NEW_FORMAT"] = 1
    np.testing.assert_array_equal(read_images([f"{tmp_path / 'a.mat'}:shots"]), FRAMES)


def test_a_capture_is_held_to_the_limits(run, frames, monkeypatch):
    path = run("--frames", frames).capture.path
    monkeypatch.setattr("hsphr.files.limits.MAX_IMAGES", 10)
    with pytest.raises(HsphrError, match="past the limit"):
        load_problem(path)
