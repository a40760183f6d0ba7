import sys
from importlib import import_module
from types import SimpleNamespace

import pytest

pytest.importorskip("venv", reason="Windows' embeddable Python lacks it")
start = import_module("start")


@pytest.fixture
def failing_pip(tmp_path, monkeypatch):
    """Outside a virtual environment. Returns the commands that were run."""
    commands = []
    monkeypatch.setattr(start, "HOME", tmp_path / ".venv")
    monkeypatch.setattr(start.venv, "create", lambda home, **_: home.mkdir(exist_ok=True))
    monkeypatch.setattr(start.subprocess, "call", lambda line, **_: commands.append(line) or 1)
    return commands


@pytest.mark.parametrize(
    ("version", "bits", "advised"), [((3, 11), 64, False), ((3, 99), 64, True), ((3, 12), 32, True)]
)
def test_a_python_without_wheels_is_told_which_to_take(
    failing_pip, monkeypatch, version, bits, advised
):
    python = {"version_info": (*version, 0), "maxsize": 2 ** (bits - 1) - 1, "stderr": sys.stderr}
    monkeypatch.setattr(start, "sys", SimpleNamespace(prefix="", base_prefix="", **python))
    assert ("py -3.13" in start.main(["demo"])) == advised
    [install] = failing_pip
    assert "--prefer-binary" in install
    assert not start.HOME.exists()


def test_an_environment_that_was_there_outlasts_a_failure(failing_pip):
    start.HOME.mkdir()
    assert "failed" in start.main(["demo"])
    assert start.HOME.exists()
