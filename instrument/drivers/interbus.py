"""NKT's Interbus protocol: telegrams, and reading and writing registers with them."""

import binascii
import itertools
import re
import threading
import time
from enum import IntEnum
from typing import NamedTuple

from instrument.drivers.serial_line import SerialLine
from instrument.errors import DeviceError

START, END = b"\x0d", b"\x0a"
HOST_ADDRESSES = range(0xA2, 0x100)
ATTEMPTS = 5
BUSY_PAUSE_S = 0.02


class Kind(IntEnum):
    REFUSED = 0
    CRC_ERROR = 1
    BUSY = 2
    ACKNOWLEDGED = 3
    READ = 4
    WRITE = 5
    VALUE = 8


class Telegram(NamedTuple):
    destination: int
    source: int
    kind: int
    register: int
    data: bytes = b""


def encode(telegram: Telegram) -> bytes:
    message = bytes(telegram[:4]) + telegram.data
    message += binascii.crc_hqx(message, 0).to_bytes(2, "big")
    escaped = re.sub(rb"[\x0a\x0d\x5e]", lambda byte: bytes([0x5E, byte[0][0] + 0x40]), message)
    return START + escaped + END


def decode(received: bytes) -> Telegram | None:
    """The telegram after the last start byte; None if it is damaged."""
    escaped = received.removesuffix(END).rpartition(START)[2]
    message = re.sub(rb"\x5e([\x4a\x4d\x9e])", lambda pair: bytes([pair[1][0] - 0x40]), escaped)
    if len(message) < 6 or binascii.crc_hqx(message, 0) != 0:
        return None
    return Telegram(message[0], message[1], message[2], message[3], message[4:-2])


class Interbus:
    def __init__(self, device: str, port: str, timeout_s: float) -> None:
        self._line = SerialLine(device, port, 115200)
        self._timeout_s = timeout_s
        self._lock = threading.RLock()
        # A reply goes to the address that asked, so changing it exposes late replies.
        self._hosts = itertools.cycle(HOST_ADDRESSES)
        self.name = self._line.name

    def read(self, module: int, register: int) -> int:
        """An unsigned register, whatever its width: the widths differ between firmwares."""
        return int.from_bytes(self._request(module, Kind.READ, register, b""), "little")

    def write(self, module: int, register: int, value: int, size: int) -> None:
        self._request(module, Kind.WRITE, register, value.to_bytes(size, "little"))

    def close(self) -> None:
        with self._lock:
            self._line.close()

    def _request(self, module: int, kind: Kind, register: int, data: bytes) -> bytes:
        for _ in range(ATTEMPTS):
            with self._lock:
                reply = self._exchange(Telegram(module, next(self._hosts), kind, register, data))
            if reply is None:
                continue
            if reply.kind == Kind.REFUSED:
                raise DeviceError(
                    f"Module {module} of the {self.name} refuses to {kind.name.lower()} register "
                    f"{register:#04x}. Check the [light] settings against the laser's limits."
                )
            if kind == Kind.WRITE and reply.kind == Kind.ACKNOWLEDGED:
                return b""
            if reply.kind == Kind.VALUE and reply.register == register and reply.data:
                return reply.data
            time.sleep(BUSY_PAUSE_S)
        raise DeviceError(
            f"Module {module} of the {self.name} gives no usable answer. Check the cable, the "
            "power, `port` and `address`, and close NKT CONTROL."
        )

    def _exchange(self, request: Telegram) -> Telegram | None:
        self._line.write(encode(request))
        for message in self._line.messages(END, self._timeout_s):
            reply = decode(message)
            if reply and (reply.destination, reply.source) == (request.source, request.destination):
                return reply
        return None
