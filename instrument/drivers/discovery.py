"""What is connected, in the words of a bench file. No camera or port is opened."""

import json
from pathlib import Path

from instrument.drivers.genicam.producers import find_producers, list_cameras
from instrument.drivers.monitor_slm import list_monitors
from instrument.errors import DeviceError


def describe_devices(cti: Path | None) -> str:
    """What cannot be listed is explained in its place; only a named producer must work."""
    sections = {"Cameras": _cameras(cti), "Monitors": _monitors(), "Serial ports": _ports()}
    return "\n".join(
        "\n  ".join([title, *map(_printable, lines or ["none"])])
        for title, lines in sections.items()
    )


def _cameras(cti: Path | None) -> list[str]:
    try:
        return [line for file in find_producers(cti) for line in _cameras_of(file, cti is not None)]
    except DeviceError as error:
        if cti is not None:
            raise
        return [f"none. {error}"]


def _cameras_of(producer: Path, must_work: bool) -> list[str]:
    try:
        cameras = list_cameras(producer)
    except DeviceError as error:
        if must_work:
            raise
        return [str(error)]
    lines = [f"  serial = {_toml(one.serial)}  # {one.vendor} {one.model}" for one in cameras]
    return [f"cti = {_toml(producer.as_posix())}", *(lines or ["  none"])]


def _monitors() -> list[str]:
    try:
        sizes = list_monitors()
    except DeviceError as error:
        return [f"none. {error}"]
    return [f"monitor = {n}  # {width} x {height}" for n, (width, height) in enumerate(sizes)]


def _ports() -> list[str]:
    try:
        from serial.tools import list_ports

        ports = sorted(list_ports.comports())
    except (AttributeError, ImportError, OSError) as error:  # a system that pyserial cannot ask
        return [f"none. The system does not list them ({error})."]
    lines = []
    for port in ports:
        known = (port.manufacturer, port.description, port.serial_number)
        about = ", ".join(text for text in known if text and text != "n/a")
        lines.append(f"port = {_toml(port.device)}" + (f"  # {about}" if about else ""))
    return lines


def _toml(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _printable(line: str) -> str:
    """Devices name themselves, and a terminal would obey control characters."""
    return "".join(character if character.isprintable() else " " for character in line)
