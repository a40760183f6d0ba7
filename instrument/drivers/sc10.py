"""The Thorlabs SC10 shutter controller."""

import threading
import time
from contextlib import ExitStack
from typing import Literal

from pydantic import Field

from instrument.devices import LightState, Passband
from instrument.drivers.common import DriverOptions, check_passband
from instrument.drivers.thorlabs import ATTEMPTS, Console
from instrument.errors import DeviceError

MODEL = "Thorlabs SC10"
MANUAL_MODE = 1
MODES = range(1, 6)
BLADE_TRAVEL_S = 0.3


class Sc10Shutter:
    class Options(DriverOptions):
        port: str
        baud: Literal[9600, 115200] = 9600
        timeout_s: float = Field(1.0, gt=0, le=60)

    def __init__(self, options: Options) -> None:
        self._lock = threading.RLock()
        self._console = Console("SC10 shutter", options.port, options.baud, options.timeout_s)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._console.identify("SC10", ("id?", "*idn?"))
            self._enter_manual_mode()
            on_failure.pop_all()

    def state(self) -> LightState:
        with self._lock:
            return LightState(MODEL, on=not self._flag("closed?"))

    def switch(self, on: bool) -> None:
        with self._lock:
            if on and self._flag("interlock?"):
                raise DeviceError(
                    f"The interlock of the {self._console.name} has tripped. Close the interlock "
                    "circuit and turn the key, then start again."
                )
            self._set_enabled(on)
            self._await_blade(on)

    def select(self, passband: Passband | None) -> None:
        check_passband(passband, (), MODEL)

    def close(self) -> None:
        self._console.close()

    def _flag(self, query: str) -> bool:
        return bool(self._console.read_number(query, (0, 1)))

    def _enter_manual_mode(self) -> None:
        for _ in range(ATTEMPTS):
            if self._console.read_number("mode?", MODES) == MANUAL_MODE:
                return
            # Enabled and waiting for a trigger, it would open on entering manual mode.
            self._set_enabled(False)
            self._console.send(f"mode={MANUAL_MODE}")
        raise DeviceError(
            f"The {self._console.name} does not enter manual mode. Choose it on the front panel."
        )

    def _set_enabled(self, enabled: bool) -> None:
        # `ens` toggles, so it is sent only on a state just read, and its own reply is ignored.
        for _ in range(ATTEMPTS):
            if self._flag("ens?") == enabled:
                return
            self._console.send("ens")
        if self._flag("ens?") != enabled:
            raise DeviceError(
                f"The {self._console.name} stays {'disabled' if enabled else 'enabled'}. "
                "Check its key and front panel."
            )

    def _await_blade(self, opened: bool) -> None:
        deadline = time.monotonic() + BLADE_TRAVEL_S
        while True:
            overdue = time.monotonic() > deadline
            if self._flag("closed?") != opened:
                return
            if overdue:
                raise DeviceError(
                    f"The {self._console.name} reports that the blade is still "
                    f"{'closed' if opened else 'open'}. Check the shutter head and its cable."
                )
            time.sleep(0.01)
