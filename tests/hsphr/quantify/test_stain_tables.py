"""Spectra of stains, as spectrophotometers and collections of dyes save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from hsphr.quantify.stain_tables import read_stain_files, read_stains
from instrument.errors import InstrumentError
from instrument.formats.tables import read_quantum_efficiency, read_spectrum
from tests.instrument.test_table_forms import PIECES

NM = np.arange(400.0, 701, 10)
GREEN, RED = (np.exp(-(((NM - peak) / 60) ** 2)).round(4) for peak in (520, 600))
EXTINCTIONS = [
    *("A", "A (AU)", "Abs.", "OD", "epsilon (M-1 cm-1)", "absorption (1/cm)", "Extinction (cm-1)"),
    *("mu_a [cm^-1]", "eps (L mol-1 cm-1)", "Molar Extinction (cm-1/M)", "ε / dm³ mol⁻¹ cm⁻¹"),
    *("L/(mol·cm)", "µa (1/mm)", "Extinktion", "Absorption coefficient, cm-1"),
]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stains")

    def save(head, *columns, name="dye.csv", foot="", separator=",", blank=""):
        rows = (
            separator.join(blank if np.isnan(value) else f"{value:g}" for value in row) + "\n"
            for row in np.transpose(columns)
        )
        (folder / name).write_text(f"{head}\n{''.join(rows)}{foot}", encoding="utf-8")
        return folder / name

    return save


def stains_in(path, notes=None):
    return {stain.name: stain.at(NM) for stain in read_stains(path, [] if notes is None else notes)}


def assert_stains(found, **expected):
    assert list(found) == list(expected)
    np.testing.assert_allclose(list(found.values()), list(expected.values()))


@pytest.mark.parametrize("header", EXTINCTIONS)
def test_an_extinction_in_any_unit_is_a_stain_and_no_lamp(saved, header):
    for axis, stated in (("wavelength (nm)", NM), ("wavenumber (cm-1)", 1e7 / NM)):
        path = saved(f"{axis};{header}", stated, GREEN, separator=";")
        assert stains_in(path) == {"dye": approx(GREEN, abs=1e-4)}
        for read in (read_spectrum, read_quantum_efficiency):
            with pytest.raises(InstrumentError, match="is an absorbance"):
                read(path)


@pytest.mark.parametrize(
    "header", ["Abs. irradiance", "Lamp with OD 2", "Intensity (AU)", "mW/cm-1"]
)
def test_a_lamp_that_sounds_like_an_absorbance_is_a_lamp(saved, header):
    assert read_spectrum(saved(f"nm,{header}", NM, GREEN)).peak_nm == approx(520, abs=10)


def test_the_values_tell_wavenumbers_from_absorption(saved):
    falling = (1e3 / NM**1.5).round(4)
    path = saved("nm,x (1/cm),melanin (1/cm),eosin (cm-1)", NM, 1e7 / NM, falling, GREEN)
    assert_stains(stains_in(path), melanin=falling, eosin=GREEN)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(3, 31)), min_size=2, max_size=7),
    st.sampled_from(["", "NaN", "NA", "#N/A", "-"]),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_each_spectrum_may_have_a_range_of_its_own(saved, spans, blank, separator, in_pairs):
    columns, header, expected = [NM] * (not in_pairs), ["nm"] * (not in_pairs), {}
    for number, (start, length) in enumerate(spans):
        known = np.full(len(NM), np.nan)
        known[start : start + length] = 1
        expected[f"dye {number}"] = known * (GREEN + number + 0.5)
        # A pair of columns starts at the top, wherever its range does.
        pair = [np.roll(known * NM, -start), np.roll(expected[f"dye {number}"], -start)]
        columns += pair if in_pairs else [expected[f"dye {number}"]]
        header += ["nm"] * in_pairs + [f"dye {number}"]
    path = saved(separator.join(header), *columns, separator=separator, blank=blank)
    assert_stains(stains_in(path), **expected)


def test_a_bad_cell_in_a_short_first_row_does_not_become_the_header(saved):
    path = saved("nm,green,red\n390,inf,", NM, GREEN, RED)
    assert_stains(stains_in(path), green=GREEN, red=RED)
    with pytest.raises(InstrumentError, match="line 2 has 'about 1'"):
        stains_in(saved("nm,green,red\n390,about 1,", NM, GREEN, RED))


def test_blanks_inside_are_bridged_only_where_that_is_safe(saved):
    coarse = np.where(NM % 20, np.nan, RED)
    assert stains_in(saved("nm,green,red", NM, GREEN, coarse))["red"] == approx(RED, abs=0.03)
    with pytest.raises(InstrumentError, match=r"red.*blank between 550 and 650"):
        stains_in(saved("nm,green,red", NM, GREEN, np.where(abs(NM - 600) < 50, np.nan, RED)))
    late = np.where(NM < 450, np.nan, GREEN)
    with pytest.raises(InstrumentError, match="line 2 has 2 of 3 values"):
        stains_in(saved("nm green red", NM, late, RED, separator=" "))
    path = saved("nm,green,red", NM, late, RED)
    path.write_text(path.read_text().replace("420,,", "420,,oops "))
    with pytest.raises(InstrumentError, match="line 4 has 'oops"):
        stains_in(path)


@pytest.mark.parametrize(
    "header",
    [
        "dye (EX),dye (EM)",
        "Absorption,Emission",
        "dye ex,dye em",
        "dye\uff08EX\uff09,dye\uff08EM\uff09",
        "dye_abs,dye_em",
        "Fluorescence excitation,Fluorescence",
    ],
)
def test_an_emission_is_left_out_with_a_note(saved, header):
    path, notes = saved(f"nm,{header}", NM, GREEN, np.where(NM < 480, np.nan, RED)), []
    assert_stains(stains_in(path, notes), dye=GREEN)
    assert "is an emission, and was left out" in " ".join(notes)


def test_one_dye_is_one_stain_and_an_emission_alone_is_none(saved):
    path = saved("nm,EGFP ex,EGFP ab,EGFP em,EGFP 2p,fluorescein", NM, RED, GREEN, RED, RED, RED)
    assert_stains(stains_in(path), EGFP=GREEN, fluorescein=RED)
    for head, name in (("nm,dye (EM)", "dye.csv"), ("", "dye - Em.txt")):
        with pytest.raises(InstrumentError, match="not the absorbance"):
            stains_in(saved(head, NM, RED, name=name))


@pytest.mark.parametrize(
    ("head", "name"),
    [
        ("TITLE,eosin Y\nXUNITS,NANOMETERS\nYUNITS,ABSORBANCE\nMINY,0.00000\nXYDATA", "eosin Y"),
        ("TITLE,\nYUNITS,ABSORBANCE\nMINY,0.00000\nXYDATA", "dye"),
        ("eosin,,\nWavelength (nm),Abs,", "eosin"),
        ("Slit,2\nOperator,someone", "dye"),
        ("Operator,someone\nnm,Abs", "dye"),
        ("Slit,2\nWavelength (nm),eosin", "eosin"),
        ("Smoothing,3", "dye"),
        ("lambda,eosin\nnm,cm-1/M", "eosin"),
        ("Våglängd,eosin", "eosin"),
    ],
)
def test_a_stain_is_not_named_after_a_setting(saved, head, name):
    assert_stains(stains_in(saved(head, NM, GREEN)), **{name: GREEN})


def test_stains_side_by_side_can_be_told_apart(saved):
    head = "Baseline 100%T,,green,,red,,\n" + "Wavelength (nm),Abs," * 3
    path = saved(head, NM, 0 * NM + 0.01, NM, GREEN, NM, RED, foot="\ngreen,\nScan rate 600\n")
    assert_stains(stains_in(path), green=GREEN, red=RED)
    assert list(stains_in(saved("nm,A,B", NM, GREEN, RED))) == ["A", "B"]
    path = saved("nm,eosin (water) (1/cm),eosin (ethanol) (1/cm)", NM, GREEN, RED)
    assert list(stains_in(path)) == ["eosin (water)", "eosin (ethanol)"]
    paths = [saved("nm,Sample 1", NM, GREEN, name=name) for name in ("green.csv", "red.csv")]
    assert [stain.name for stain in read_stain_files(paths, [])] == ["green", "red"]


SOUND = (
    "nm,green (EX),green (EM),red (1/cm)\n400,1,,\n410,2,1,3\n420,1,2,4\n430,,1,2\n",
    "green,,red,,\nnm,Abs,nm,%T,\n400,1,400,50,\n410,2,420,40,\n,,440,70,\n",
    "TITLE\tgreen\nYUNITS\tABSORBANCE\nMINY\t0\nXYDATA\n400\t1\n410\t2\n",
)


@settings(max_examples=100)
@given(
    st.sampled_from(SOUND),
    st.lists(st.tuples(st.integers(0, 80), st.integers(0, 3), st.sampled_from(PIECES))),
)
@pytest.mark.filterwarnings("error")
def test_no_text_causes_a_traceback(saved, text, edits):
    for place, cut, piece in edits:
        text = text[:place] + piece + text[place + cut :]
    with contextlib.suppress(InstrumentError):
        for stain in read_stains(saved(text), []):
            assert stain.name and np.isfinite(stain.absorbance).all()
