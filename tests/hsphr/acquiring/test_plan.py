import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsphr
from calibration.stored import load_calibration
from instrument import planning
from instrument.bench.template import USUAL_OPTICS
from tests.instrument.bench.files import write_bench

FORMATS = Path(__file__).parents[2] / "formats"
UNBOUGHT = {
    "camera": {"driver": "genicam", "pixel_pitch_um": 3.45, "roi": {"width": 320, "height": 256}},
    "slm": {"driver": "not_written:Yet", "pixel_pitch_um": 8.0, "phase_wavelength_nm": 633},
    "light": {"driver": "sc10"},
    "source": {"wavelengths_nm": [500, 600]},
    "geometry": {"distance_mm": 2.0},
}


def planned(**changes):
    names = UNBOUGHT.keys() | changes.keys()
    return hsphr.plan({name: UNBOUGHT.get(name, {}) | changes.get(name, {}) for name in names})


def test_an_objective_shrinks_the_field_and_its_aperture_sets_the_resolution():
    plan = planned(sample={"magnification": 20, "objective_na": 0.4}, camera={"exposure_ms": 50})
    assert plan["field_of_view_um"] == pytest.approx([256 * 0.1725, 320 * 0.1725])
    assert plan["resolution_um"] == pytest.approx(0.55 / (2 * 0.4))
    assert plan["record_seconds"] == pytest.approx(14 * 0.15)
    assert (plan["masks"], plan["assumptions"], plan["warnings"]) == (14, [], [])
    assert "objective_na" in " ".join(planned(sample={"magnification": 20})["assumptions"])


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({"geometry": {"aperture_na": 0.02}}, "relay"),
        ({"geometry": {"distance_mm": 30}}, "sensor's size"),
        ({"geometry": {"distance_mm": 5}, "source": {"size_mrad": 5}}, "source"),
        ({"masks": {"count": 1}}, "masks"),
    ],
)
def test_each_part_can_limit_the_resolution(changes, limit):
    plan = planned(**changes)
    assert limit in plan["limited_by"]
    assert plan["resolution_um"] > 1.5 * 3.45


def test_a_sensor_of_unstated_size_is_assumed_in_words_and_earns_no_warning():
    plan = planned(camera={"roi": None}, slm={"pixel_pitch_um": 3.74})
    assert "2448 x 2048" in plan["assumptions"][0]
    assert plan["warnings"] == []
    assert plan["solve_seconds"] > 3 * planned()["solve_seconds"]


def test_ten_bands_of_white_light_are_advised_the_distance_that_resolves_them():
    source = {"wavelengths_nm": None, "range_nm": [450, 650]}
    plan = planned(source=source, geometry={"distance_mm": 10})
    rows = {row["distance_mm"]: row for row in plan["by_distance"]}
    assert (plan["advised_distance_mm"], list(rows)) == (2.4, [1.2, 2.4, 4.8, 10])
    assert [row["bands"] for row in rows.values()] == [6, 10, 10, 10]
    assert rows[2.4]["spectral_resolution_nm"] == pytest.approx(20, rel=0.02)
    assert rows[10]["solve_seconds"] == plan["solve_seconds"]


@given(st.floats(1, 12), st.floats(0.5, 200), st.integers(32, 4000), st.booleans())
def test_the_advised_distance_resolves_the_bands_unless_the_light_would_miss_the_frame(
    pitch_um, width_nm, side, continuous
):
    source = {"wavelengths_nm": (500, 500 + width_nm), "power": (1, 1), "continuous": continuous}
    optics = USUAL_OPTICS.model_copy(update=source | {"pixel_pitch_um": pitch_um})
    advised_mm = planning.advised_distance_mm(optics, (side, side))
    there = optics.model_copy(update={"distance_mm": advised_mm})
    scatter = planning.scatter_px(there, planning.mask_slope(there)) / (side / 4)
    assert 0 < scatter <= 1
    assert scatter > 0.9 or planning.resolution_nm(there) <= width_nm / (10 if continuous else 1)


def test_a_calibration_gives_the_sensor_s_size(tmp_path):
    for path in FORMATS.glob("calibration-2.*"):
        shutil.copy(path, tmp_path)
    calibration = load_calibration(tmp_path / "calibration-2.json")
    source = {"wavelengths_nm": calibration.record.stated.wavelengths_nm}
    camera = UNBOUGHT["camera"] | {"roi": None}
    named = {"calibration": tmp_path / "calibration-2.json", "camera": camera, "source": source}
    assert hsphr.plan(UNBOUGHT | named)["frame_shape"] == list(calibration.model.frame_shape)


def test_check_prints_the_same_plan(cli, tmp_path):
    def words(text):  # the memory counts what this process holds by now
        return " ".join(re.sub(r"ok +plan|[\d.]+[MG]B|\d+ s\b", "", text).split())

    bench = write_bench(tmp_path)
    assert words(cli("plan", bench).out) in words(cli("check", bench).out)
    keys = {"resolution_um", "spectral_resolution_nm", "solve_seconds", "memory_bytes"}
    assert keys <= json.loads(cli("plan", bench, "--json").out).keys()


def test_no_driver_is_loaded():
    script = f"import hsphr, sys; hsphr.plan({UNBOUGHT}); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert [name for name in loaded if re.match("instrument.drivers|simulators", name)] == []
