import shutil
from pathlib import Path

import pytest

import hsphr
from hsphr.jobs.batch import pair_with_outputs


@pytest.mark.parametrize(
    ("inputs", "output", "expected"),
    [
        ("a.npz", "b.mat", "b.mat"),
        ("a.npz b.zarr", "out", "out/a.zarr out/b.zarr"),
        ("a.npz b.zarr", "out/{name}.ome.tif", "out/a.ome.tif out/b.ome.tif"),
        ("x/c.zarr y/c.zarr d.npz", "out", "out/x-c.zarr out/y-c.zarr out/d.zarr"),
        ("a.npz a.mat", "out", "out/a-npz.zarr out/a-mat.zarr"),
        ("a.npz a.npz", "out", "out/a.zarr"),
    ],
)
def test_each_input_gets_an_output_of_its_own(inputs, output, expected):
    pairs = pair_with_outputs(list(map(Path, inputs.split())), Path(output))
    assert [path.as_posix() for _, path in pairs] == expected.split()


def test_wildcards_are_expanded_for_shells_that_do_not(tmp_path):
    for name in ("b.npz", "a.npz", "[a].npz"):
        (tmp_path / name).touch()
    assert [p.name for p, _ in pair_with_outputs([tmp_path / "?.npz"], Path("o"))] == [
        "a.npz",
        "b.npz",
    ]
    assert pair_with_outputs([tmp_path / "[a].npz"], Path("o.npz"))[0][0].name == "[a].npz"
    with pytest.raises(hsphr.HsphrError, match="Nothing matches"):
        pair_with_outputs([tmp_path / "*.zarr"], Path("o"))


@pytest.mark.parametrize(("output", "cause"), [("c.npz", "a folder"), (".", "also an input")])
def test_outputs_that_would_lose_something_are_refused(output, cause):
    with pytest.raises(hsphr.HsphrError, match=cause):
        pair_with_outputs([Path("a.zarr"), Path("b.zarr")], Path(output))


def test_a_bad_input_stops_no_other_and_resume_does_only_what_is_left(cli, source, tmp_path):
    bad = tmp_path / "bad.npz"
    bad.write_bytes(source.read_bytes()[:5000])
    command = ("reconstruct", bad, source, "-o", tmp_path / "results", "--iterations", 2)
    first = cli(*command)
    assert first.code == 1
    assert "1 of 2 inputs failed" in first.err
    assert [path.name for path in (tmp_path / "results").iterdir()] == ["input.zarr"]

    shutil.copy(source, bad)
    second = cli(*command, "--resume")
    assert second.code == 0
    assert second.err.count("finished already") == 1
    assert hsphr.open_result(tmp_path / "results" / "bad.zarr").shape == (2, 72, 168)


def test_resume_also_skips_finished_exports_that_cannot_be_opened(cli, source, tmp_path):
    inputs = (source, shutil.copy(source, tmp_path / "other.npz"))
    command = ("reconstruct", *inputs, "-o", tmp_path / "{name}.ome.tif", "--iterations", 1)
    (tmp_path / "other.ome.tif").write_bytes(b"done")
    done = cli(*command, "--resume")
    assert (done.code, done.err.count("finished already")) == (0, 1)
    assert (tmp_path / "other.ome.tif").read_bytes() == b"done"
    assert (tmp_path / "input.ome.tif").exists()
