"""The light comes on only by permission, and ends off, or else the user is told loudly."""

import sys
from collections.abc import Callable
from contextlib import suppress

from instrument.bench.schema import SIMULATED, Bench
from instrument.devices import LightSource, LightState, Passband, Setting, settings_of
from instrument.errors import DeviceError, InstrumentError
from instrument.observing import observer
from instrument.stopping import stop_if_asked, wait_unless_stopped

OFF_TRIES = 2


def tell(message: str) -> None:
    _print(message)
    if someone := observer():
        someone.hear(message)


def _print(message: str) -> None:
    with suppress(OSError, ValueError):  # the terminal may have gone
        print(message, file=sys.stderr, flush=True)


class GuardedLight:
    """A light source under the bench file's rules. `emergency` gives a cause once there is one."""

    def __init__(
        self, light: LightSource, bench: Bench, emergency: Callable[[], str | None]
    ) -> None:
        self._light = light
        self._emergency = emergency
        self._bench = bench
        self._on = False
        self._announced = not needs_permission(bench)
        self.asked_on = False

    def state(self) -> LightState:
        self._refuse_in_emergency()
        return self._light.state()

    def read_settings(self) -> dict[str, Setting]:
        return settings_of(self._light)

    def switch(self, on: bool) -> None:
        if on:
            stop_if_asked()
            self._refuse_in_emergency()
            require_permission(self._bench)
            self.asked_on = True
            if not self._announced:
                # No program can act on being killed, so this is said beforehand.
                tell("Switching the light on. If hsphr is killed outright, the light may stay on.")
                self._announced = True
        was_on, self._on = self._on, False
        if on != was_on:
            _show_light(None)
        self._light.switch(on)
        self._on = on
        _show_light(on)
        if on and not was_on:
            wait_unless_stopped(self._bench.light.warm_up_ms / 1000)

    def select(self, passband: Passband | None) -> None:
        self._light.select(passband)

    def close(self) -> None:
        self._light.close()

    def _refuse_in_emergency(self) -> None:
        if cause := self._emergency():
            raise DeviceError(f"{cause}, so the work was stopped.")


def needs_permission(bench: Bench) -> bool:
    return bench.light.driver not in (SIMULATED, "manual")


def require_permission(bench: Bench) -> None:
    if needs_permission(bench) and not bench.light.allow_emission:
        raise InstrumentError(
            f"{bench.path} does not allow hsphr to start emission. Once the beam path is safe, "
            "set allow_emission = true under [light]."
        )


def switch_off(light: LightSource) -> bool:
    """True if the light reads back as off. Otherwise the user has been warned."""
    cause = "it was interrupted"
    confirmed = False
    try:
        for _ in range(OFF_TRIES):
            try:
                light.switch(False)
                if light.state().on:
                    raise DeviceError("it still reads back as on")
            except Exception as error:
                cause = str(error) or repr(error)
            else:
                confirmed = True
                _show_light(False)
                break
    finally:
        if not confirmed:
            warn_light_may_be_on(f"Switching it off could not be confirmed: {cause}")
    return confirmed


def warn_light_may_be_on(cause: str) -> None:
    rule = "!" * 72
    _print(f"\n{rule}\nWARNING: THE LIGHT MAY BE ON. Switch it off by hand now.\n{cause}\n{rule}")
    if someone := observer():
        someone.see_alarm(cause)


def _show_light(on: bool | None) -> None:
    if someone := observer():
        someone.see_light(on)
