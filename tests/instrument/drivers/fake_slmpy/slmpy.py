"""The part of slmPy's interface that the driver uses, with its known traps, and no window.

slmPy is not on PyPI, so the tests cannot install it.
"""

import os
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np


class SLMdisplay:
    def __init__(self, monitor=1, isImageLock=False, alwaysTop=False):  # noqa: N803
        print("a toolkit's remark")
        # A window manager has put the window on the wrong monitor, and may or may not let it go.
        place = [0, 0] if "SLMPY_PLACE" in os.environ else [800 * monitor, 0]

        def move(*corner):
            if os.environ["SLMPY_PLACE"] == "movable":
                place[:] = corner

        frame = SimpleNamespace(
            place=place,
            GetSize=self.getSize,
            IsFullScreen=lambda: True,
            ShowFullScreen=lambda full: None,
            Move=move,
        )
        self.vt = SimpleNamespace(frame=frame)
        ready = threading.Event()
        threading.Thread(target=self._open, args=(monitor, ready), daemon=True).start()
        ready.wait()

    def _open(self, monitor, ready):
        if monitor > 1:
            raise ValueError("no such monitor")
        ready.set()

    def getSize(self):  # noqa: N802
        return 80, 64

    def updateArray(self, array, sleep=0.2):  # noqa: N802
        pixels = (np.dstack([np.asarray(array)] * 3) if array.ndim == 2 else array).tostring()
        if "SLMPY_SCREEN" in os.environ:
            Path(os.environ["SLMPY_SCREEN"]).write_bytes(pixels)
