"""Thorlabs' text protocol: the device echoes a command, adds any value, and ends with `> `."""

import re
import time
from collections.abc import Collection

from instrument.drivers.serial_line import SerialLine
from instrument.errors import DeviceError

ATTEMPTS = 4


class Console:
    def __init__(self, device: str, port: str, baud: int, timeout_s: float) -> None:
        self._line = SerialLine(device, port, baud)
        self._timeout_s = timeout_s
        self._in_step = False
        self._busy_until = 0.0  # with a slow command, even if Ctrl-C ended the wait for it
        self.name = self._line.name

    def send(self, command: str, extra_s: float = 0) -> str | None:
        """Send once. The text after the echo, or None if no whole reply to it came."""
        if not self._in_step:
            self._resynchronise()
        self._in_step = False
        extra_s = max(extra_s, self._busy_until - time.monotonic())
        self._busy_until = time.monotonic() + extra_s
        self._line.write(f"{command}\r".encode("ascii"))
        for message in self._line.messages(b">", self._timeout_s + extra_s):
            text = message.replace(b"\0", b"").decode("ascii", "replace").strip()
            echo, *value = re.split(r"\s*[\r\n]\s*", text)
            if echo == command:  # anything else is a late reply to an earlier command
                self._in_step, self._busy_until = True, 0
                return " ".join(value)
        return None

    def read_number(self, query: str, allowed: Collection[int]) -> int:
        """A value that two replies agree on, since the line has no checksum."""
        seen: list[str | None] = []
        for _ in range(ATTEMPTS + 1):
            reply = self.send(query)
            if reply and reply.isdecimal() and int(reply) in allowed and reply in seen:
                return int(reply)
            seen.append(reply)
        answers = [reply for reply in seen if reply is not None]
        heard = f"answers {answers[-1]!r}" if answers else "gives no answer"
        raise DeviceError(f"The {self.name} {heard} to `{query}`. Check its cable and power.")

    def identify(self, pattern: str, queries: tuple[str, ...]) -> None:
        """Make sure that this port leads to the right device before anything is set."""
        heard = None
        for query in queries * (ATTEMPTS - 1):
            reply = self.send(query)
            if reply and re.search(pattern, reply, re.IGNORECASE):
                return
            if reply and "error" not in reply.lower():
                heard = reply
        raise DeviceError(
            f"There is no {self.name}: "
            + (f"the device there calls itself {heard!r}. " if heard else "nothing answers. ")
            + "Check `port` (`hsphr devices` lists them), `baud` and the power."
        )

    def close(self) -> None:
        self._line.close()

    def _resynchronise(self) -> None:
        """End any half-sent command, and discard whatever is still on its way."""
        self._line.write(b"\r")
        self._line.drain()
