"""The light comes on only by permission, and ends off, or else the user is told loudly."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

from instrument.bench.schema import SIMULATED, Bench
from instrument.devices import LightSource, LightState, Passband
from instrument.errors import DeviceError, InstrumentError

STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
OFF_TRIES = 2
# Further Ctrl-Cs wait this long, so that an impatient hand cannot cut the switching off short.
DEAF_AFTER_SIGNAL_S = 0.5
DEAF_WHILE_CLOSING_S = 10.0


def tell(message: str) -> None:
    with suppress(OSError, ValueError):  # the terminal may have gone
        print(message, file=sys.stderr, flush=True)


class GuardedLight:
    """A light source under the bench file's rules."""

    def __init__(self, light: LightSource, bench: Bench) -> None:
        self._light = light
        self._bench = bench
        self._on = False
        self._announced = not needs_permission(bench)
        self.asked_on = False

    def state(self) -> LightState:
        return self._light.state()

    def switch(self, on: bool) -> None:
        if on:
            require_permission(self._bench)
            self.asked_on = True
            if not self._announced:
                # No program can act on being killed, so this is said beforehand.
                tell("Switching the light on. If hsphr is killed outright, the light may stay on.")
                self._announced = True
        was_on, self._on = self._on, False
        self._light.switch(on)
        self._on = on
        if on and not was_on:
            time.sleep(self._bench.light.warm_up_ms / 1000)

    def select(self, passband: Passband | None) -> None:
        self._light.select(passband)

    def close(self) -> None:
        self._light.close()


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
                break
    finally:
        if not confirmed:
            warn_light_may_be_on(f"Switching it off could not be confirmed: {cause}")
    return confirmed


def warn_light_may_be_on(cause: str) -> None:
    rule = "!" * 72
    tell(f"\n{rule}\nWARNING: THE LIGHT MAY BE ON. Switch it off by hand now.\n{cause}\n{rule}")


class StopSignals:
    """Turns each request to stop into an exception, and holds them back while devices close."""

    def __init__(self) -> None:
        self._deaf_until = 0.0
        self._held: int | None = None

    def hold(self) -> None:
        self._deaf_until = time.monotonic() + DEAF_WHILE_CLOSING_S

    @contextmanager
    def installed(self) -> Iterator[None]:
        previous: dict[int, Any] = {}
        if threading.current_thread() is threading.main_thread():
            for number in (getattr(signal, name) for name in STOP_SIGNALS if hasattr(signal, name)):
                # A signal that is ignored, as under nohup, stays ignored.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    previous[number] = signal.signal(number, self._handle)
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)
        if self._held is not None:
            raise _stop_for(self._held)

    def _handle(self, number: int, _: FrameType | None) -> None:
        if time.monotonic() < self._deaf_until:
            self._held = number
            return
        self._deaf_until = time.monotonic() + DEAF_AFTER_SIGNAL_S
        raise _stop_for(number)


def _stop_for(number: int) -> BaseException:
    return KeyboardInterrupt() if number == signal.SIGINT else SystemExit(128 + number)
