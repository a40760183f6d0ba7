"""A source that the operator switches, and whose filters the operator changes."""

import select
import sys
import time

from pydantic import Field

from instrument.devices import LightState, Passband
from instrument.drivers.common import DriverOptions, Filter, check_passband
from instrument.errors import DeviceError

MODEL = "manual source"


class ManualSource:
    class Options(DriverOptions):
        filters: tuple[Filter, ...] = ()
        timeout_s: float = Field(600.0, gt=0, le=86_400)

    def __init__(self, options: Options) -> None:
        self._timeout_s = options.timeout_s
        self._passbands = tuple(entry.passband for entry in options.filters)
        self._on: bool | None = None
        self._selected: Passband | None = None

    def state(self) -> LightState:
        return LightState(MODEL, self._on, self._passbands, self._selected)

    def switch(self, on: bool) -> None:
        if on != self._on:
            self._on = None  # an unanswered request may have been carried out all the same
            self._ask("Switch the light on" if on else "Switch off or block the light", _word(on))
            self._on = on

    def select(self, passband: Passband | None) -> None:
        check_passband(passband, self._passbands, MODEL)
        if passband == self._selected:
            return
        if passband is None:
            self._ask("Take the filter out of the beam", "done")
        else:
            self._ask(f"Put only the {passband.centre_nm:g} nm filter in the beam", "done")
        self._selected = passband

    def close(self) -> None:
        """Nothing is held open."""

    def _ask(self, request: str, word: str) -> None:
        """A word is asked for, since a stray Enter from minutes ago would confirm anything."""
        deadline = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline:
            print(f'{request}, then type "{word}" and press Enter.', file=sys.stderr, flush=True)
            answer = _read_line(deadline)
            if answer is None:
                break
            if answer.strip().strip("\"'").lower() == word:
                return
        raise DeviceError(
            f'Nobody confirmed "{request}". A manual source needs an operator at the terminal; '
            "for unattended runs, fit a shutter."
        )


def _word(on: bool) -> str:
    return "on" if on else "off"


def _read_line(deadline: float) -> str | None:
    try:
        if sys.stdin is None or (sys.stdin.isatty() and not _await_typing(deadline)):
            return None
        return input()
    except UnicodeDecodeError:
        return ""
    except (EOFError, OSError, ValueError):
        return None


def _await_typing(deadline: float) -> bool:
    if sys.platform == "win32":
        import msvcrt

        while not msvcrt.kbhit() and time.monotonic() < deadline:
            time.sleep(0.05)
        return msvcrt.kbhit()
    return bool(select.select([sys.stdin], [], [], max(deadline - time.monotonic(), 0))[0])
