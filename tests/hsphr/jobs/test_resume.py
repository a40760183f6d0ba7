import subprocess
import sys
import time

import numpy as np
import pytest

from hsphr.jobs import budget, watch
from hsphr.jobs.store import load_state, save_state
from hsphr.jobs.workspace import Workspace, workspace_of
from reconstruct import methods
from tests.hsphr.jobs.planted import saved_field

TILED = ("--tile-px", 110, "--iterations", 12)


@pytest.fixture
def interrupt(cli, source, out, monkeypatch):
    """Run until Ctrl-C, which comes just after the given checkpoint of the given tile."""

    def run(*flags, tile=0, after=2):
        saved = []

        def save_then_interrupt(path, state, durable):
            save_state(path, state, durable)
            saved.append(path.name)
            if saved.count(f"checkpoint-{tile}.state") == after:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(watch, "CHECKPOINT_INTERVAL_S", 0)
            patch.setattr(watch, "CHECKPOINT_TIME_SHARE", np.inf)
            patch.setattr(watch, "save_state", save_then_interrupt)
            done = cli("reconstruct", source, "-o", out, *flags)
        assert done.code == 130
        assert "--resume" in done.err

    return run


@pytest.fixture(scope="module")
def fields_by_flags():
    return {}


@pytest.fixture
def unbroken(cli, source, tmp_path, fields_by_flags):
    def run(*flags):
        if flags not in fields_by_flags:
            assert cli("reconstruct", source, "-o", tmp_path / "unbroken.npz", *flags).code == 0
            fields_by_flags[flags] = saved_field(tmp_path / "unbroken.npz")
        return fields_by_flags[flags]

    return run


@pytest.mark.parametrize("method", [("--method", "auto"), ("--no-ccf",)])
@pytest.mark.parametrize("tile", [0, 1])
@pytest.mark.slow
def test_resuming_gives_the_unbroken_result_without_repeating_work(
    cli, source, out, interrupt, unbroken, monkeypatch, method, tile
):
    flags = (*method, *(TILED if tile else TILED[2:]))
    expected = unbroken(*flags)
    interrupt(*flags, tile=tile)
    assert not out.exists()
    assert "unfinished" in cli("export", out, out.with_suffix(".mat")).err

    restored, solve = [], methods.solve

    def spy(problem, settings, monitor, *more, **named):
        restored.append(monitor.restore() is not None)
        return solve(problem, settings, monitor, *more, **named)

    monkeypatch.setattr(methods, "solve", spy)
    monkeypatch.setenv("HSPHR_THREADS", "2")  # another count would round differently
    assert cli("reconstruct", source, "-o", out, *flags, "--resume").code == 0
    assert restored == [True]
    np.testing.assert_array_equal(saved_field(out), expected)
    assert not workspace_of(out).exists()


@pytest.mark.parametrize("method", [("--method", "auto"), ("--no-ccf",)])
def test_streaming_changes_nothing_and_is_resumed(
    cli, source, out, interrupt, unbroken, monkeypatch, method
):
    flags = (*method, "--iterations", 12)
    held = unbroken(*flags)
    monkeypatch.setattr(budget, "fastest", lambda plans: next(p for p in plans if p.stream))
    interrupt(*flags)
    assert "streaming" in cli("reconstruct", source, "-o", out, *flags, "--resume").err
    np.testing.assert_array_equal(saved_field(out), held)


@pytest.mark.slow
def test_a_killed_process_is_resumed(cli, source, out, unbroken):
    flags = ("--tile-px", "110", "--no-ccf", "--iterations", "150")
    command = [sys.executable, "-m", "hsphr", "reconstruct", source, "-o", out, *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (workspace_of(out) / "tile-0.state").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    assert cli("reconstruct", source, "-o", out, *flags, "--resume").code == 0
    np.testing.assert_array_equal(saved_field(out), unbroken(*flags))


@pytest.mark.slow
def test_damaged_work_is_done_again(cli, source, out, interrupt, unbroken):
    interrupt(*TILED, tile=1)
    for name in ("tile-0.field", "checkpoint-1.state"):
        data = bytearray((workspace_of(out) / name).read_bytes())
        data[len(data) // 2] ^= 0x40
        (workspace_of(out) / name).write_bytes(data)
    assert "0 of 2 tiles done" in cli("reconstruct", source, "-o", out, *TILED, "--resume").err
    np.testing.assert_array_equal(saved_field(out), unbroken("--method", "auto", *TILED))


@pytest.mark.slow
def test_another_job_is_refused_and_the_work_kept(cli, source, out, interrupt, planted):
    interrupt(*TILED, tile=1)
    command = ("reconstruct", source, "-o", out, *TILED)
    assert "Carry on with --resume" in cli(*command).err
    assert "--seed was 0" in cli(*command, "--resume", "--seed", 1).err
    assert "resumed: --roi was not given." in cli(*command, "--resume", "--roi", 0, 0, 9, 9).err
    assert "--no-ccf was not given" in cli(*command, "--resume", "--no-ccf").err
    assert "Resume with --memory" in cli(*command, "--resume", "--memory", "10MB").err
    frames = planted[0]["frames"].copy()
    frames[-1, -1, -1] += 1
    np.savez(source, **planted[0] | {"frames": frames})
    assert "input or its calibration has changed" in cli(*command, "--resume").err
    assert (workspace_of(out) / "tile-0.field").exists()
    assert "Tile 1 of 2" in cli(*command, "--force").err
    assert not workspace_of(out).exists()


def test_a_result_of_other_settings_is_not_taken_as_finished(cli, source, out):
    command = ("reconstruct", source, "-o", out, "--resume", "--iterations")
    assert "nothing to resume" in cli(*command, 2).err
    assert "finished already" in cli(*command, 2).err
    assert "exists already" in cli(*command, 3).err


def test_two_processes_cannot_share_a_job(cli, source, out):
    other = Workspace(workspace_of(out))
    assert "Another process" in cli("reconstruct", source, "-o", out, "--force").err
    other.close()


def test_a_folder_that_only_has_the_name_is_left_alone(cli, source, out):
    workspace_of(out).mkdir()
    (workspace_of(out) / "job.json").write_text("{}", encoding="utf-8")
    assert "in the way" in cli("reconstruct", source, "-o", out, "--force").err
    assert [path.name for path in workspace_of(out).iterdir()] == ["job.json"]


def test_a_state_comes_back_with_its_types(tmp_path):
    state = {"a.b": np.eye(2, dtype="c8"), "step": np.float32(0.1), "more": {"x": [0.1, None]}}
    save_state(tmp_path / "s", state)
    back = load_state(tmp_path / "s")
    assert {key: repr(value) for key, value in back.items()} == {
        key: repr(value) for key, value in state.items()
    }
