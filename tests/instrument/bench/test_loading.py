import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from instrument.bench import load_bench
from instrument.driver_choice import prepare_driver
from instrument.errors import InstrumentError
from instrument.opening import check_driver_options
from tests.instrument.bench.files import write_bench

FORMATS = Path(__file__).parents[2] / "formats"


def refusal(path):
    with pytest.raises(InstrumentError) as caught:
        check_driver_options(load_bench(path), own_drivers=True)
    return str(caught.value)


def test_a_bench_file_of_format_1_opens_whole():
    bench = load_bench(FORMATS / "bench-1.toml")
    check_driver_options(bench, own_drivers=False)
    optics = bench.optics
    assert (optics.distance_mm, optics.slm_pixel_px, optics.flip_y) == (6.5, 1.0, True)
    assert (optics.shift_x_px, optics.shift_y_px, optics.rotation_deg) == (3, -2, 0.5)
    assert (optics.wavelengths_nm, optics.power) == ((450, 633), (0.5, 1.0))
    assert (optics.phase_rad, optics.phase_wavelength_nm, optics.crosstalk_px) == ((0, 7), 532, 0.3)
    assert (bench.camera.exposure_ms, bench.camera.roi.width, bench.slm.settle_ms) == (12.5, 64, 80)
    assert bench.light.allow_emission and bench.light.options == {"port": "COM3"}
    assert (bench.masks.count, bench.masks.kind, bench.masks.seed) == (12, "paper", 7)
    assert tuple(bench.acquisition.model_dump().values()) == (2, 3, True, False)
    assert (bench.sample.name, bench.calibration) == ("Zwiebel, 5 µm", FORMATS / "bench.json")


def test_a_bench_is_frozen(tmp_path):
    bench = load_bench(write_bench(tmp_path))
    with pytest.raises(ValidationError):
        bench.geometry.distance_mm = 2


@pytest.mark.parametrize(
    "save",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.replace("\n", "\r\n").encode("cp1252"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: text.replace(" = ", "\xa0=\xa0").rstrip().encode(),
    ],
)
def test_every_way_of_saving_gives_the_same_bench(tmp_path, save):
    path = write_bench(tmp_path, sample={"name": "Müller's 5\xa0µm"})
    clean = load_bench(path)
    path.write_bytes(save(path.read_text(encoding="utf-8")))
    assert load_bench(path).optics == clean.optics
    assert load_bench(path).sample.name.replace("\xa0", " ") == "Müller's 5 µm"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"magnification": 20}, "goes under [sample]; the one"),
        ({"sample": {"objective": 20}}, "'magnification'? An objective's"),
        ({"geometry": {"magnification": 150}}, "that of a relay"),
        ({"sample": {"magnification": 0}}, "magnification has 0"),
        ({"sample": {"NA": 0.4}}, "objective_na"),
        ({"geometry": {"magnifcation": 2}}, "Did you mean 'magnification'"),
        ({"geometry": {"distance_mm": None, "distance_m": 2}}, "Did you mean 'distance_mm'"),
        ({"slm": {"settle": 2}}, "Did you mean 'settle_ms'"),
        ({"camera": {"pixel_pitch_um": None, "pixel_pitch": 2}}, "by 'pixel_pitch'"),
        ({"camera": {"driver": "genicam", "serail": "1"}}, "Did you mean 'serial'"),
        ({"camera": {"driver": "genicam", "exposure": 1}}, "Did you mean 'exposure_ms'"),
        ({"camera": {"driver": "genicm"}}, "Did you mean 'genicam'"),
        ({"camera": {"driver": "no_such_module_here:Camera"}}, "cannot be loaded"),
        ({"camera": {"driver": "pathlib:Path"}}, "lacks the methods state"),
        ({"maks": {"count": 2}}, "Did you mean 'masks'"),
        ({"masks": {"average": 2}}, "belongs under [acquisition]"),
        ({"masks": {"calibration": "c.json"}}, "top of the file"),
        ({"masks": {"count": 20_001}}, "less than or equal to 20000"),
        ({"geometry": {"distance_mm": 2500}}, "is 2.5 meant?"),
        ({"geometry": {"distance_mm": "2,5"}}, "with a point"),
        ({"light": {"allow_emission": "False"}}, "small letters and without quotes"),
        ({"masks": {"count": 0}}, "[masks] count has 0"),
        ({"masks": {"count": True}}, "[masks] count has true"),
        ({"masks": {"kind": "random"}}, "'smooth' or 'paper'"),
        ({"camera": {"exposure_ms": "long"}}, '"auto" or a number'),
        ({"camera": {"pixel_pitch_um": 3.45e-6}}, "in micrometres"),
        ({"camera": {"roi": [0, 0, 8, 8]}}, "{ x = ..., y = ..., width = ..., height = ... }"),
        ({"source": {"wavelengths_nm": [0.532]}}, "in nanometres"),
        ({"source": {"powers": [1, 2]}}, "2 powers for 1 wavelengths_nm"),
        ({"source": {"range_nm": [400, 700]}}, "either wavelengths_nm"),
        ({"source": {"wavelengths_nm": None, "spectrum": "absent.txt"}}, "absent.txt"),
        ({"source": {"wavelengths_nm": None, "spectrum": "data\table.txt"}}, "single quotes"),
        ({"light": {"allow_emission": "yes"}}, "allow_emission"),
        ({"slm": {"phase_table": "t.csv", "phase_depth_rad": 3}}, "not both"),
        ({"format_version": 2, "future": {"key": 1}}, "Upgrade hsphr"),
    ],
)
def test_a_wrong_key_or_value_is_named_with_its_cure(tmp_path, changes, words):
    assert words in refusal(write_bench(tmp_path, **changes))


def test_a_typo_in_a_nested_driver_is_named(tmp_path):
    source = {"driver": "superk", "port": "COM2", "level_percnt": 3}
    light = {"driver": "fw102c", "port": "COM1", "open_slot": 1, "source": source}
    message = refusal(write_bench(tmp_path, light=light))
    assert "[light.source] level_percnt. Did you mean 'level_percent'" in message


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("seed = 3,45", "with a point"),
        (r'seed = "C:\Users\lab"', "single quotes"),
        ("kind = \u201cpaper\u201d", "curly quotes"),
        ("kind = paper", "between quotes"),
        (r'seed = 2,5  # as in "C:\lab"', "with a point"),
        ("roi = { x = 2,5, y = 0 }", "with a point"),
        ("source = { on = False }", "small letters"),
        ("seed = True", "small letters"),
        ("seed = 3 mm", "number alone"),
        ("count = 3", "twice"),
    ],
)
def test_a_line_that_toml_refuses_is_shown_with_its_cure(tmp_path, line, words):
    path = write_bench(tmp_path)
    path.write_text(path.read_text().replace("[masks]", f"[masks]\n{line}"), encoding="utf-8")
    assert words in refusal(path)
    assert "at line" in refusal(path)


def test_a_decimal_comma_in_a_list_gets_its_cure(tmp_path):
    path = write_bench(tmp_path, source={"wavelengths_nm": [532.5]})
    path.write_text(path.read_text().replace("532.5", "532,5"))
    assert "with a point" in refusal(path)


@given(st.data())
def test_any_edit_gives_a_bench_or_a_message(tmp_path_factory, data):
    path = write_bench(tmp_path_factory.mktemp("edit"))
    lines = path.read_text().splitlines()
    index = data.draw(st.integers(0, len(lines) - 1))
    value = data.draw(st.sampled_from(["[]", "{}", "nan", "-1", "''", "[[1]]", "2020-01-01", "["]))
    lines[index] = f"{lines[index].partition(' = ')[0].strip('[]')} = {value}"
    path.write_text("\n".join(lines))
    try:
        assert load_bench(path).optics.distance_mm > 0
    except InstrumentError as error:
        assert str(path) in str(error)


def test_paths_start_from_the_bench_file_with_either_slash(tmp_path, monkeypatch):
    folder = tmp_path / "Prüfstand 2"
    (folder / "tables").mkdir(parents=True)
    (folder / "tables" / "lamp.csv").write_text("nm,power\n500,1\n550,2\n600,4\n")
    source = {"wavelengths_nm": None, "spectrum": "tables\\lamp.csv"}
    write_bench(folder, source=source, camera={"driver": "genicam", "cti": "maker.cti"})
    monkeypatch.chdir(tmp_path)
    bench = load_bench("Prüfstand 2/bench.toml")
    assert bench.optics.power == (0.25, 0.5, 1.0)
    assert prepare_driver(bench, "camera")[0].args[0].cti == folder / "maker.cti"


def test_the_source_is_cut_to_its_range_and_weighted_by_the_camera(tmp_path):
    nm = np.arange(400, 701, 10)
    (tmp_path / "lamp.csv").write_text("nm,counts\n" + "".join(f"{n},{n}\n" for n in nm))
    (tmp_path / "qe.csv").write_text("nm,QE (%)\n400,80\n550,50\n700,20\n")
    source = {"wavelengths_nm": None, "spectrum": "lamp.csv", "range_nm": [455, 600], "bands": 3}
    path = write_bench(tmp_path, source=source, camera={"quantum_efficiency": "qe.csv"})
    optics = load_bench(path).optics
    kept = np.array([455, *range(460, 601, 10)])
    expected = kept * (80 - (kept - 400) / 5)
    assert (optics.wavelengths_nm, optics.continuous, optics.bands) == (tuple(kept), True, 3)
    np.testing.assert_allclose(optics.power, expected / expected.max())


def test_a_phase_table_is_resampled_and_must_have_a_wavelength(tmp_path):
    (tmp_path / "lut.csv").write_text("grey,phase (deg)\n0,0\n51,18\n153,180\n255,360\n")
    optics = load_bench(write_bench(tmp_path, slm={"phase_table": "lut.csv"})).optics
    np.testing.assert_allclose(optics.phase_at(np.array([0.2, 0.6])), [np.pi / 10, np.pi])
    slm = {"phase_table": "lut.csv", "phase_wavelength_nm": None}
    assert "Give phase_wavelength_nm" in refusal(write_bench(tmp_path, slm=slm))


def test_names_may_be_spelt_as_their_makers_do(tmp_path):
    source = {"driver": "SuperK", "port": "COM2"}
    light = {"driver": "FW102C", "port": "COM1", "open_slot": 1, "source": source}
    path = write_bench(tmp_path, format_version="1", camera={"driver": "GenICam"}, light=light)
    bench = load_bench(path)
    assert (bench.camera.driver, bench.light.driver) == ("genicam", "fw102c")
    assert prepare_driver(bench, "light")[0].args[0].source.driver == "superk"


@pytest.mark.parametrize(
    ("encoding", "told"), [("cp1251", True), ("utf-8", False), ("utf-16", False)]
)
def test_a_guessed_code_page_is_told(tmp_path, encoding, told):
    path = write_bench(tmp_path, sample={"name": "\u041b\u0443\u043a"})
    path.write_bytes(path.read_text(encoding="utf-8").encode(encoding))
    assert any("not UTF-8" in note for note in load_bench(path).notes) == told


def test_the_phase_is_not_stated_at_the_far_end_of_a_spectrometers_range(tmp_path):
    (tmp_path / "lamp.csv").write_text("nm,power\n200,1\n400,1\n600,20\n800,1\n1000,1\n")
    source = {"wavelengths_nm": None, "spectrum": "lamp.csv"}
    bench = load_bench(write_bench(tmp_path, source=source, slm={"phase_wavelength_nm": None}))
    assert bench.optics.phase_wavelength_nm == 600
    assert "600 nm is taken" in bench.notes[-1]
