"""With a virus scanner as Windows shows it: a new file cannot be renamed or deleted at first."""

import errno
import os
import shutil
from collections import Counter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import hsphr
from hsphr.jobs.store import load_state, save_state
from hsphr.jobs.workspace import Workspace
from instrument.capture import open_capture
from instrument.formats import atomic
from tests.instrument.bench.files import write_bench


def windows_error(number, winerror):
    error = OSError(number, os.strerror(number))
    error.winerror = winerror
    return error


@pytest.fixture
def pauses(monkeypatch):
    waited = []
    monkeypatch.setattr(atomic, "time", SimpleNamespace(sleep=waited.append))
    return waited


@pytest.fixture
def scanner(monkeypatch, pauses):
    """Refuses the first attempt to rename a path, and to delete one, as a sharing violation."""
    refused = Counter()
    # By whole paths, as on Windows. The first name is Python 3.11's, the second 3.13's.
    monkeypatch.setattr(shutil, "_use_fd_functions", False)
    monkeypatch.setattr(shutil, "_rmtree_impl", shutil._rmtree_unsafe, raising=False)

    def hold(name, error):
        call, held = getattr(os, name), set()

        def scanned(path, *arguments, **options):
            if os.path.lexists(path):
                held.symmetric_difference_update({str(path)})
                if str(path) in held:
                    refused[name] += 1
                    raise error
            return call(path, *arguments, **options)

        monkeypatch.setattr(os, name, scanned)

    hold("replace", windows_error(errno.EACCES, 32))
    hold("unlink", windows_error(errno.EACCES, 32))
    hold("rmdir", windows_error(errno.ENOTEMPTY, atomic.ERROR_DIR_NOT_EMPTY))
    return refused


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "a"
    atomic.write_bytes(path, b"old")
    with pytest.raises(KeyboardInterrupt), atomic.atomic_write(path) as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [entry.read_bytes() for entry in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize(("number", "waited_s"), [(errno.EACCES, 5), (errno.EIO, 0)])
def test_only_a_lock_is_waited_for_and_not_for_ever(
    tmp_path, monkeypatch, pauses, number, waited_s
):
    def refuse(source, target):
        raise OSError(number, "refused")

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(OSError, match="refused"):
        atomic.write_bytes(tmp_path / "a", b"new")
    assert sum(pauses) == pytest.approx(waited_s)
    assert not list(tmp_path.iterdir())


def test_removing_a_link_to_a_folder_leaves_the_folder(tmp_path, make_link):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "frame").touch()
    make_link(tmp_path / "link", tmp_path / "data")
    for _ in range(2):
        atomic.remove(tmp_path / "link")
    assert sorted(entry.name for entry in tmp_path.rglob("*")) == ["data", "frame"]


def test_a_capture_is_recorded_and_replaced_under_a_scanner(tmp_path, scanner):
    bench = write_bench(tmp_path, camera={"exposure_ms": 1})
    (tmp_path / "out" / "c.zarr").mkdir(parents=True)
    for masks in (2, 3):
        hsphr.acquire(bench, tmp_path / "out" / "c.zarr", masks=masks, force=True, progress=False)
    assert len(open_capture(tmp_path / "out" / "c.zarr").finished_frames) == 3
    assert [entry.name for entry in (tmp_path / "out").iterdir()] == ["c.zarr"]
    assert set(scanner) == {"replace", "unlink", "rmdir"}


def test_a_result_is_written_and_replaced_under_a_scanner(tmp_path, scanner):
    result = hsphr.open_result(Path(__file__).parents[1] / "formats" / "result-1.zarr")
    for name in ("r.zarr", "r.zarr", "r.npz", "r.npz"):
        hsphr.export(result, tmp_path / name, force=True)
    np.testing.assert_allclose(hsphr.open_result(tmp_path / "r.zarr").field, result.field, 1e-6)
    assert sorted(entry.name for entry in tmp_path.iterdir()) == ["r.npz", "r.zarr"]


def test_a_jobs_state_is_saved_and_cleared_under_a_scanner(tmp_path, scanner):
    workspace = Workspace(tmp_path / "job")
    for step in (1, 2):
        save_state(workspace.checkpoint_path(0), {"step": step}, durable=False)
    assert load_state(workspace.checkpoint_path(0)) == {"step": 2}
    workspace.clear()
    workspace.close()
    assert not list(tmp_path.iterdir())


def test_a_scratch_folder_goes_under_a_scanner(scanner):
    with atomic.scratch_folder() as folder:
        (folder / "file").touch()
    assert scanner and not folder.exists()
