"""A shutter of Micro-Manager's, which is also how it switches lamps and lasers, and any wheel."""

import time
from typing import Self

from pydantic import Field, model_validator

from instrument.devices import LightState, Passband, Setting
from instrument.drivers.common import Filter, check_passband
from instrument.drivers.micro_manager.core import CoreLink, CoreOptions
from instrument.errors import DeviceError
from instrument.stopping import wait_unless_stopped

# Some adapters say that they are no longer busy before their state has followed.
FOLLOWING_S = 1.0
# For a device that cannot tell when it has arrived: a Thorlabs FW102C at its slow speed, and
# several times what the blade of a beam shutter takes.
SLOT_MS, BLADE_S = 2000.0, 0.1


class LabelledFilter(Filter):
    position: str


class MicroManagerLight:
    class Options(CoreOptions):
        shutter: str | None = None
        wheel: str | None = None
        open_position: str | None = None
        filters: tuple[LabelledFilter, ...] = ()
        slot_ms: float | None = Field(None, ge=0, le=60_000)

        @model_validator(mode="after")
        def _is_consistent(self) -> Self:
            if (self.wheel or self.filters) and self.open_position is None:
                raise ValueError("a wheel needs open_position, which passes the whole spectrum")
            if len({entry.passband for entry in self.filters}) < len(self.filters):
                raise ValueError("two filters have the same centre_nm and width_nm")
            return self

    def __init__(self, options: Options) -> None:
        self._core = core = CoreLink(options)
        self._passbands = tuple(entry.passband for entry in options.filters)
        self._wheel = ""
        self._on: bool | None = None
        self._position: int | None = None  # an adapter's word on these may at first be a guess
        with core.closed_on_failure():
            default = core.getShutterDevice()
            self._shutter = core.choose("Shutter", "shutter", options.shutter, default)
            self._model = f"{self._shutter} (Micro-Manager)"
            self._blade_s = BLADE_S if self._never_waits(self._shutter) else 0.0
            core.keep_shut(self._shutter)
            self.switch(False)  # the configuration may have opened it, and the wheel is to turn
            if options.open_position is not None:
                self._wheel = core.choose("State", "wheel", options.wheel)
                self._positions = self._find_positions(options)
                usual_ms = SLOT_MS if self._never_waits(self._wheel) else 0.0
                self._slot_ms = usual_ms if options.slot_ms is None else options.slot_ms
                self.select(None)

    def state(self) -> LightState:
        on = bool(self._core.getShutterOpen(self._shutter))
        return LightState(self._model, on, self._passbands, self._selected())

    def read_settings(self) -> dict[str, Setting]:
        return {
            f"{label}: {name}": value
            for label in filter(None, (self._shutter, self._wheel))
            for name, value in self._core.properties_of(label).items()
        }

    def switch(self, on: bool) -> None:
        was_on, self._on = self._on, None
        self._core.setShutterOpen(self._shutter, on)
        self._core.waitForDevice(self._shutter)
        if on != was_on:
            time.sleep(self._blade_s)
        deadline = time.monotonic() + FOLLOWING_S
        while True:
            overdue = time.monotonic() > deadline
            if bool(self._core.getShutterOpen(self._shutter)) == on:
                self._on = on
                return
            if overdue:
                raise DeviceError(
                    f'The shutter "{self._shutter}" still reads as {"closed" if on else "open"}. '
                    "Check its cable, its interlock, and that it works in Micro-Manager."
                )
            time.sleep(0.02)

    def select(self, passband: Passband | None) -> None:
        check_passband(passband, self._passbands, self._model)
        if not self._wheel:
            return
        start, target, self._position = self._position, self._positions[passband], None
        self._core.setState(self._wheel, target)
        self._core.waitForDevice(self._wheel)
        wait_unless_stopped(self._slots_between(start, target) * self._slot_ms / 1000)
        if (found := self._core.getState(self._wheel)) != target:
            raise DeviceError(
                f'The wheel "{self._wheel}" stays at position {found} instead of going to '
                f"{target}. Check that nothing blocks it."
            )
        self._position = target

    def close(self) -> None:
        self._core.close()

    def _never_waits(self, label: str) -> bool:
        """An adapter that cannot ask its device is busy for the configuration's Delay, if any."""
        return self._core.usesDeviceDelay(label) and not self._core.getDeviceDelayMs(label)

    def _slots_between(self, start: int | None, target: int) -> int:
        """The short way round, which from an unknown place is half a turn at most."""
        count = self._core.getNumberOfStates(self._wheel)
        if start is None:
            return count // 2
        return min((target - start) % count, (start - target) % count)

    def _find_positions(self, options: Options) -> dict[Passband | None, int]:
        """Each is named by its label, or by its number from 0."""
        labels = list(self._core.getStateLabels(self._wheel))
        numbers = {str(number): number for number in range(len(labels))}
        numbers |= {label: number for number, label in enumerate(labels)}
        named = {None: options.open_position} | {f.passband: f.position for f in options.filters}
        for name in named.values():
            if name not in numbers:
                raise DeviceError(
                    f'The wheel "{self._wheel}" has no position "{name}". Name one of: '
                    f"{', '.join(labels)}."
                )
        positions = {passband: numbers[str(name)] for passband, name in named.items()}
        if len(set(positions.values())) < len(positions):
            raise DeviceError("A position is named twice among open_position and filters.")
        return positions

    def _selected(self) -> Passband | None:
        if not self._wheel:
            return None
        found = self._core.getState(self._wheel)
        for passband, position in self._positions.items():
            if position == found:
                return passband
        raise DeviceError(
            f'The wheel "{self._wheel}" is at position {found}, which the bench file does not '
            "describe. Leave its buttons alone while hsphr runs."
        )
