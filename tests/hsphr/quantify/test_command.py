import csv
import json
import shutil
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import openpyxl
import pytest
import tifffile
from PIL import Image
from pytest import approx

import hsphr
from benchmarks.slides import as_result
from hsphr.quantify import spreadsheets
from hsphr.quantify.label_files import as_one_plane, read_labels
from tests.hsphr.files.samples import NOTES, planted_series
from tests.hsphr.quantify.planted import PG_PER_NM, dome, nearest, planted, radius

CELL, PIT = dome(22, 22, 9, 150), dome(48, 56, 9, -100)
MASSES = approx([CELL.sum() * PG_PER_NM, PIT.sum() * PG_PER_NM], rel=0.03)
LABELS = 3 * (radius(22, 22) < 12) + 7 * (radius(48, 56) < 12)
ONE = [532.0]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    result = planted(CELL + PIT, nm=[500.0, 600.5], sample="007", notes=NOTES, origin_px=(100, 200))
    return hsphr.export(result, tmp_path_factory.mktemp("measured") / "slide.npz")


def rows_of(finished):
    assert finished.code == 0, finished.err
    return json.loads(finished.out, parse_constant=pytest.fail)


def test_rectangles_are_on_the_frames_wherever_they_stand_on_the_line(cli, stored):
    first, second = ("--roi", 208, 108, 28, 29), ("--roi=242", 134, 28, 28)
    rows = rows_of(cli("measure", *first, stored, *second, "--json"))
    assert [row["dry_mass_pg"] for row in rows] == MASSES
    keys = "sample", "region", "x_px", "y_px", "width_px", "height_px"
    assert [rows[0][key] for key in keys] == ["007", 1, 208, 108, 28, 29]


def test_the_table_is_readable(cli, stored):
    title, header, *lines = cli("measure", stored).out.splitlines()
    assert title.endswith("slide.npz, 007") and "dry mass pg" in header and "A 600.5 nm" in header
    assert [float(line.split()[5]) for line in lines] == MASSES


def test_saved_labels_give_the_same_masses(cli, stored, tmp_path):
    found = rows_of(cli("measure", stored, "--json", "--maps", tmp_path))
    again = hsphr.measure(stored, labels=tmp_path / "slide-labels.tif")
    assert [row["dry_mass_pg"] for row in again] == [row["dry_mass_pg"] for row in found] == MASSES
    assert "exists already" in cli("measure", stored, "--maps", tmp_path).err


def with_palette(path, labels):
    image = Image.fromarray(np.uint8(labels), "P")
    image.putpalette(np.random.default_rng(0).integers(0, 256, 768, np.uint8).tobytes())
    image.save(path)


SAVERS = {
    "cellpose_cp_masks.png": lambda path, labels: Image.fromarray(np.uint16(labels)).save(path),
    "palette.png": with_palette,
    "palette.tif": with_palette,
    "imagej.tif": lambda path, labels: tifffile.imwrite(path, np.float32(labels), imagej=True),
    "napari.tif": lambda path, labels: tifffile.imwrite(path, np.int64(labels), compression="zlib"),
    "one-band.tif": lambda path, labels: tifffile.imwrite(path, np.int32([0 * labels, labels])),
    "array.npy": np.save,
}


@pytest.mark.parametrize("name", SAVERS)
def test_labels_keep_their_numbers(name, tmp_path):
    SAVERS[name](tmp_path / name, LABELS)
    assert np.array_equal(as_one_plane(read_labels(tmp_path / name), name), LABELS)


def test_each_part_of_a_mask_is_a_region(stored, tmp_path):
    tifffile.imwrite(tmp_path / "Mask.tif", np.uint8(255 * (LABELS > 0)), photometric="miniswhite")
    for labels, numbers in ((tmp_path / "Mask.tif", [1, 2]), (LABELS * 10**9, [3e9, 7e9])):
        rows = hsphr.measure(stored, labels=labels)
        assert [row["region"] for row in rows] == numbers
        assert [row["dry_mass_pg"] for row in rows] == MASSES


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (np.array({"masks": LABELS}), "Cellpose"),
        (LABELS / 2, "fractions"),
        (LABELS - 1, "from -1 to 6"),
        (0 * LABELS, "0 everywhere"),
        (LABELS.T, "72 x 80 pixels"),
        (np.array([LABELS, 2 * LABELS]), "labels differ"),
    ],
)
def test_what_is_no_labels_is_refused(values, words, stored, tmp_path):
    np.save(tmp_path / "labels.npy", values)
    with pytest.raises(hsphr.HsphrError, match=words):
        hsphr.measure(stored, labels=tmp_path / "labels.npy")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--roi 0 0 20 20", "covers x from 200 to 279"),
        ("--roi 210 110 -5 5", "at least 1"),
        ("--roi 210 110 5", "four whole numbers"),
        ("--medium water", "--material too"),
        ("--material cheese", "not a known material"),
        ("--refraction-increment 180", "in ml/g"),
        ("--labels absent.tif", "does not exist"),
        ("-o table.txt", ".csv or .xlsx"),
        ("absent*", "matches nothing"),
        (".", "no finished result"),
    ],
)
def test_mistakes_are_named(arguments, words, cli, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = cli("measure", stored, *arguments.split())
    assert (finished.code, finished.out) == (1, "") and words in finished.err


def test_a_folder_of_runs_and_a_wildcard_come_in_natural_order(cli, tmp_path, caplog):
    day = tmp_path / "day [1]"
    hsphr.export(planted(CELL, nm=ONE), day / "slide 10" / "result.zarr")
    shutil.copytree(day / "slide 10", day / "slide 2")
    (day / "slide 3" / "capture.zarr").mkdir(parents=True)
    np.savez(day / "other.npz", frames=[1])
    for given in (day, day / "slide*"):
        rows = rows_of(cli("measure", given, "--json"))
        assert [row["result"] for row in rows] == [str(day / f"slide {n}") for n in (2, 10)]
    assert "slide 3 holds a capture" in caplog.text and "other.npz" not in caplog.text


def test_an_object_keeps_its_number_through_a_series(tmp_path, caplog):
    # The two pass each other from top to bottom, and a third comes.
    fields = [
        dome(22 + 13 * t, 18, 7, 100 + 20 * t) + dome(50 - 13 * t, 60, 8, 200) for t in range(3)
    ]
    fields[2] += dome(12, 36, 5, 100)
    results = [planted(path_nm, nm=ONE) for path_nm in fields]
    results = [results[0], None, *results[1:], as_result(np.zeros((1, *CELL.shape)), ONE)]
    rows = hsphr.measure(planted_series(tmp_path, results, [0, 30, 60.5, 90, 120]), progress=False)
    times = [(row["time_index"], row["time_s"], row["region"]) for row in rows]
    assert times[2:] == [(2, 60.5, 1), (2, 60.5, 2), (3, 90, 1), (3, 90, 2), (3, 90, 3)]
    assert "left out: 1." in caplog.text and "t0004: The field is dark" in caplog.text
    growing = [row for row in rows if row["region"] == nearest(rows[:2], 22, 18)["region"]]
    assert [row["centre_x_px"] for row in growing] == approx([18] * 3, abs=1)
    assert growing[2]["dry_mass_pg"] / growing[0]["dry_mass_pg"] == approx(1.4, rel=0.03)


@pytest.mark.parametrize(("decimal", "separator"), [(".", ","), (",", ";")])
def test_csv_is_as_excel_expects_it(decimal, separator, cli, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(spreadsheets, "regional_marks", lambda: (decimal, separator))
    path = tmp_path / "table.csv"
    assert cli("measure", stored, "-o", path).out == f"{path}\n"
    assert path.read_bytes().startswith(b"\xef\xbb\xbfresult")
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file, delimiter=separator))
    assert [float(row["dry_mass_pg"].replace(decimal, ".")) for row in rows] == MASSES
    assert decimal in rows[0]["absorbance_600.5nm"] and rows[0]["volume_um3"] == ""
    assert rows[0]["sample"] == "'007" and rows[0]["notes"].startswith('\'=1+1 <b>"Zoë"')
    assert "exists already" in cli("measure", stored, "-o", path).err
    assert cli("measure", stored, "-o", path, "--force").code == 0


@pytest.mark.parametrize("marks", [(",", ";"), (".", ";"), (".", ",")])
def test_windows_is_asked_for_its_marks(marks, monkeypatch):
    stored = dict(zip(("sDecimal", "sList"), marks, strict=True))
    registry = SimpleNamespace(
        HKEY_CURRENT_USER=0,
        OpenKey=lambda *_: nullcontext(stored),
        QueryValueEx=lambda key, name: (key[name], 1),
    )
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setattr(spreadsheets, "sys", SimpleNamespace(platform="win32"))
    assert spreadsheets.regional_marks() == marks


def test_only_what_excel_would_change_is_marked():
    changed = "=1+1", " @x", "-a", "+1", "007", "1-2", "1E5", "MARCH1", "Sept 2", "2 Okt", "1,5"
    for name in (*changed, "TRUE", "12:30", "3 pm", "50%", "(4)", "#N/A", "\tx", "'quoted"):
        assert spreadsheets.would_be_converted(name), name
    for name in ("slide 7", "HeLa-2", "A1b", "Zoë", "March", "run/t0001", "marker1", ""):
        assert not spreadsheets.would_be_converted(name), name


def test_a_workbook_holds_text_as_it_is(stored, tmp_path):
    hsphr.measure(stored, tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "table.xlsx").active
    columns = {title.value: cells for title, *cells in sheet.columns}
    assert columns["sample"][0].value == "007"
    assert columns["notes"][0].data_type == "s" and columns["notes"][0].value.startswith("=1+1")
    assert [cell.value for cell in columns["dry_mass_pg"]] == MASSES
