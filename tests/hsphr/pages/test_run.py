import re
from pathlib import Path

import pytest
from PIL import Image

import hsphr
from hsphr.bench import runs
from instrument.capture import open_capture

README = Path(__file__).parents[3] / "README.md"


@pytest.mark.slow
def test_a_failure_after_acquiring_keeps_the_capture_and_resume_finishes(
    cli, bench_file, tmp_path, monkeypatch
):
    def fails(*_, **__):
        raise hsphr.HsphrError("No memory.")

    folder = tmp_path / "day 1"
    with monkeypatch.context() as broken:
        broken.setattr(runs, "reconstruct", fails)
        failed = cli("run", bench_file, "-o", folder, "--masks", 6, "--sample", "Slide 7")
    assert failed.code == 1
    assert re.search("No memory.*safe in.*--resume", failed.err, re.DOTALL)
    capture = open_capture(folder / "capture.zarr")
    assert (capture.complete, len(capture.frames)) == (True, 6)
    assert "--force" in cli("run", bench_file, "-o", folder).err

    done = cli("run", bench_file, "-o", folder, "--resume")
    assert done.out.splitlines() == [str(folder / name) for name in runs.OUTPUTS]
    assert open_capture(folder / "capture.zarr").description.created == capture.description.created
    assert hsphr.open_result(folder / "result.zarr").shape == (4, 48, 64)
    assert "Slide 7" in (folder / "report.html").read_text(encoding="utf-8")
    written = (folder / "report.html").stat().st_mtime_ns
    assert cli("run", bench_file, "-o", folder, "--resume").code == 0
    assert (folder / "report.html").stat().st_mtime_ns == written


@pytest.mark.parametrize(("taken", "flags"), [("report.html", ()), ("result.zarr", ("--force",))])
def test_an_output_in_the_way_is_found_before_acquiring(cli, bench_file, tmp_path, taken, flags):
    (tmp_path / taken).write_text("mine")
    assert cli("run", bench_file, "-o", tmp_path, *flags).code == 1
    assert (tmp_path / taken).read_text() == "mine"
    assert not (tmp_path / "capture.zarr").exists()


def test_a_missing_bench_file_makes_no_folder(cli, tmp_path):
    assert "absent.toml" in cli("run", tmp_path / "absent.toml", "-o", tmp_path / "out").err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_demo_goes_beside_an_earlier_one_and_recovers_its_object(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    earlier = tmp_path / "hsphr-demo" / "bench.toml"
    earlier.parent.mkdir()
    earlier.write_text("mine")
    assert "--force" in cli("demo", "-o", earlier.parent).err

    done = cli("demo")
    folder = tmp_path / "hsphr-demo-2"
    claimed = re.search(r"^\| `demo` .*?\| ([\d.]+) \|", README.read_text("utf-8"), re.MULTILINE)
    assert float(re.search(r"true object: ([\d.]+)", done.out)[1]) < 1.2 * float(claimed[1])
    assert earlier.read_text() == "mine"
    assert {*runs.OUTPUTS, "bench.toml"} <= {entry.name for entry in folder.iterdir()}
    assert hsphr.open_result(folder / "result.zarr").calibration
    assert "Stained cells" in (folder / "report.html").read_text(encoding="utf-8")
    with Image.open(folder / "picture.png") as picture:
        assert picture.width > picture.height > 300
