"""The little of wxPython that the driver itself calls."""

# ruff: noqa: N802


def CallAfter(action):
    action()


class Display:
    def __init__(self, monitor):
        self._monitor = monitor

    def GetGeometry(self):
        return 800 * self._monitor, 0, 80, 64

    @staticmethod
    def GetFromWindow(frame):
        return frame.place[0] // 800
