"""The cells of a result and of a series, against `hsphr measure`."""

import csv
import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from playwright.sync_api import expect
from skimage.measure import grid_points_in_poly

import hsphr
from benchmarks import slides
from hsphr.views.report import cells
from hsphr.views.report.series import masses
from reconstruct.analysis.segmentation import labelled_regions
from tests.hsphr.files.samples import planted_series
from tests.hsphr.pages.test_report import NASTY, click, show
from tests.hsphr.pages.test_report_tools import saved

SLIDE = slides.cells(side=96, spacing=36)  # four cells


def slide(growth=1.0, seed=0, **described):
    grown = slides.Slide(SLIDE.path_nm * growth, SLIDE.stains, SLIDE.owner)
    return slides.as_result(slides.with_errors(grown.field(), 0.01, seed), **described)


def column(page, place):
    return page.locator(f"#cell-table td:nth-child({place})").all_text_contents()


def saved_rows(page, button):
    text = Path(saved(page, button).path()).read_text("utf-8-sig")
    return list(csv.DictReader(io.StringIO(text)))


@pytest.mark.slow
def test_cells_are_outlined_sorted_and_saved_as_measure_has_them(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hsphr.export(slide(sample="=1+1", notes=NASTY, origin_px=(100, 200)), "r.zarr")
    rows = hsphr.measure("r.zarr", "table.csv", material=1.38, medium="water")
    show(page, "r.zarr", tmp_path, material=1.38, medium="water")
    assert column(page, 1) == ["1", "2", "3", "4"]
    shown = [float(words.split()[0]) for words in column(page, 2)]
    assert shown == pytest.approx([row["dry_mass_pg"] for row in rows], abs=0.5)
    assert Path(saved(page, "#cells-csv").path()).read_bytes() == Path("table.csv").read_bytes()

    lightest_first = [str(place + 1) for place in np.argsort(shown)]
    for order in (lightest_first, lightest_first[::-1]):
        page.click("#cell-table button:has-text('Dry mass')")
        assert column(page, 1) == order
    for row in rows:
        x, y = row["centre_x_px"] - 200, row["centre_y_px"] - 100
        click(page, "outlines", (x + 5) / 96, y / 96)
        expect(page.locator("#cell-table .chosen td").first).to_have_text(str(row["region"]))
    click(page, "outlines", 0.5, 0.02)
    expect(page.locator("#cell-table .chosen")).to_have_count(0)
    page.locator("#cell-table tbody tr").first.click()
    heaviest = rows[int(np.argmax(shown))]
    centre = (round(heaviest[f"centre_{axis}_px"]) for axis in "xy")
    expect(page.locator("#point-pixel")).to_have_text("{}, {}".format(*centre))


@pytest.mark.slow
def test_of_many_cells_the_topmost_keep_their_numbers_and_the_page_says_so(
    page, tmp_path, monkeypatch
):
    monkeypatch.setattr(cells, "MOST_CELLS", 3)
    rows = hsphr.measure(result := slide())
    show(page, result, tmp_path)
    expect(page.locator("#cells .lead")).to_contain_text("topmost 3 are measured here, and about 1")
    listed = [(int(r["region"]), float(r["dry_mass_pg"])) for r in saved_rows(page, "#cells-csv")]
    assert listed == [(row["region"], row["dry_mass_pg"]) for row in rows[:3]]
    show(page, result, tmp_path, all_cells=True, force=True)
    assert column(page, 1) == ["1", "2", "3", "4"]


@given(st.integers(0, 1000))
def test_an_outline_encloses_just_the_cell_s_pixels(seed):
    labels = np.zeros((12, 14), int)
    for row, width in enumerate(np.random.default_rng(seed).integers(1, 9, 6), 3):
        labels[row, 4 : 4 + width] = 1
    path = cells.outline_path(labelled_regions(labels)[0], 200)
    corners = np.array(path.strip("Mz").split(), float).reshape(-1, 2)[:, ::-1]
    assert np.array_equal(grid_points_in_poly(labels.shape, corners - 0.5), labels > 0)


def test_a_ragged_outline_keeps_to_its_budget():
    labels = (np.random.default_rng(0).random((60, 60)) < 0.7).astype(int)
    path = cells.outline_path(labelled_regions(labels)[0], 200)
    assert 6 <= len(path.replace("M", " ").split()) <= 2 * 200


@pytest.mark.slow
def test_a_series_plots_and_saves_each_cell_s_mass(page, tmp_path, monkeypatch):
    results = [slide(1.0, sample="-x"), slide(1.05, 1), None, slide(1.15, 2), slide(2.3, 3)]
    folder = planted_series(tmp_path / "night", results, [0, 600, 1200, 1800, 2400])
    rows = hsphr.measure(folder, progress=False)
    show(page, folder, tmp_path)
    expect(page.locator("#masses .track")).to_have_count(4)
    table = saved_rows(page, "#masses-csv")
    for key in ("time_s", "region", "dry_mass_pg", "dry_mass_uncertainty_pg", "area_um2"):
        assert [float(line[key]) for line in table] == [row[key] for row in rows]
    assert (table[0]["sample"], "jumps" in table[-1]["warnings"]) == ("'-x", True)

    click(page, "relief", rows[2]["centre_x_px"] / 96, rows[2]["centre_y_px"] / 96)
    expect(page.locator("#cell")).to_have_value("3")
    steps = page.locator("#masses .track").get_attribute("d").strip("M").split("L")
    across, down = np.array([step.split() for step in steps], float).T
    assert np.diff(across) / np.diff(across)[0] == pytest.approx([1, 2, 1], rel=0.01)
    third = [row["dry_mass_pg"] for row in rows if row["region"] == 3]
    assert np.corrcoef(down, third)[0, 1] < -0.9999
    page.locator("#time").fill("4")
    expect(page.locator("#cell-doubts")).to_contain_text("jumps")
    assert float(page.text_content("#cell-now").split()[0]) == pytest.approx(third[-1], abs=0.5)

    monkeypatch.setattr(masses, "MOST_PIXELS", 1)
    monkeypatch.setattr(masses, "FEWEST_TIME_POINTS", 2)
    show(page, folder, tmp_path, force=True)
    expect(page.locator("#cells .lead")).to_contain_text("Only 2 of the 4 results")
    assert {line["time_index"] for line in saved_rows(page, "#masses-csv")} == {"0", "4"}
