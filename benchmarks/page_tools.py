"""python -m benchmarks.page_tools [regions] [focus]

The report's region and focus slider, in Chromium, against `hsphr measure` and `--refocus`.
"""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright
from scipy import ndimage

import hsphr
from benchmarks import slides
from hsphr import Result
from hsphr.files.result import ResultDescription
from reconstruct.analysis.refocus import Refocused
from reconstruct.solution import Fit

GAPS_MM = (-2, -0.5, 0.5, 1, 2)


def opened(page, field, folder):
    result = Result(field, ResultDescription(tuple(slides.BANDS_NM), slides.PITCH_UM), Fit())
    page.goto(hsphr.write_report(result, folder / "report.html", force=True).as_uri())
    page.wait_for_selector("body[data-ready]", timeout=300_000)
    return result


def measure_regions(page, folder):
    """Each region is one cell's bounding box, with three pixels to spare."""
    for side, spacing in ((256, 36), (2048, 144), (2048, 36)):
        slide = slides.cells(0, side, spacing=spacing)
        field = slides.with_errors(slide.field(), 0.02, tilt_rad=0.5, bow_rad=0.3)
        result, rois, found = opened(page, field, folder), [], []
        cells = ndimage.find_objects(slide.owner)
        for rows, columns in cells[:: -(-len(cells) // 30)]:
            box = {"x": columns.start - 3, "width": columns.stop - columns.start + 6}
            box |= {"y": rows.start - 3, "height": rows.stop - rows.start + 6}
            found.append(
                page.evaluate("box => (regionPanel.set(box, true), regionPanel.found)", box)
            )
            rois.append(page.evaluate("regionPanel.roi"))
        rows = hsphr.measure(result, roi=rois, progress=False)
        binned = page.evaluate("data.regions.bin")
        print(f"{side} pixels, {spacing} apart, binned by {binned}: {len(rows)} regions")
        for each in found:
            each["optical_path_nm"] = each["heights"]["path"]
        for key in ("transmittance", "absorbance", "optical_path_nm"):
            ours, theirs = (np.array([each[key] for each in side]) for side in (found, rows))
            off = np.abs(ours - theirs) / (theirs if key == "optical_path_nm" else 1)
            spread = key.removesuffix("_nm") + "_uncertainty" + "_nm" * key.endswith("_nm")
            sigmas = np.abs(ours - theirs) / np.array([row[spread] for row in rows])
            print(
                f"  {key}: median {np.median(off):.1e}, at most {off.max():.1e}, which is "
                f"{sigmas.max():.2f} of the stated uncertainty"
            )


def measure_focus(page, folder):
    """Away from the rim that the page calls inexact, if it holds only a window."""
    for side in (200, 1024):
        field = slides.with_errors(slides.cells(0, side).field(), 0.02, tilt_rad=0.5)
        opened(page, field, folder)
        window, errors = page.evaluate("data.focus.window"), []
        for gap_mm in GAPS_MM:
            page.evaluate("mm => (focusPanel.moveTo(mm), focusPanel.show())", gap_mm)
            nm, rim = page.evaluate(
                "mm => [focusPanel.nm, focusPanel.propagator.sidewaysPx(mm)]", gap_mm
            )
            text = page.evaluate(
                "(({re, im}) => JSON.stringify([[...re], [...im]]))(focusPanel.plane)"
            )
            x, y, width, height = window.values() if window else (0, 0, side, side)
            found = (np.array([1, 1j]) @ json.loads(text)).reshape(height, width)
            band = slides.BANDS_NM.tolist().index(nm)
            moved = Refocused(field, slides.BANDS_NM, slides.PITCH_UM, gap_mm)
            expected = moved[band : band + 1, y : y + height, x : x + width][0]
            inner = np.s_[round(rim) : -round(rim)] if window else np.s_[:]
            errors.append(
                np.linalg.norm((found - expected)[inner, inner])
                / np.linalg.norm(expected[inner, inner])
            )
        print(f"focus, {side} pixels, {'a window' if window else 'whole'}: {max(errors):.2%}")


def main():
    parts = {"regions": measure_regions, "focus": measure_focus}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    names = parser.parse_args().parts
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for name in names:
            parts[name](page, Path(scratch))


if __name__ == "__main__":
    main()
