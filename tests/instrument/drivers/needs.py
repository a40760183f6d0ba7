"""What the stand-ins need of the system."""

import os
from importlib.util import find_spec
from pathlib import Path

import pytest

from simulators.display import DummyDisplay
from simulators.gentl import compiler


def posix():
    if os.name != "posix":
        pytest.skip("the stand-ins need Linux or macOS")


def producer(require):
    posix()
    require(compiler(), "gcc")
    require(find_spec("harvesters"), "harvesters")


def display(require):
    posix()
    require(DummyDisplay.available(), DummyDisplay.PACKAGES)


def slmsuite(require):
    require(find_spec("slmsuite"), "slmsuite")


def viky():
    cti = Path(pytest.importorskip("genicam").__file__).with_name("viky.cti")
    if not cti.exists():
        pytest.skip("this platform's genicam has no viky.cti")
    return cti


def install_fake_slmpy(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("fake_slmpy")))
