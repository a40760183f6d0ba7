import io
import os

import pytest

from instrument.drivers.manual import ManualSource
from instrument.errors import DeviceError
from tests.instrument.drivers import needs


def test_only_the_word_asked_for_confirms(drive, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\noff\n ON \n"))
    source = drive(ManualSource)
    assert source.state().on is None
    source.switch(True)
    source.switch(True)
    assert source.state().on is True
    out, err = capsys.readouterr()
    assert (out, err.count("Switch the light on")) == ("", 3)
    with pytest.raises(DeviceError, match="Nobody confirmed"):
        source.switch(False)
    assert source.state().on is None


def test_an_operator_who_has_left_the_terminal_is_not_awaited_for_ever(drive, monkeypatch, running):
    needs.posix()
    keyboard, terminal = (running.enter_context(os.fdopen(end)) for end in os.openpty())
    monkeypatch.setattr("sys.stdin", terminal)
    with pytest.raises(DeviceError, match="Nobody confirmed"):
        drive(ManualSource, timeout_s=0.05).switch(True)
    os.write(keyboard.fileno(), b"off\n")
    source = drive(ManualSource)
    source.switch(False)
    assert source.state().on is False
