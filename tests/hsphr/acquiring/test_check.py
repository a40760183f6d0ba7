import re

import pytest

import hsphr
from tests.instrument.bench.files import write_bench


def failures(path):
    checkup = hsphr.check(path, progress=False)
    found = {each.subject: each.message for each in checkup.findings if each.level == "failed"}
    assert checkup.fit == (not found)
    return found


def test_a_sound_bench_with_a_real_one_s_flaws_is_fit(cli, tmp_path):
    done = cli("check", write_bench(tmp_path, simulation={"ideal": False}))
    assert (done.code, done.out.splitlines()[-1]) == (0, "The bench is fit to measure.")
    assert re.search("WARNING calibration .*typed-in values", done.out)


@pytest.mark.parametrize(
    ("changes", "word"),
    [
        ({"simulation": {"counts_per_ms": 0}}, "dark"),
        ({"camera": {"exposure_ms": 0.01}}, "dark"),
        ({"simulation": {"counts_per_ms": 1e8}}, "saturated"),
        ({"camera": {"exposure_ms": 500}}, "saturated"),
    ],
)
def test_a_dark_or_saturated_image_is_named(tmp_path, changes, word):
    assert f"The image is {word}" in failures(write_bench(tmp_path, **changes))["image"]


def test_an_slm_that_does_not_change_the_image_is_named(tmp_path, simulations):
    simulations.prepare = lambda bench: setattr(bench.slm, "show", lambda grey, settle_ms: None)
    assert list(failures(write_bench(tmp_path))) == ["masks"]


@pytest.mark.parametrize("time_constant_ms", [15, 60, 400])
def test_a_short_settling_time_is_measured_and_the_advice_cures_it(tmp_path, time_constant_ms):
    simulation = {"settling_ms": time_constant_ms}
    message = failures(write_bench(tmp_path, simulation=simulation, slm={"settle_ms": 10}))
    measured, advised = re.search(r"within (\d+) ms.*= (\d+)", message["settling"]).groups()
    # A few radians of change take four or five time constants to fall to a few hundredths.
    assert 3 < int(measured) / time_constant_ms < 6
    assert not failures(
        write_bench(tmp_path, simulation=simulation, slm={"settle_ms": int(advised)})
    )


def test_all_failed_devices_are_reported_together(cli, tmp_path):
    bench = write_bench(
        tmp_path,
        camera={"driver": "genicam", "cti": "absent.cti"},
        light={"driver": "sc10", "port": str(tmp_path / "absent-port")},
    )
    done = cli("check", bench)
    assert done.code == 1
    for words in ("2 devices", "camera (genicam)", "light (sc10)", "absent-port", "NOT fit"):
        assert words in done.out


def test_a_damaged_calibration_fails_the_check_and_stops_an_acquisition(cli, tmp_path):
    (tmp_path / "cal.json").write_text("{")
    bench = write_bench(tmp_path, calibration="cal.json")
    assert list(failures(bench)) == ["calibration"]
    assert "cal.json" in cli("acquire", bench, "-o", tmp_path / "c.zarr").err
    assert not (tmp_path / "c.zarr").exists()


def test_the_plan_is_printed_once_and_before_any_frame(cli, tmp_path, simulations, capsys):
    before_frames = []

    def listen(bench):
        show = bench.slm.show
        bench.slm.show = lambda *a: (before_frames.append(capsys.readouterr().out), show(*a))

    simulations.prepare = listen
    done = cli("check", write_bench(tmp_path))
    assert re.search(r"masks.*\n(.*\n)*.*Reconstructing takes about \d+ s and", before_frames[0])
    assert " plan " not in done.out + "".join(before_frames[1:])
