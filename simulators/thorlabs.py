"""The Thorlabs SC10 shutter and FW102C wheel, byte for byte as public drivers describe them."""

import time
from abc import abstractmethod
from collections.abc import Callable

from simulators.faults import Faults
from simulators.serial_device import SerialDevice

UNKNOWN, INVALID = "Command error CMD_NOT_DEFINED", "Command error CMD_ARG_INVALID"


class _Console(SerialDevice):
    TERMINATOR = b"\r"

    def __init__(self, faults: Faults | None) -> None:
        super().__init__(faults)
        self._fresh = True

    @abstractmethod
    def _obey(self, command: str) -> str | int | None: ...

    def answer(self, message: bytes) -> bytes:
        if self._fresh:  # the first command after power-up meets noise in the device's buffer
            self._fresh = False
            return b"\0\0" + message + f"\r{UNKNOWN}\n\r> ".encode()
        value = self._obey(message.decode("ascii", "replace"))
        return message + (b"\r> " if value is None else f"\r{value}\r> ".encode())


class Sc10(_Console):
    """Set `interlock_tripped`, `jammed` (the blade stays put), `mode` or `enabled` at will."""

    def __init__(
        self,
        *,
        faults: Faults | None = None,
        on_change: Callable[[bool], None] | None = None,
        identity_query: str = "id?",
    ) -> None:
        super().__init__(faults)
        self.enabled = self.interlock_tripped = self.jammed = False
        self.mode = 1
        self._open = False
        self._on_change = on_change
        self._identity_query = identity_query

    @property
    def emitting(self) -> bool:
        with self._lock:
            return self._move_blade()

    def _move_blade(self) -> bool:
        opened = self.enabled and self.mode == 1 and not self.interlock_tripped
        if opened != self._open and not self.jammed:
            self._open = opened
            if self._on_change:
                self._on_change(opened)
        return self._open

    def _obey(self, command: str) -> str | int | None:
        if command == "ens":
            self.enabled = not self.enabled
        elif command in [f"mode={mode}" for mode in range(1, 6)]:
            self.mode = int(command[-1])
        else:
            replies: dict[str, str | int] = {
                self._identity_query: "THORLABS SC10 VERSION 1.07",
                "ens?": int(self.enabled),
                "closed?": int(not self._move_blade()),
                "interlock?": int(self.interlock_tripped),
                "mode?": self.mode,
            }
            return replies.get(command, UNKNOWN)
        self._move_blade()
        return None


class Fw102c(_Console):
    """`passed` lists each slot that came into the beam. Set `position` to turn it by hand."""

    def __init__(self, *, faults: Faults | None = None, slots: int = 6, slot_s: float = 0) -> None:
        super().__init__(faults)
        self.position = 1
        self.sensors_lit = True
        self.jammed = False
        self.passed: list[int] = []
        self._slots, self._slot_s = slots, slot_s

    def _obey(self, command: str) -> str | int | None:
        name, _, argument = command.partition("=")
        if name == "pos":
            if not argument.isdecimal() or not 1 <= int(argument) <= self._slots:
                return INVALID
            self._turn_to(int(argument))
        elif command in ("sensors=0", "sensors=1"):
            self.sensors_lit = argument == "1"
        else:
            replies: dict[str, str | int] = {
                "*idn?": "THORLABS FW102C/FW212C Filter Wheel version 1.04",
                "pos?": self.position,
                "pcount?": self._slots,
                "speed?": 1,
            }
            return replies.get(command, UNKNOWN)
        return None

    def _turn_to(self, slot: int) -> None:
        """By the shorter way, which may lead from the last slot to the first."""
        step = 1 if (slot - self.position) % self._slots <= self._slots // 2 else -1
        while self.position != slot and not self.jammed:
            time.sleep(self._slot_s)
            self.position = (self.position - 1 + step) % self._slots + 1
            self.passed.append(self.position)
