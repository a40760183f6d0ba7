"""Each format is opened by a reader that is not ours."""

import json
import tracemalloc

import h5py
import mat73
import numpy as np
import ome_types
import pytest
import spectral
import tensorstore
import xarray
from PIL import Image, ImageSequence
from scipy.io import loadmat

import hsphr
from hsphr.files.result import ResultDescription
from hsphr.files.writers import matlab
from reconstruct.solution import Fit
from tests.hsphr.files.samples import NOTES, ramp_field, small_result

FIELD = ramp_field((3, 515, 7))  # more than one strip, and an odd number of values
WAVELENGTHS = [450.5, 500.5, 550.5]
ENDINGS = ["zarr", "npz", "mat", "h5", "ome.tif", "hdr"]


def exported(folder, ending, field=FIELD):
    return hsphr.export(small_result(field), folder / f"é x.{ending}")


def assert_variables(found):
    assert found["field"].dtype == np.complex64
    np.testing.assert_array_equal(found["field"], FIELD)
    assert np.ravel(found["wavelengths_nm"]).tolist() == WAVELENGTHS
    assert np.ravel(found["pixel_pitch_um"]).tolist() == [3.45]


def test_npz(tmp_path):
    with np.load(exported(tmp_path, "npz")) as found:
        assert_variables(found)
        assert json.loads(found["metadata"].item())["notes"] == NOTES


def test_mat(tmp_path):
    assert_variables(loadmat(exported(tmp_path, "mat")))


def test_mat_too_large_for_version_5(tmp_path, monkeypatch):
    monkeypatch.setattr(matlab, "LARGEST_VERSION_5_BYTES", 0)
    monkeypatch.setattr(matlab, "TILE_BYTES", 1000)
    path = exported(tmp_path, "mat")
    found = mat73.loadmat(path)
    assert_variables(found)
    assert json.loads(found["metadata"])["notes"] == NOTES
    np.testing.assert_array_equal(hsphr.open_result(path).field, FIELD)


def test_hdf5(tmp_path):
    with h5py.File(exported(tmp_path, "h5")) as file:
        assert_variables(file)
        assert file["field"].dims[0][0][:].tolist() == WAVELENGTHS
        assert file["field"].dims[2][0][1] == 3.45


def test_ome_tiff(tmp_path):
    with Image.open(exported(tmp_path, "ome.tif")) as tiff:
        images = ome_types.from_xml(tiff.tag_v2[270], validate=True).images
        planes = []
        for page in range(tiff.n_frames):
            tiff.seek(page)
            planes.append(np.array(tiff))
    np.testing.assert_array_equal(planes, [*np.abs(FIELD), *np.angle(FIELD)])
    assert [image.name for image in images] == ["amplitude", "phase_rad"]
    assert json.loads(images[0].description)["notes"] == NOTES
    for image, first_page in zip(images, (0, 3), strict=True):
        pixels = image.pixels
        assert (pixels.physical_size_x, pixels.physical_size_x_unit.value) == (3.45, "µm")
        assert [channel.emission_wavelength for channel in pixels.channels] == WAVELENGTHS
        assert pixels.tiff_data_blocks[0].ifd == first_page


def test_envi(tmp_path):
    header = exported(tmp_path, "hdr")
    for path, part in ((header, np.abs), (tmp_path / "é x_phase_rad.hdr", np.angle)):
        cube = spectral.envi.open(path)
        np.testing.assert_array_equal(cube.read_bands([0, 1, 2]), part(FIELD).transpose(1, 2, 0))
        assert cube.metadata["description"].endswith("of Zoe's cells")
        assert cube.bands.centers == WAVELENGTHS
        assert cube.bands.band_unit == "Nanometers"
        assert cube.metadata["pixel size"] == ["3.45e-06", "3.45e-06", "units=Meters"]


def test_ome_zarr(tmp_path):
    root = exported(tmp_path, "zarr")
    for image, part in (("", np.abs), ("amplitude", np.abs), ("phase_rad", np.angle)):
        ome = json.loads((root / image / "zarr.json").read_bytes())["attributes"]["ome"]
        level = ome["multiscales"][0]["datasets"][0]
        store = {"driver": "file", "path": str(root / image / level["path"])}
        array = tensorstore.open({"driver": "zarr3", "kvstore": store}).result()
        np.testing.assert_array_equal(array.read().result(), part(FIELD))
        assert level["coordinateTransformations"][0]["scale"] == [1, 3.45, 3.45]
        assert ome["omero"]["channels"][2]["label"] == "550.5 nm"


class Endless:
    """A field that is never in memory."""

    shape = (12, 1024, 512)

    def __getitem__(self, index):
        return np.broadcast_to(np.complex64(1 + 1j), self.shape)[index]


@pytest.mark.parametrize("ending", ENDINGS)
def test_writers_never_hold_the_whole_field(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(matlab, "TILE_BYTES", 2**23)
    exported(tmp_path / "imports", ending)
    tracemalloc.start()
    exported(tmp_path, ending, Endless())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.33 * 8 * np.prod(Endless.shape)


@pytest.mark.parametrize("ending", ENDINGS)
def test_the_command_replaces_only_with_force(tmp_path, cli, ending):
    source = hsphr.export(small_result(ramp_field((1, 6, 4))), tmp_path / "source.npz")
    output = tmp_path / f"out.{ending.upper()}"
    assert cli("export", source, output).out.strip() == str(output)
    again = cli("export", source, output)
    assert again.code == 1
    assert "--force" in again.err
    assert cli("export", source, output, "--force").code == 0


def test_refusals(tmp_path, cli):
    source = exported(tmp_path, "npz")
    (tmp_path / "a_phase_rad.img").write_text("theirs")
    assert "names no format" in cli("export", source, tmp_path / "a.png").err
    assert "also the input" in cli("export", source, source, "--force").err
    assert "a_phase_rad.img exists" in cli("export", source, tmp_path / "a.hdr").err
    assert "--material" in cli("export", source, tmp_path / "a.h5", "--medium", "water").err
    assert "bk7" in cli("export", source, tmp_path / "a.h5", "--material", "cheese").err
    assert len(list(tmp_path.iterdir())) == 2


@pytest.fixture(scope="module")
def bump():
    y, x = np.ogrid[-24:24, -24:24]
    height_nm = 1500 * np.exp(-(x**2 + y**2) / 80)
    field = np.exp(2j * np.pi * 0.5 * height_nm / np.array(WAVELENGTHS)[:, None, None])
    return small_result(field.astype(np.complex64)), height_nm


def test_optical_path_and_thickness_from_python(bump):
    result, height_nm = bump
    np.testing.assert_allclose(result.optical_path_nm(), height_nm / 2, atol=1)
    np.testing.assert_allclose(result.thickness_nm(2.0, medium=1.5), height_nm, atol=1)


def images_of_xarray(path):
    with xarray.open_dataset(path, engine="h5netcdf") as found:  # it refuses an axis with no scale
        assert found["measured"].dims == ("preview_row", "preview_column")
        images = {name: found[name].transpose(..., "y_um", "x_um").values for name in MAPS}
        field = found["field"].transpose(..., "y_um", "x_um").values
        return images | {"field": field, "measured": found["measured"].values}


def images_of_tiff(path):
    with Image.open(path) as tiff:
        names = [image.name for image in ome_types.from_xml(tiff.tag_v2[270]).images]
        pages = np.array([np.array(page) for page in ImageSequence.Iterator(tiff)])
    maps = dict(zip(names[2:], pages[6:], strict=True))
    return maps | {"field": pages[:3] * np.exp(1j * pages[3:6])}


def images_of_envi(path):
    def cube(suffix):
        return np.moveaxis(spectral.envi.open(path.with_stem(path.stem + suffix))[:, :], 2, 0)

    maps = {name: cube(f"_{name}")[0] for name in MAPS}
    return maps | {"field": cube("") * np.exp(1j * cube("_phase_rad"))}


def images_of_zarr(path):
    def read(name):
        store = {"driver": "file", "path": str(path / name / "0")}
        return tensorstore.open({"driver": "zarr3", "kvstore": store}).result().read().result()

    images = {name: read(name) for name in (*MAPS, "measured")}
    return images | {"field": read("amplitude") * np.exp(1j * read("phase_rad"))}


MAPS = ("thickness_nm", "optical_path_nm")
READERS = {
    "npz": lambda path: dict(np.load(path)),
    "mat": loadmat,
    "7.3.mat": mat73.loadmat,
    "h5": images_of_xarray,
    "ome.tif": images_of_tiff,
    "hdr": images_of_envi,
    "zarr": images_of_zarr,
}


@pytest.mark.parametrize("ending", READERS)
@pytest.mark.parametrize("width", [48, 61], ids=["square", "wide"])
def test_no_export_turns_or_mirrors_a_picture(tmp_path, monkeypatch, ending, width):
    if ending == "7.3.mat":
        monkeypatch.setattr(matlab, "LARGEST_VERSION_5_BYTES", 0)
    y, x = np.ogrid[:48, :width]
    height_nm = 900 * np.exp(-((x - 30) ** 2) / 50 - (y - 15) ** 2 / 20)
    field = np.exp(2j * np.pi * 0.5 * height_nm / np.array(WAVELENGTHS)[:, None, None])
    frame = height_nm.astype(np.float32)
    result = hsphr.Result(
        field.astype(np.complex64), ResultDescription(tuple(WAVELENGTHS), 3.45), Fit(), frame, frame
    )
    path = hsphr.export(result, tmp_path / f"a.{ending}", material=1.5, optical_path=True)
    found = READERS[ending](path)
    np.testing.assert_allclose(found["field"], field, atol=1e-6)
    np.testing.assert_allclose(found["thickness_nm"], height_nm, atol=1)
    np.testing.assert_allclose(found["optical_path_nm"], height_nm / 2, atol=1)
    if ending not in ("ome.tif", "hdr"):
        np.testing.assert_array_equal(found["measured"], frame)


def test_a_samples_name_cannot_break_an_envi_header(tmp_path):
    description = ResultDescription((500.0,), 3.45, sample="a}\nbands = 9 {µ")
    path = hsphr.export(hsphr.Result(FIELD[:1], description, Fit()), tmp_path / "a.hdr")
    header = spectral.envi.open(path).metadata
    assert (header["description"], header["bands"]) == ("hsphr amplitude of a) bands : 9 (u", "1")


def test_an_envi_header_reads_the_same_in_every_code_page(tmp_path):
    description = ResultDescription((500.0,), 3.45, sample="Łódź й")
    path = hsphr.export(hsphr.Result(FIELD[:1], description, Fit()), tmp_path / "a.hdr")
    assert r"of \u0141odz \u0439}" in path.read_text("ascii")


def test_commands_take_a_runs_folder(tmp_path, cli):
    hsphr.export(small_result(), tmp_path / "result.zarr")
    assert json.loads(cli("info", tmp_path, "--json").out)["kind"] == "result"
    assert cli("export", tmp_path, "-o", tmp_path / "a.npz").code == 0
    assert hsphr.open_result(tmp_path / "a.npz").shape == (3, 7, 5)
    assert cli("report", tmp_path, "-o", tmp_path / "a.html").code == 0
    assert "also the input" in cli("export", tmp_path, tmp_path / "result.zarr", "--force").err
    assert "-o result" in cli("export", tmp_path).err
