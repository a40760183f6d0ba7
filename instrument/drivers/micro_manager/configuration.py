"""A lab's configuration file, made fit for the core to load. The file itself is never changed."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from instrument.formats.atomic import scratch_folder
from instrument.formats.text_files import read_text, text_of
from instrument.win32.narrow_paths import narrow_scratch_place

SYSTEM, SHUTDOWN = "System", "Shutdown"
# The core applies the preset "Startup" while it loads. If that fails half-way, it unloads every
# device as it then is, a laser too. Under another name the preset is ours to apply, and to undo.
STARTUP = "Startup (deferred)"
# Merely starting one of these takes its display off the desktop, and leaves it so.
DISPLAY_ADAPTERS = (b"GenericSLM",)
# For each command, the field that names its device.
DEVICE_FIELD = {b"Device": 1, b"Property": 1, b"Delay": 1, b"ConfigPixelSize": 2, b"ConfigGroup": 3}
METHODS = {"Device": "loadDevice", "Property": "setProperty"}
BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)

Command = list[bytes]


class Configuration:
    def __init__(self, path: Path) -> None:
        text, data = read_text(path), path.read_bytes()
        if data.startswith(BYTE_ORDER_MARKS):  # Notepad's, which the core takes for a command
            data = text.encode()
        commands = _with_names_in_utf8([line.split(b",") for line in data.splitlines()], path)
        for command in commands:
            if command[:3] == [b"ConfigGroup", SYSTEM.encode(), b"Startup"]:
                command[2] = STARTUP.encode()
        devices = (command for command in commands if command[0] == b"Device" and command[2:])
        self._displays = {label for _, label, adapter, *_ in devices if adapter in DISPLAY_ADAPTERS}
        self._commands = commands

    @contextmanager
    def without_displays(self) -> Iterator[Path]:
        """A copy whose lines have the same numbers, at a path that the core can open."""
        lines = (
            b"#" * (_device_of(command) in self._displays) + b",".join(command) + b"\n"
            for command in self._commands
        )
        with scratch_folder(narrow_scratch_place()) as folder:
            (folder / "lab.cfg").write_bytes(b"".join(lines))
            yield folder / "lab.cfg"

    def display_calls(self) -> dict[str, list[list[str]]]:
        """For each display's label, the core's methods that start it, with their arguments."""
        calls: dict[str, list[list[str]]] = {label.decode(): [] for label in self._displays}
        for command in self._commands:
            verb, *arguments = (field.decode(errors="replace") for field in command)
            if [verb, *arguments] == ["Property", "Core", "Initialize", "1"]:
                for label, own in calls.items():
                    own.append(["initializeDevice", label])
            elif (device := _device_of(command)) in self._displays and verb in METHODS:
                calls[device.decode()].append([METHODS[verb], *arguments])
        return calls


def _device_of(command: Command) -> bytes:
    field = DEVICE_FIELD.get(command[0], len(command))
    match command[field:]:
        case [b"Core", b"SLM", label] | [label, *_]:
            return label
    return b""


def _with_names_in_utf8(commands: list[Command], path: Path) -> list[Command]:
    """Python speaks UTF-8 to the core, and the file may be in a Windows code page.

    Only the names that the lab gave are changed. An adapter's own words must keep their bytes.
    """
    names = {command[1] for command in commands if command[0] == b"Device" and command[1:]}
    names |= {command[3] for command in commands if command[0] == b"Label" and command[3:]}
    in_utf8 = {name: text_of(name, path).encode() for name in names if not name.isascii()}
    return [[in_utf8.get(field, field) for field in command] for command in commands]
