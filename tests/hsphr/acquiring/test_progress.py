import io
import time

from hsphr.progress import show_progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_bar_keeps_still_while_an_operator_types(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with show_progress() as update:
        update("Frames", 1, 2)
        drawn = terminal.getvalue()
        time.sleep(0.3)
        assert "Frames" in drawn
        assert terminal.getvalue() == drawn
