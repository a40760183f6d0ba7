from dataclasses import replace

import numpy as np
import pytest
import tifffile
from pytest import approx

import hsphr
from benchmarks.slides import BANDS_NM, as_result, cells, stain_spectra, with_errors
from hsphr.quantify.stain_tables import read_stains
from tests.hsphr.quantify.planted import dome, planted

SLIDE = cells(0, 92)
RESULT = as_result(with_errors(SLIDE.field(), 0.003, tilt_rad=1, bow_rad=0.5) * 0.7)
PINK, BLUE = SPECTRA = stain_spectra(BANDS_NM)
NM = np.arange(400.0, 701, 2)


def table(path, header, *columns):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")
    return path


def assert_planted(rows, units=1.0):
    assert len(rows) == 4
    for row in rows:
        amounts = SLIDE.stain_amounts_um2(SLIDE.cell_at(row)) * units
        assert row["stain_amount_um2"] == approx(amounts, rel=0.03)
        assert not row["warnings"]


def test_amounts_are_in_multiples_of_the_users_spectra(tmp_path):
    pink, blue = stain_spectra(NM)
    path = table(tmp_path / "stains.csv", "nm,eosin (1/M/cm),blue", NM, 90_000 * pink, blue)
    rows = hsphr.measure(RESULT, stains=path)
    assert rows[0]["stains"] == ["eosin", "blue"]
    assert_planted(rows, np.array([1 / 90_000, 1]))


def test_blind_spectra_are_found_saved_and_serve_again(cli, tmp_path, caplog):
    stored = hsphr.export(RESULT, tmp_path / "slide.npz")
    assert cli("measure", stored, "--stains", 2, "--maps", tmp_path).code == 0
    assert "never lies alone" in caplog.text
    found = read_stains(tmp_path / "stain-spectra.csv", [])
    assert [stain.absorbance for stain in found] == approx(
        SPECTRA / SPECTRA.max(1)[:, None], abs=0.02
    )
    assert_planted(hsphr.measure(RESULT, stains=tmp_path / "stain-spectra.csv"), SPECTRA.max(1))
    assert tifffile.imread(tmp_path / "slide-stains.tif").shape == (2, 92, 92)


def test_maps_match_and_open_with_names_and_scale(tmp_path):
    path = tmp_path / "maps.tif"
    unmixed = hsphr.unmix(RESULT, {"pink": PINK, "blå": (NM, stain_spectra(NM)[1])}, path)
    errors = np.linalg.norm(unmixed.maps - SLIDE.stains, axis=(1, 2))
    assert (errors < 0.06 * np.linalg.norm(SLIDE.stains, axis=(1, 2))).all()
    assert unmixed.warnings == [] and unmixed.unexplained < 0.01
    with tifffile.TiffFile(path) as tiff:
        assert tiff.imagej_metadata["Labels"] == ["pink", "blå"]
        assert tiff.pages[0].resolution == approx((1 / 3.45,) * 2)
        assert np.array_equal(tiff.asarray(), unmixed.maps)
    with pytest.raises(hsphr.HsphrError, match="exists already"):
        hsphr.unmix(RESULT, 2, path)


@pytest.mark.parametrize(
    ("stains", "words"),
    [
        ({"pink": PINK}, "unexplained"),
        ({"pink": PINK, "rose": PINK + 0.05 * BLUE}, "so like the others"),
        ({"pink": PINK, "blue": (NM[50:], stain_spectra(NM[50:])[1])}, "bands at 450 nm"),
        (3, "Ask for fewer"),
    ],
)
def test_doubtful_unmixing_is_warned_of(stains, words):
    try:
        said = " ".join(hsphr.unmix(RESULT, stains).warnings)
    except hsphr.HsphrError as error:
        said = str(error) if stains == 3 else ""
    assert words in said


@pytest.mark.parametrize(
    ("stains", "words"),
    [
        ({"pink": PINK, "twice": 2 * PINK}, "cannot be told apart"),
        ({"pink": PINK, "far": ([700, 800], [1, 1])}, "runs only from 700 to 800 nm"),
        ({"pink": PINK[:3]}, "3 values"),
        ({"pink": "red"}, "cannot be used"),
        ({"water": 0 * PINK}, "absorbs in none"),
        (5, "5 stains cannot be unmixed from 4 bands"),
        (0, "1 or more"),
        (2.5, "not understood"),
    ],
)
def test_impossible_unmixing_is_refused(stains, words):
    with pytest.raises(hsphr.HsphrError, match=words):
        hsphr.unmix(RESULT, stains)


def test_stains_that_never_lie_alone_are_doubted():
    mixed = replace(SLIDE, stains=np.tensordot([[0.3, 0], [1, 1]], SLIDE.stains, 1))
    unmixed = hsphr.unmix(as_result(with_errors(mixed.field(), 0.003)), 2)
    assert "probably mixtures" in " ".join(unmixed.warnings)


def test_no_stains_are_invented_in_clear_cells():
    with pytest.raises(hsphr.HsphrError, match="Too little of the field absorbs"):
        hsphr.unmix(planted(dome(36, 40, 12, 150)), 2)


@pytest.mark.parametrize(
    ("header", "axis", "saved"),
    [
        ("Wavelength (nm),Abs", NM, lambda a: a),
        ("wavelength (um),%T", NM / 1000, lambda a: 100 * 10**-a),
        ("wavenumber (1/cm),Transmittance", 1e7 / NM, lambda a: 10**-a),
        ("nm,log epsilon", NM, np.log10),
    ],
)
def test_a_table_in_other_units_is_the_same_stain(header, axis, saved, tmp_path):
    path = table(tmp_path / "eosin.csv", header, axis, saved(stain_spectra(NM)[0]))
    [stain] = read_stains(path, [])
    assert stain.name == "eosin"
    assert stain.at(BANDS_NM) == approx(PINK, rel=1e-4)


def test_a_lamp_is_no_stain(tmp_path):
    with pytest.raises(hsphr.HsphrError, match="not the absorbance"):
        hsphr.unmix(RESULT, table(tmp_path / "lamp.csv", "nm,Intensity (counts)", NM, NM))
