"""A desktop of two monitors that nobody sees: Xorg with its dummy driver, and a window manager.

Xvfb will not do, since toolkits do not see monitors that are added to it.
"""

import os
import select
import shutil
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

DESK_WIDTH, DESK_HEIGHT = 800, 600
START_TIMEOUT_S = 30
CONFIGURATION = """
Section "ServerFlags"
    Option "AutoAddDevices" "false"
    Option "AutoAddGPU" "false"
EndSection
Section "Device"
    Identifier "card"
    Driver "dummy"
    VideoRam 131072
EndSection
Section "Screen"
    Identifier "screen"
    Device "card"
    DefaultDepth 24
    SubSection "Display"
        Depth 24
        Virtual {width} {height}
    EndSubSection
EndSection
"""


class DummyDisplay:
    """Monitor 0 is the desk's; monitor 1, to its right, is the SLM. `name` is for DISPLAY."""

    PACKAGES = "xserver-xorg-video-dummy, x11-xserver-utils and openbox"

    def __init__(self, slm_shape: tuple[int, int]) -> None:
        self.slm_shape = slm_shape
        self.name = ""

    @staticmethod
    def available() -> bool:
        driver = Path("/usr/lib/xorg/modules/drivers/dummy_drv.so")
        return driver.exists() and all(map(shutil.which, ("Xorg", "xrandr", "openbox")))

    def __enter__(self) -> Self:
        with ExitStack() as self._running:
            self._folder = Path(self._running.enter_context(tempfile.TemporaryDirectory()))
            self._start_server()
            self._add_mode("DUMMY0", DESK_WIDTH, DESK_HEIGHT)
            self._add_mode("DUMMY1", *self.slm_shape[::-1])
            self.replug()
            self._start_window_manager()
            self._running = self._running.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._running.close()

    def unplug(self) -> None:
        self._xrandr("--output DUMMY1 --off")

    def replug(self) -> None:
        self._xrandr(
            "--output DUMMY0 --primary --mode DUMMY0-mode --pos 0x0 "
            f"--output DUMMY1 --mode DUMMY1-mode --pos {DESK_WIDTH}x0"
        )
        self._xrandr("--query")  # only now does the server see the output as connected

    def screenshot(self) -> NDArray[np.uint8]:
        """The grey levels on the SLM's monitor. Any colour there is an error."""
        from PIL import ImageGrab

        rows, columns = self.slm_shape
        box = (DESK_WIDTH, 0, DESK_WIDTH + columns, rows)
        colours = np.asarray(ImageGrab.grab(box, xdisplay=self.name))
        if (colours[..., :1] != colours).any():
            raise ValueError("The SLM's monitor shows colour.")
        return colours[..., 0]

    def _start(self, *command: str, **options: Any) -> None:
        silent = subprocess.DEVNULL
        process = subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent, **options)
        self._running.enter_context(process)
        self._running.callback(process.terminate)

    def _start_server(self) -> None:
        rows, columns = self.slm_shape
        size = {"width": DESK_WIDTH + columns, "height": max(DESK_HEIGHT, rows)}
        configuration, log = self._folder / "xorg.conf", self._folder / "xorg.log"
        configuration.write_text(CONFIGURATION.format(**size), encoding="ascii")
        # The server picks a free display, and writes its number to this pipe once it is ready.
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as number:
            arguments = f"-displayfd {writing} -nolisten tcp -noreset -novtswitch -sharevts"
            files = ("-config", str(configuration), "-logfile", str(log))
            self._start("Xorg", *arguments.split(), *files, pass_fds=[writing])
            os.close(writing)
            ready = select.select([number], [], [], START_TIMEOUT_S)[0]
            self.name = ":" + number.readline().decode().strip() if ready else ":"
        if self.name == ":":
            ending = log.read_text(errors="replace")[-1000:] if log.exists() else ""
            raise RuntimeError(f"Xorg did not start. {ending}")

    def _start_window_manager(self) -> None:
        ready = self._folder / "ready"
        environment = {**os.environ, "DISPLAY": self.name, "HOME": str(self._folder)}
        arguments = ("--sm-disable", "--startup", f"touch {ready.name}")
        self._start("openbox", *arguments, env=environment, cwd=self._folder)
        deadline = time.monotonic() + START_TIMEOUT_S
        while not ready.exists():
            if time.monotonic() > deadline:
                raise RuntimeError("openbox did not start.")
            time.sleep(0.02)

    def _add_mode(self, output: str, width: int, height: int) -> None:
        across = f"{width} {width + 8} {width + 16} {width + 24}"
        down = f"{height} {height + 1} {height + 2} {height + 3}"
        megahertz = (width + 24) * (height + 3) * 60e-6
        self._xrandr(f"--newmode {output}-mode {megahertz:.2f} {across} {down}")
        self._xrandr(f"--addmode {output} {output}-mode")

    def _xrandr(self, arguments: str) -> None:
        command = ["xrandr", "--display", self.name, *arguments.split()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL, timeout=START_TIMEOUT_S)
