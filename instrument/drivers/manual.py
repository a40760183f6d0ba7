"""A source that the operator switches, and whose filters the operator changes."""

from pydantic import Field

from instrument.asking import operator_confirms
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
        if not operator_confirms(request, word, self._timeout_s):
            raise DeviceError(
                f'Nobody confirmed "{request}". A manual source needs an operator at the '
                "terminal; for unattended runs, fit a shutter."
            )


def _word(on: bool) -> str:
    return "on" if on else "off"
