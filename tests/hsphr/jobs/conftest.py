import numpy as np
import pytest

from tests.hsphr.jobs.planted import plant


@pytest.fixture(scope="session")
def planted():
    return plant()


@pytest.fixture
def source(planted, tmp_path):
    np.savez(tmp_path / "input.npz", **planted[0])
    return tmp_path / "input.npz"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "result.npz"


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    monkeypatch.setenv("HSPHR_THREADS", "1")
