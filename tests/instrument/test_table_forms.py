"""A spectrum written in each form reads back equal, and no text gives a traceback or a hang."""

import contextlib
import subprocess
import sys
from itertools import groupby

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from instrument.errors import InstrumentError
from instrument.formats.tables import read_phase_table, read_quantum_efficiency, read_spectrum

AXES = {
    "nm": lambda nm: nm,
    "µm": lambda nm: nm / 1e3,
    "m": lambda nm: nm / 1e9,
    "Angstrom": lambda nm: nm * 10,
    "cm-1": lambda nm: 1e7 / nm,
    "THz": lambda nm: 299_792.458 / nm,
    "eV": lambda nm: 1239.842 / nm,
}
HEADS = (
    "x ({x});y ({y})\n",
    "Axis;Level\n[{x}];[{y}]\n",
    "#Thorlabs FTS\n#XAxisUnit;{x}\n#YAxisUnit;{y}\n[Data]\n",
    "X units: {x}\nY units: {y}\n",
)
counts = st.lists(st.sampled_from([1, 5, 6, 7]) | st.integers(1, 9999), min_size=4, max_size=30)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "lamp"


def wavelengths(values):
    return 420 + 7.5 * np.arange(len(values))


def assert_read(path, values):
    spectrum = read_spectrum(path)
    np.testing.assert_allclose(spectrum.wavelengths_nm, wavelengths(values))
    np.testing.assert_allclose(spectrum.values, values)
    return spectrum


@settings(max_examples=60)
@given(counts, st.sampled_from(list(AXES)), st.sampled_from(["mW", "dBm"]), st.sampled_from(HEADS))
def test_any_unit_wherever_it_is_stated(path, values, x, y, head):
    values = np.array(values) / max(values)
    stated = 10 * np.log10(values) if y == "dBm" else values
    rows = "".join(f"{a};{b}\n" for a, b in zip(AXES[x](wavelengths(values)), stated, strict=True))
    path.write_text(head.format(x=x, y=y) + rows, encoding="utf-8")
    assert assert_read(path, values).per_energy


def lettered(number, letters):
    digits = str(abs(number))
    return letters[int(digits[0]) + 9 * (number < 0)] + digits[1:]


def jcamp_rows(values, form):
    if form in ("plain", "signed"):
        join = " {:.5E}" if form == "plain" else "{:+d}"
        return ["".join(map(join.format, values[at : at + 5])) for at in range(0, len(values), 5)]
    rows = []
    for at in range(0, len(values), 5):
        row = values[at : at + 5 + (form != "squeezed")]  # the next row repeats the last value
        tokens = [lettered(value, "@ABCDEFGHIabcdefghi") for value in row]
        if form != "squeezed":
            tokens[1:] = [lettered(step, "%JKLMNOPQRjklmnopqr") for step in np.diff(row)]
        if form == "repeats":
            runs = [(token, len(list(run))) for token, run in groupby(tokens)]
            tokens = [token + lettered(count, " STUVWXYZs") * (count > 1) for token, count in runs]
        rows.append("".join(tokens))
    return rows


@settings(max_examples=60)
@given(counts, st.sampled_from(["plain", "signed", "squeezed", "differences", "repeats"]))
def test_any_compression_of_jcamp(path, values, form):
    nm = wavelengths(values)
    rows = "".join(f"{x}{row}\n" for x, row in zip(nm[::5], jcamp_rows(values, form), strict=True))
    path.write_text(
        f"##TITLE=lamp\n##XUNITS=MICROMETERS\n##YFACTOR=0.5\n##FIRSTX={nm[0] / 1000}\n"
        f"##LASTX={nm[-1] / 1000}\n##NPOINTS={len(nm)}\n##XYDATA=(X++(Y..Y))\n{rows}##END=\n"
    )
    assert_read(path, np.array(values) / 2)


@settings(max_examples=10)
@given(counts, st.integers(0, 3), st.booleans())
def test_any_place_in_a_workbook(path, values, margin, as_text):
    book = openpyxl.Workbook()
    book.active.append(["Lamp", "serial", 12])
    sheet = book.create_sheet("Data")
    rows = zip(wavelengths(values).tolist(), values, strict=True)
    for row in [("A lamp",), (), ("Wavelength\n(nm)", "Power"), *rows]:
        typed = [str(cell).replace(".", ",") if as_text else cell for cell in row[:1]]
        sheet.append([None] * margin + [*typed, *row[1:]])
    book.save(path)
    assert_read(path, values)
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InstrumentError, match="sheets Data, Data Copy"):
        read_spectrum(path)


PIECES = [
    *'\n\n\n\n,,;\t ."#%-e?(J',
    *("0", "1", "400", "550", "nm", "1e999", "1e300", "nan", "dBm", "THz", "grey", "phase", "Dark"),
    *("##XYDATA=(X++(Y..Y))\n", "##XYPOINTS=\n", "##END=", "[Data]\n", "S9", "W\tD\tS\n", "\0"),
]
SOUND = (
    "Wavelength (nm),Sample,Dark\n400,1.5,0\n500,3,1\n600,2,0\n",
    "# at 633 nm\ngrey;phase_rad\n0;0\n100;2,5\n255;6\n",
    "##XUNITS=1/CM\n##FIRSTX=20000\n##LASTX=15000\n##XYDATA=(X++(Y..Y))\n20000A1JT\n1A3k\n##END=",
    "",
)


@settings(max_examples=200)
@given(
    st.sampled_from(SOUND),
    st.lists(st.tuples(st.integers(0, 90), st.integers(0, 3), st.sampled_from(PIECES))),
)
@pytest.mark.filterwarnings("error")
def test_no_text_causes_a_traceback(path, text, edits):
    for place, cut, piece in edits:
        text = text[:place] + piece + text[place + cut :]
    path.write_text(text)
    for read in (read_spectrum, read_quantum_efficiency, read_phase_table):
        with contextlib.suppress(InstrumentError):
            assert np.isfinite(read(path).at(500))


@pytest.mark.slow
def test_no_long_run_of_one_piece_hangs_the_parser(tmp_path):
    """A pattern that backtracks needs minutes for any one of these; all take about a second."""
    pieces = ["1", " ", '"', "1 ", "1,", "\0", "phase ", "x", ">", "1-", "s9", "#"]
    for number, piece in enumerate(pieces):
        for kind, text in enumerate(SOUND[:3]):
            for place in (0, len(text) - 8):
                run = piece * (40_000 // len(piece)) + "x\n"
                (tmp_path / f"{number} {kind} {place}").write_text(
                    text[:place] + run + text[place:]
                )
    script = """
import contextlib, pathlib, sys
from instrument.errors import InstrumentError
from instrument.formats.tables import read_phase_table, read_spectrum
for path in pathlib.Path(sys.argv[1]).iterdir():
    with contextlib.suppress(InstrumentError):
        (read_phase_table if " 1 " in path.name else read_spectrum)(path)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True, timeout=120)
