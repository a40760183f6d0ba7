"""The Thorlabs FW102C and FW212C filter wheels, alone or together with a shutter or laser."""

import threading
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from instrument.devices import LightSource, LightState, Passband
from instrument.drivers.common import DriverOptions, Filter, check_passband
from instrument.drivers.manual import ManualSource
from instrument.drivers.sc10 import Sc10Shutter
from instrument.drivers.superk import SuperkLaser
from instrument.drivers.thorlabs import ATTEMPTS, Console
from instrument.errors import DeviceError

MODEL = "Thorlabs FW102C"
# Twice what the slow speed takes, in units of `timeout_s`.
TIMEOUTS_PER_SLOT = 4

Slot = Annotated[int, Field(ge=1, le=12)]


class WheelFilter(Filter):
    slot: Slot


class _Shutter(Sc10Shutter.Options):
    driver: Literal["sc10"]


class _Laser(SuperkLaser.Options):
    driver: Literal["superk"]


class _Manual(ManualSource.Options):
    driver: Literal["manual"]


class Fw102cWheel:
    class Options(DriverOptions):
        port: str
        open_slot: Slot
        blank_slot: Slot | None = None
        filters: tuple[WheelFilter, ...] = ()
        source: Annotated[_Shutter | _Laser | _Manual, Field(discriminator="driver")] | None = None
        baud: Literal[9600, 115200] = 115200
        timeout_s: float = Field(1.0, gt=0, le=60)

        @property
        def slots(self) -> list[int]:
            named = [self.open_slot, self.blank_slot, *(entry.slot for entry in self.filters)]
            return [slot for slot in named if slot is not None]

        @field_validator("source", mode="before")
        @classmethod
        def _names_have_no_case(cls, source: Any) -> Any:
            if isinstance(source, dict) and isinstance(source.get("driver"), str):
                return source | {"driver": source["driver"].lower()}
            return source

        @model_validator(mode="after")
        def _is_consistent(self) -> Self:
            if (self.blank_slot is None) == (self.source is None):
                raise ValueError(
                    "give one way to stop the light: either blank_slot, a slot with an opaque "
                    "disc, or a [light.source] table for a shutter, a laser or a manual source"
                )
            if len(set(self.slots)) < len(self.slots):
                raise ValueError("a slot is named twice among open_slot, blank_slot and filters")
            if len({entry.passband for entry in self.filters}) < len(self.filters):
                raise ValueError("two filters have the same centre_nm and width_nm")
            if isinstance(self.source, _Manual) and self.source.filters:
                raise ValueError("list the filters under [light], not under [light.source]")
            return self

    def __init__(self, options: Options) -> None:
        self._blank_slot = options.blank_slot
        self._slot_s = TIMEOUTS_PER_SLOT * options.timeout_s
        self._passbands = tuple(entry.passband for entry in options.filters)
        self._slots: dict[Passband | None, int] = {None: options.open_slot}
        self._slots |= {entry.passband: entry.slot for entry in options.filters}
        self._wanted: Passband | None = None
        self._following = False  # the wheel moves only for light that has been asked for
        self._source: LightSource | None = None
        self._lock = threading.RLock()
        self._console = Console("FW102C wheel", options.port, options.baud, options.timeout_s)
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            self._console.identify("FW[12][01]2C", ("*idn?",))
            self._count = self._count_slots(max(options.slots))
            self._darken_sensors()
            if options.source:
                self._source = _open_source(options.source)
            if options.blank_slot:
                self._move(options.blank_slot)
            on_failure.pop_all()

    def state(self) -> LightState:
        with self._lock:
            slot = self._position() if self._following or self._blank_slot else None
        in_use = slot not in (None, self._blank_slot)
        selected = self._passband_in(slot) if slot and in_use else self._wanted
        if self._source is None:
            return LightState(MODEL, in_use, self._passbands, selected)
        source = self._source.state()
        model = f"{source.model} and {MODEL}"
        return replace(source, model=model, passbands=self._passbands, selected=selected)

    def switch(self, on: bool) -> None:
        with self._lock:
            self._following = on
            if on:
                self._move(self._slots[self._wanted])
            elif self._blank_slot:
                self._move(self._blank_slot)
            # Switching a source off never involves the wheel, which may be what has failed.
            if self._source:
                self._source.switch(on)

    def select(self, passband: Passband | None) -> None:
        check_passband(passband, self._passbands, MODEL)
        with self._lock:
            if self._following:
                self._move(self._slots[passband])
            self._wanted = passband

    def close(self) -> None:
        self._console.close()
        if self._source:
            self._source.close()

    def _count_slots(self, highest: int) -> int:
        count = self._console.read_number("pcount?", (6, 12))
        if highest > count:
            raise DeviceError(
                f"The {self._console.name} has {count} slots, but the bench file names slot "
                f"{highest}. Slots count from 1."
            )
        return count

    def _darken_sensors(self) -> None:
        """The position sensors shine into the beam unless they are off while the wheel rests."""
        for _ in range(ATTEMPTS):
            if self._console.send("sensors=0") is not None:
                return

    def _position(self) -> int:
        return self._console.read_number("pos?", range(1, self._count + 1))

    def _passband_in(self, slot: int) -> Passband | None:
        for passband, its_slot in self._slots.items():
            if its_slot == slot:
                return passband
        raise DeviceError(
            f"The {self._console.name} is at slot {slot}, which the bench file does not describe. "
            "Leave its buttons alone while hsphr runs."
        )

    def _move(self, slot: int) -> None:
        # Under half a turn at a time, or it takes the short way, past the ends, where a slot
        # that the beam must not cross can be kept.
        stride = self._count // 2 - 1
        failures, position = 0, self._position()
        while position != slot:
            step = max(-stride, min(stride, slot - position))
            # The prompt comes when the wheel has stopped.
            self._console.send(f"pos={position + step}", extra_s=abs(step) * self._slot_s)
            expected, position = position + step, self._position()
            failures += position != expected
            if failures == ATTEMPTS:
                raise DeviceError(
                    f"The {self._console.name} stays at slot {position} instead of going to slot "
                    f"{slot}. Check that nothing blocks it."
                )


def _open_source(options: _Shutter | _Laser | _Manual) -> LightSource:
    if isinstance(options, _Shutter):
        return Sc10Shutter(options)
    if isinstance(options, _Laser):
        return SuperkLaser(options)
    return ManualSource(options)
