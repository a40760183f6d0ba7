"""Tells a fault of the light from any other, since only the others may be tried again."""

from collections.abc import Iterator
from contextlib import contextmanager

from instrument.devices import LightSource, LightState, Passband, Setting, settings_of


class WatchedLight:
    """`faulted` once the source has failed, or has been switched by an interlock or a hand."""

    def __init__(self, light: LightSource) -> None:
        self._light = light
        self._asked: bool | None = None
        self.faulted = False

    def state(self) -> LightState:
        with self._watching():
            state = self._light.state()
        if None not in (state.on, self._asked) and state.on != self._asked:
            self.faulted = True
        return state

    def read_settings(self) -> dict[str, Setting]:
        return settings_of(self._light)

    def switch(self, on: bool) -> None:
        self._asked = None
        with self._watching():
            self._light.switch(on)
        self._asked = on

    def select(self, passband: Passband | None) -> None:
        with self._watching():
            self._light.select(passband)

    def close(self) -> None:
        self._light.close()

    @contextmanager
    def _watching(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self.faulted = True
            raise
