"""A result as HTML, as a figure and as a dataset."""

import base64
import io
import json
import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from lxml import html
from PIL import Image

import hsphr
from hsphr.files.result import description_of
from tests.hsphr.files.samples import NOTES, ramp_field, small_result

AWKWARD = r"<img src=x onerror=alert(1)> $\oops{$ 5 % & Zoë"


@pytest.fixture(autouse=True)
def figures_closed():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def changed(result, stack=None, **description):
    about = replace(description_of(result), **description)
    return hsphr.Result(result.field if stack is None else stack, about, result.fit)


def dome(path_nm=900.0, side=40):
    y, x = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    nm = np.array([450.5, 500.5, 550.5])[:, None, None]
    path = path_nm * np.clip(1 - (y**2 + x**2) / 0.7**2, 0, 1)
    return small_result(np.exp(2j * np.pi * path / nm).astype(np.complex64)), path


def pictures(card):
    sources = html.fromstring(card).xpath("//img/@src")
    return [Image.open(io.BytesIO(base64.b64decode(src.partition(",")[2]))) for src in sources]


def test_the_card_shows_the_middle_band_the_facts_and_the_warnings():
    result = small_result()
    text = html.fromstring(card := result._repr_html_()).text_content()
    for words in ("Warning: The bench drifted.", "Warning: Few masks.", "450.5, 500.5, 550.5 nm"):
        assert words in text
    assert "5 \u00d7 7 pixels of 3.45 µm" in text
    amplitude, phase = map(np.asarray, pictures(card))
    np.testing.assert_allclose(amplitude / 255 * 0.606, result.amplitude[1], atol=0.003)
    np.testing.assert_allclose((phase / 255 - 0.5) * 2 * np.pi, result.phase_rad[1], atol=0.05)
    assert "2 warnings" in repr(result)


def test_users_text_stays_text_in_the_card_and_the_figure():
    result = changed(small_result(), sample=AWKWARD, notes=AWKWARD, input_warnings=(AWKWARD,))
    card = html.fromstring(result._repr_html_())
    assert card.text_content().count(AWKWARD) == 3
    assert len(card.xpath("//img")) == 2
    assert "mathjax_ignore" in card.classes
    figure = result.plot(500)
    figure.canvas.draw()  # as mathematics, it would not parse
    assert figure.get_suptitle().split() == AWKWARD.split()


def test_the_card_of_a_huge_field_is_small_and_reads_the_middle_of_one_band():
    class Noise:
        shape, read = (6, 20_000, 30_000), 0

        def __getitem__(self, index):
            shape = [len(range(size)[part]) for size, part in zip(self.shape, index, strict=True)]
            self.read += np.prod(shape)
            return np.random.default_rng(0).random(shape, np.float32) - 0.5

    result = changed(small_result(ramp_field((6, 2, 2))), stack := Noise(), notes="long " * 10**5)
    card = result._repr_html_()
    assert stack.read == 2048**2
    assert len(card) < 200_000
    assert "the middle 2048 \u00d7 2048 pixels" in card


def test_the_card_of_a_result_whose_file_has_gone_says_so(tmp_path):
    result = hsphr.open_result(hsphr.export(small_result(), tmp_path / "result.zarr"))
    shutil.rmtree(tmp_path / "result.zarr")
    assert "is damaged" in result._repr_html_()


def test_the_figure_has_the_field_on_axes_in_micrometres_and_the_warnings():
    result = small_result()
    figure = result.plot()
    assert plt.get_fignums() == [figure.number]
    assert [axis.get_title() for axis in figure.axes[:3]] == ["450.5 nm", "500.5 nm", "550.5 nm"]
    planes = [*result.amplitude, *result.phase_rad]
    for axis, plane in zip(figure.axes, planes, strict=True):
        np.testing.assert_allclose(axis.images[0].get_array(), plane, atol=1e-6)
        edges_px = (15.5, 20.5, 14.5, 7.5)  # the origin is at row 8, column 16
        np.testing.assert_allclose(axis.images[0].get_extent(), 3.45 * np.array(edges_px))
    assert (figure.axes[3].get_xlabel(), figure.axes[3].get_ylabel()) == ("x (µm)", "y (µm)")
    assert figure.get_supxlabel() == "Warning: The bench drifted.\nWarning: Few masks."


def test_a_large_field_is_averaged_and_keeps_its_place():
    field = np.ones((1, 1030, 2051), np.complex64)
    field[0, 600:603, 900:903] = 0
    axis = small_result(field).plot().axes[0]
    values, (left, right, bottom, top) = axis.images[0].get_array(), axis.images[0].get_extent()
    row, column = np.unravel_index(values.argmin(), values.shape)
    assert values.shape == (344, 684)
    assert top + (row + 0.5) / 344 * (bottom - top) == pytest.approx((8 + 601) * 3.45)
    assert left + (column + 0.5) / 684 * (right - left) == pytest.approx((16 + 901) * 3.45)
    assert axis.get_xlim() == pytest.approx((15.5 * 3.45, 2066.5 * 3.45))


@pytest.mark.parametrize(
    ("asked", "drawn"),
    [(None, [0, 2, 4, 7, 9, 11]), (700, [5]), (np.array([1010, 445, 460]), [11, 0])],
)
def test_the_nearest_bands_are_drawn(asked, drawn):
    figure = small_result(ramp_field((12, 4, 4))).plot(asked)
    titles = [axis.get_title() for axis in figure.axes if axis.get_title()]
    assert titles == [f"{450.5 + 50 * band:.4g} nm" for band in drawn]


@pytest.mark.parametrize("asked", [1, 0.532, [500, 900], [], "500", np.nan])
def test_a_wavelength_that_the_result_does_not_have_is_refused(asked):
    with pytest.raises(hsphr.HsphrError, match=r"from 450\.5 to 550\.5 nm"):
        small_result().plot(asked)
    assert not plt.get_fignums()


def test_the_optical_path_is_added_on_request():
    result, path_nm = dome()
    drawn = result.plot(500, optical_path=True).axes[-1].images[0].get_array()
    np.testing.assert_allclose(drawn, path_nm, atol=2)
    labelled = result.to_xarray(optical_path=True).optical_path_nm
    np.testing.assert_allclose(labelled, path_nm, atol=2)
    assert (labelled.units, labelled.wavelength_nm) == ("nm", 500.5)


def test_doubts_about_the_optical_path_go_with_it():
    noise = small_result(np.exp(2j * np.pi * np.random.default_rng(0).random((3, 24, 24))))
    assert "whole waves" in noise.to_xarray(optical_path=True).optical_path_nm.warnings
    assert "whole waves" in " ".join(noise.plot(optical_path=True).get_supxlabel().split())
    assert "whole waves" not in noise.to_xarray().warnings


def test_the_dataset_has_coordinates_that_count_from_the_frames_corner():
    result = small_result()
    result.fit.chosen["expected_error_by_band"] = [0.01, None, 0.03]
    dataset = result.to_xarray()
    point = dataset.sel(wavelength=500.5, y=(8 + 2) * 3.45, x=(16 + 3) * 3.45, method="nearest")
    assert point.amplitude * np.exp(1j * point.phase_rad) == pytest.approx(result.field[1, 2, 3])
    assert (point.y, point.x) == pytest.approx((34.5, 65.55))
    units = {name: dataset[name].units for name in ("wavelength", "y", "x", "phase_rad")}
    assert units == {"wavelength": "nm", "y": "um", "x": "um", "phase_rad": "rad"}
    np.testing.assert_array_equal(dataset.expected_error, [0.01, np.nan, 0.03])


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
@pytest.mark.parametrize("plain", [False, True])
def test_the_dataset_survives_netcdf(tmp_path, engine, plain):
    result = small_result()
    if plain:
        result = changed(result, sample="", notes="", input_warnings=(), calibration=None)
        result.fit.warnings.clear()
    result.to_xarray().to_netcdf(tmp_path / "result.nc", engine=engine)
    back = xr.load_dataset(tmp_path / "result.nc", engine=engine)
    xr.testing.assert_identical(back, result.to_xarray())
    assert back.warnings.splitlines() == back.amplitude.warnings.splitlines() == result.warnings
    assert back.notes == ("" if plain else NOTES)
    assert json.loads(back.metadata)["fit"]["misfit"] == 1.25


def test_an_unfinished_result_is_said_to_be_so():
    result = small_result()
    result.complete = False
    for told in (
        result._repr_html_(),
        result.plot(500).get_supxlabel(),
        result.to_xarray().warnings,
    ):
        assert "unfinished" in told
