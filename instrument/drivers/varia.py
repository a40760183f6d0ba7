"""The NKT VARIA, a tunable band-pass filter on a SuperK's bus."""

import time
from typing import Annotated, Self

from pydantic import Field, model_validator

from instrument.devices import Passband
from instrument.drivers.common import DriverOptions, check_passband
from instrument.drivers.interbus import Interbus
from instrument.errors import DeviceError

MODULE_TYPE, STATUS = 0x61, 0x66  # of every module
VARIA_TYPE = 0x68
UPPER_EDGE, LOWER_EDGE = 0x33, 0x34  # the short-wave pass sets the upper edge
FILTERS_MOVING = 0b111 << 12
START_S = 0.05
TRAVEL_S_PER_NM = 0.013

Nanometres = Annotated[float, Field(ge=300, le=1200)]
Edges = tuple[int, int]  # lower and upper, in tenths of a nanometre


class VariaOptions(DriverOptions):
    whole_nm: tuple[Nanometres, Nanometres]
    centres_nm: tuple[Nanometres, ...] = ()
    width_nm: float = Field(10.0, gt=0, le=500)
    address: int = Field(16, ge=1, le=160)

    @model_validator(mode="after")
    def _edges_in_order(self) -> Self:
        if self.whole_nm[0] >= self.whole_nm[1]:
            raise ValueError("whole_nm must be the lower edge and then the upper edge")
        return self


class Varia:
    def __init__(self, bus: Interbus, options: VariaOptions) -> None:
        self._bus, self._address = bus, options.address
        found = bus.read(options.address, MODULE_TYPE) & 0xFF
        if found != VARIA_TYPE:
            raise DeviceError(
                f"Module {options.address} of the {bus.name} is of type {found:#04x}, not a VARIA. "
                "Set `address` in [light.varia] to 16 plus the number on its address switch."
            )
        self.passbands = tuple(Passband(nm, options.width_nm) for nm in options.centres_nm)
        self._edges: dict[Passband | None, Edges] = {None: _tenths(*options.whole_nm)}
        for band in self.passbands:
            half = band.width_nm / 2
            self._edges[band] = _tenths(band.centre_nm - half, band.centre_nm + half)

    def selected(self) -> Passband | None:
        lower, upper = found = self._read_edges()
        for passband, edges in self._edges.items():
            if edges == found:
                return passband
        return Passband((lower + upper) / 20, (upper - lower) / 10)

    def select(self, passband: Passband | None) -> None:
        check_passband(passband, self.passbands, "VARIA")
        lower, upper = wanted = self._edges[passband]
        before = self._read_edges()
        writes = [(LOWER_EDGE, lower), (UPPER_EDGE, upper)]
        # In this order the edges never cross.
        for register, value in reversed(writes) if upper > before[1] else writes:
            self._bus.write(self._address, register, value, 2)
        self._await_rest(max(abs(lower - before[0]), abs(upper - before[1])) / 10)
        if (found := self._read_edges()) != wanted:
            raise DeviceError(
                f"The VARIA was asked for {lower / 10:g} to {upper / 10:g} nm but is set to "
                f"{found[0] / 10:g} to {found[1] / 10:g} nm. Keep [light.varia] within its range."
            )

    def _read_edges(self) -> Edges:
        return self._bus.read(self._address, LOWER_EDGE), self._bus.read(self._address, UPPER_EDGE)

    def _await_rest(self, travel_nm: float) -> None:
        deadline = time.monotonic() + 3 + 2 * TRAVEL_S_PER_NM * travel_nm
        while time.monotonic() < deadline:
            time.sleep(START_S)
            if not self._bus.read(self._address, STATUS) & FILTERS_MOVING:
                return
        raise DeviceError("The VARIA's filters do not come to rest. Switch the laser off and on.")


def _tenths(lower_nm: float, upper_nm: float) -> Edges:
    return round(lower_nm * 10), round(upper_nm * 10)
