import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from instrument.errors import InstrumentError
from instrument.formats.tables import (
    read_flatness,
    read_phase_table,
    read_quantum_efficiency,
    read_spectrum,
)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def save(text, name="table.txt", encoding="utf-8"):
        (folder / name).write_bytes(text.encode(encoding))
        return folder / name

    return save


SPECTRA = {
    "plain": "400.5,1.5\n500,1250.25\n1100,2",
    "quoted commas": 'nm,power\n"400,5","1,5"\n"500","1250,25"\n"1100","2"\n',
    "excel": "sep=;\nLampe;;\n;;\n;Wellenlänge;Wert\n;400,5;1,5\n;500;1.250,25\n;1.100;2\n;;\n",
    "thousands": "400.5\t1.5\n500\t1,250.25\n1,100\t2\n",
    "marked block": (
        "Data File\n++++\nPixels: 3\n12 34\n>>>>>Begin Spectral Data<<<<<\n"
        "400,50\t1,5000E00\n500,00\t1,25025E03\n1100,00\t2,0E00\n>>>>>End Spectral Data<<<<<\n1 2"
    ),
    "settings above": "Time[ms]-->,100\nSmoothing-->,0\n400.5,1.5\n500,1250.25\n1100,2\nSum,1253\n",
    "descending micrometres": "% lamp\n  1.1   2\n  0.5   1250.25\n  0.4005   1.5\n",
    "unit in a row": "Wave;Power\n[µm];[counts]\n\n0.4005;1.5\n0.5;1250.25\n1.1;2\n",
    "angstroms": "Wavelength (Å) Flux\n4005 1.5\n5000 1250.25\n11000 2\n",
    "pandas index": ",x,y\n0,400.5,1.5\n1,500,1250.25\n2,1100,2\n",
    "pixel column": "Pixel;Wavelength;Intensity\n7;400.5;1.5\n8;500;1250.25\n9;1100;2\n",
    "dark column": "Wave;Sample;Dark\n400.5;0.5;-1\n500;1252.25;2\n1100;3;1\n",
    "other axes": "nm,Frequency (THz),Pixel,Lamp\n400.5,749,1,1.5\n500,600,2,1250.25\n1100,273,3,2",
    "dark already subtracted": (
        "Wavelength;Wavenumber;Dark;Raw;Dark Subtracted\n"
        "400.5;24969;9;10.5;1.5\n500;20000;9;1259.25;1250.25\n1100;9091;9;11;2\n"
    ),
    "background first": "Våglängd,Background,Lamp\n400.5,7,1.5\n500,8,1250.25\n1100,7,2\n",
    "blank ends": "nm,power\n300,NaN\n400.5,1.5\n500,1250.25\n1100,2\n1200,\n",
    "units on the numbers": "Lux\t120.5\nR15\t90.1\n400.5nm\t1.5\n500nm\t1250.25\n1100nm\t2\n",
    "units after a space": "0.4005 um 1.5\n0.5 um 1250.25\n1.1 um 2\n",
    "a last setting is no header": "#Comment;dark room\n[Data]\n400.5;1.5\n500;1250.25\n1100;2\n",
    "values first": "Irradiance (W m-2 nm-1),nm\n1.5,400.5\n1250.25,500\n2,1100\n",
    "a line's name": "LED 530 nm,x (nm)\n1.5,400.5\n1250.25,500\n2,1100\n",
    "counts before irradiance": "Wave;Sample;Irradiance\n400.5;9;1.5\n500;8;1250.25\n1100;7;2\n",
    "with its error": "nm,Lamp,Std\n400.5,1.5,1\n500,1250.25,1\n1100,2,1\n",
    "Jaz": "W\tD\tS\tP\n400.5\t9\t10.5\t7\n500\t9\t1259.25\t7\n1100\t9\t11\t7\n",
    "Jaz irradiance": (
        "Jaz Absolute Irradiance File\n>>>>>Begin Processed Spectral Data<<<<<\nW\tD\tS\tP\n"
        "400.5\t9\t10\t1.5\n500\t9\t12\t1250.25\n1100\t9\t11\t2\n"
    ),
    "a setting is no unit": "Res. (cm-1): 4\nFrequency (Hz): 50\n400.5,1.5\n500,1250.25\n1100,2",
    "JCAMP with decimal commas": (
        "##TITLE=a\n##XYPOINTS=(XY..XY)\n400,50, 1,50\n500,00, 1250,25\n1100,00, 2,00\n##END="
    ),
    "JCAMP pairs": "##YFACTOR=0.25\n##XYPOINTS=(XY..XY)\n400.5,6; 500,5001 $$ top\n1100,8\n##END=",
    "labels": "blue,400.5,1.5\ngreen,500,1250.25\ninfrared,1100,2\n",
}


@pytest.mark.parametrize("text", SPECTRA.values(), ids=SPECTRA)
def test_spectra_as_they_are_saved(saved, text):
    spectrum = read_spectrum(saved(text))
    assert spectrum.wavelengths_nm.tolist() == [400.5, 500, 1100]
    assert spectrum.values.tolist() == [1.5, 1250.25, 2]
    assert spectrum.peak_nm == 500


@settings(max_examples=100)
@given(
    values=st.lists(st.floats(1e-6, 1e6), min_size=2, max_size=20),
    dialect=st.sampled_from([",.", ", .", ";.", ";,", "\t.", "\t,", " .", "  ,"]),
    style=st.sampled_from(["{:.6f}", "{:.6E}"]),
    header=st.sampled_from(["", "Lamp 2\n", "# Integration: 100 ms\n\n"]),
    nm_per_unit=st.sampled_from([1, 1000]),
    step=st.sampled_from([1, -1]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_dialect_gives_the_same_spectrum(
    saved, values, dialect, style, header, nm_per_unit, step, encoding
):
    nm = 380.25 + 41.5 * np.arange(len(values))
    rows = [
        dialect[:-1].join(style.format(number).replace(".", dialect[-1]) for number in pair)
        for pair in zip(nm / nm_per_unit, values, strict=True)
    ]
    spectrum = read_spectrum(saved(header + "\r\n".join(rows[::step]), encoding=encoding))
    np.testing.assert_allclose(spectrum.wavelengths_nm, nm)
    np.testing.assert_allclose(spectrum.values, values, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no table"),
        ("400\n500\n600\n", "holds no table"),
        ("400,1\n", "only one row"),
        ("400,1\n500,oops\n600,1\n", "line 2 has 'oops'"),
        ("nm,a\n4O0,1\n500,2\n600,1\n", "line 2 has '4O0'"),
        ("400,1\n#N/A,2\n600,1\n", "line 2 has '#N/A'"),
        ("400,1\n500,2\nsecond lamp\n400,3\n500,4\n", "line 3, 'second lamp', interrupts"),
        ("nm,power\n400,5,1,25\n500,5,2,5\n", "both decimal marks and separators"),
        ("400;987\n500;1,234\n600;800\n", "thousands separator"),
        ("0,5\n1,6\n2047,7\n", "not wavelengths"),
        ("Wavelength (nm),a\n0.4,1\n0.5,2\n", "not wavelengths of light in nanometres"),
        ("Raman shift (cm-1),a\n14000,1\n20000,2\n", "not a wavelength"),
        ("XAxis mode: Pixels\n400,1\n500,2\n", "not a wavelength"),
        ("#XAxisUnit;spans\n400;1\n500;2\n", "'spans', is not known"),
        ("Frequency,a\n400,1\n500,2\n", "is not known"),
        ("14000,1\n18000,3\n20000,1\n", "lies about 18000 nm, which no camera"),
        ("1/cm,a\n1000,1\n2000,3\n3000,1\n", "lies about 5000 nm, which no camera"),
        ("1.8,1\n2.2,3\n3.0,1\n", "not wavelengths"),
        ("400,-25\n500,3\n600,-24\n", "decibels"),
        ("nm,Absorbance\n400,1\n500,2\n", "is an absorbance"),
        ("400,1.5,5\n500,2,4\n", "not clear which values"),
        ("nm,Intensity 1,Intensity 2\n400,1,5\n500,2,4\n", "not clear which values"),
        ("nm,Dark\n400,1\n500,2\n", "not clear which values"),
        ("".join(f"{500 + n * 7 % 10},{400 + n}\n" for n in range(12)), "may be in column 2"),
        ("".join(f"{n}," + ",".join(map(str, range(400, 420))) + "\n" for n in range(7)), "Transp"),
        ("##NPOINTS=3\n##XYPOINTS=(XY..XY)\n400,1\n500,2\n##END=", "NPOINTS is 3"),
        ("##FIRSTX=400\n##LASTX=700\n##XYDATA=(X++(Y..Y))\n400AJJ\n600DJ\n##END=", "check value"),
        ("##JCAMP-DX=5\n##PEAK TABLE=(XY..XY)\n400,1\n500,2\n##END=", "peak tables"),
        ("400,0\n500,-1\n", "above zero"),
        (",".join(map(str, range(400, 420))) + "\n" + "1.5," * 20, "Transpose"),
    ],
)
def test_bad_spectra_are_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InstrumentError, match=cause):
        read_spectrum(saved(text))


def test_the_choice_among_columns_is_asked_for(saved):
    path = saved("nm,Lamp A,Lamp B\n400,1,5\n500,2,4\n")
    with pytest.raises(InstrumentError, match=r"Lamp A.*Lamp B.*spectrum_column"):
        read_spectrum(path)
    assert read_spectrum(path, "lamp b").values.tolist() == [5, 4]
    assert read_spectrum(path, 3).values.tolist() == [5, 4]
    with pytest.raises(InstrumentError, match="no one column is 'Lamp'"):
        read_spectrum(path, "Lamp")


def test_negative_noise_is_zero_and_so_is_all_outside_the_range(saved):
    spectrum = read_spectrum(saved("400,-1\n500,4\n600,2\n"))
    assert spectrum.at([300, 400, 450, 700]).tolist() == [0, 0, 2, 0]


def test_energy_is_told_from_counts_and_decibels_are_converted(saved):
    assert not read_spectrum(saved("nm,counts\n400,1\n500,2")).per_energy
    assert not read_spectrum(saved("nm,Photon irradiance (umol/m2/s)\n400,1\n500,2")).per_energy
    assert read_spectrum(saved("# Power in mW\n400,1\n500,2")).per_energy
    assert read_spectrum(saved("nm,µW/cm²\n400,1\n500,2")).per_energy
    assert read_spectrum(saved("nm,Level (dBm)\n400,-30\n500,-20")).values.tolist() == [0.1, 1]


@pytest.mark.parametrize(
    "text",
    ["400,0.25\n620,0.5", "400,25\n620,50", "400;25 %\n620;50%", "nm,A/W\n400,0.08066\n620,0.25"],
)
def test_quantum_efficiency_is_a_fraction(saved, text):
    np.testing.assert_allclose(read_quantum_efficiency(saved(text)).values, [0.25, 0.5], rtol=1e-3)


def test_counts_are_no_quantum_efficiency(saved):
    with pytest.raises(InstrumentError, match="no quantum efficiency"):
        read_quantum_efficiency(saved("400,250\n620,5000"))


@pytest.mark.parametrize(
    "text",
    [
        "grey,phase_rad\n0,0\n100,3.14159\n255,6.28319",
        "Gray level;Phase [°]\n255;360\n100;180\n0;0",
        "grey\tphase (waves)\n0\t0\n100\t0,5\n255\t1",
        "grey,Phase (x2π)\n0,0\n100,0.5\n255,1",
        "grey,phase_2_pi\n0,0\n100,0.5\n255,1",
        "grey,Phase (λ)\n0,0\n100,0.5\n255,1",
        "grey,Phase (xπ)\n0,0\n100,1\n255,2",
        "grey,phase/2pi\n0,0\n100,0.5\n255,1",
        "Phase (π rad),Grey\n0,0\n1,100\n2,255",
        "grey,drive,phase_rad\n0,7,0\n100,900,3.14159\n255,1500,6.28319",
        "# phase in units of pi\ngrey,phase\n0,0\n100,1\n255,2",
        "Unit: degrees\n0,0\n100,180\n255,360",
        "# max phase 2 pi, at 25 deg C\ngrey,phase\n0,0\n100,3.14159\n255,6.28319",
        "0 0\n100 3.14159\n255 6.28319",
    ],
)
def test_phase_tables_in_any_unit(saved, text):
    table = read_phase_table(saved(text))
    assert table.grey.tolist() == [0, 100, 255]
    np.testing.assert_allclose(table.at([50, 255]), [np.pi / 2, 2 * np.pi], rtol=1e-5)


def test_wrapped_phases_are_unwrapped_and_the_wavelength_is_read(saved):
    phase = np.linspace(0, 9, 52)
    rows = "".join(f"{5 * n},{value % (2 * np.pi):.6f}\n" for n, value in enumerate(phase))
    table = read_phase_table(saved("# at 632.8 nm\ngrey,phase_rad\n" + rows))
    np.testing.assert_allclose(table.phase_rad, phase, atol=1e-5)
    assert table.wavelength_nm == 632.8


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0 4095\n128 4095\n255 4095", "constant"),
        ("0 1\n128 900\n255 1528", "grey-to-drive"),
        ("0 0\n128 3\n255 6", "grey-to-drive"),
        ("grey,volts\n0,0.5\n128,2.5\n255,5.5", "grey-to-drive"),
        ("grey,phase\n0,1\n128,900\n255,1528", "unit that it does not name"),
        ("0,0\n128,1.1\n255,2.1", "unit that it does not name"),
        ("grey,phase_rad\n0,0\n128,180\n255,360", "which no SLM does"),
        ("grey,phase_rad\n0,0\n128,2.5\n255,0.1", "rises and falls"),
        ("grey,phase_rad\n0,0\n0.5,3\n1,6", "not whole grey levels"),
        ("grey,rad 450,rad 633\n0,0,0\n255,8.8,6.2", "name the column"),
    ],
)
def test_what_is_not_a_phase_table_is_refused(saved, text, cause):
    with pytest.raises(InstrumentError, match=cause):
        read_phase_table(saved(text))


@pytest.mark.parametrize(
    ("above", "wavelength_nm"),
    [
        ("# at 632,8 nm", 632.8),
        ("Wavelength (nm),633", 633),
        ("SLM 2,633 nm", 633),
        ("# wavelength 0.633 um", 633),
        ("# at 1,064 µm", 1064),
        ("# lambda = 532nm, pitch 8 um, coating 420-650 nm", 532),
        ("# pitch 1.5 um", None),
        ("# 450 nm and 633 nm", None),
    ],
)
def test_the_wavelength_above_a_phase_table(saved, above, wavelength_nm):
    table = read_phase_table(saved(f"{above}\ngrey,phase_rad\n0,0\n100,2.5\n255,6"))
    assert table.wavelength_nm == wavelength_nm


def test_spectra_side_by_side_keep_their_own_wavelengths(saved):
    path = saved("nm,A,nm,B\n400,1,610,5\n500,2,620,4.5\n")
    assert read_spectrum(path, "B").wavelengths_nm.tolist() == [610, 620]


def test_a_density_over_frequency_becomes_one_over_wavelength(saved):
    spectrum = read_spectrum(saved("Frequency (THz),PSD (mW/THz)\n300,1\n600,1\n"))
    assert spectrum.values.tolist() == pytest.approx([1, 0.25])


def test_flatness_must_be_of_this_slm(tmp_path):
    grey = np.arange(24, dtype=np.uint8).reshape(4, 6)
    Image.fromarray(grey).save(tmp_path / "flat.bmp")
    np.testing.assert_array_equal(read_flatness(tmp_path / "flat.bmp", (4, 6)), grey)
    with pytest.raises(InstrumentError, match="6 x 4 pixels and the SLM is 8 x 4"):
        read_flatness(tmp_path / "flat.bmp", (4, 8))
