"""One Micro-Manager core for each configuration file, shared by the devices that it holds."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from instrument.devices import Setting
from instrument.drivers.common import DriverOptions
from instrument.drivers.micro_manager.configuration import SHUTDOWN, STARTUP, SYSTEM, Configuration
from instrument.errors import DeviceError
from instrument.formats.text_files import text_of
from instrument.safety import warn_light_may_be_on
from instrument.transcript import brief, note
from instrument.win32.narrow_paths import opens_narrowly


@dataclass
class _Shared:
    """What the devices of one configuration have in common, beside its core."""

    configuration: Configuration
    users: int = 0
    shutters: set[str] = field(default_factory=set)


# Loading a configuration takes hold of all its hardware, so it can be done only once.
_cores: dict[Path, Any] = {}
_shared: dict[Path, _Shared] = {}
_lock = threading.RLock()


class CoreOptions(DriverOptions):
    # Given in one table, these hold for the others that have this driver.
    SHARED: ClassVar = ("config", "adapters")

    config: Path
    adapters: Path | None = None


class CoreLink:
    """Each method of the core is an attribute, and fails with a `DeviceError`."""

    def __init__(self, options: CoreOptions) -> None:
        self._config = options.config.resolve()
        with _lock:
            if self._config not in _cores:
                _cores[self._config], configuration = _load(self._config, options.adapters)
                _shared[self._config] = _Shared(configuration)
            self._core, self._shared = _cores[self._config], _shared[self._config]
            self._shared.users += 1

    def __getattr__(self, method: str) -> Any:
        def call(*arguments: Any) -> Any:
            if (core := self._core) is None:
                raise DeviceError(
                    "This Micro-Manager device has been closed. Open the bench again."
                )
            asked = f"{method}({', '.join(map(brief, arguments))})"
            try:
                result = getattr(core, method)(*arguments)
            except Exception as error:  # the core's errors come as several of Python's own
                note("Micro-Manager", asked, "failed:", error)
                raise DeviceError(
                    f"Micro-Manager's {asked} failed ({_one_line(error)}). Check the device's "
                    "cable and power, and that it works in Micro-Manager."
                ) from error
            note("Micro-Manager", asked, "gave", brief(result))
            return _legible(result, self._config)

        return call

    def choose(self, kind: str, key: str, label: str | None, default: str = "") -> str:
        """The device of that kind with that label, or the core's default, or the only one."""
        from pymmcore_plus import DeviceType

        labels = list(self.getLoadedDevicesOfType(DeviceType[kind]))
        chosen = label or default or (labels[0] if len(labels) == 1 else "")
        if chosen in labels:
            return chosen
        name = self._config.name
        if not labels:
            raise DeviceError(f"{name} has no {kind} device. Add one in Micro-Manager.")
        problem = f'has no {kind} device "{label}"' if label else f"has several {kind} devices"
        offered = ", ".join(f'"{each}"' for each in labels)
        raise DeviceError(f"{name} {problem}. Set `{key}` to one of: {offered}.")

    def properties_of(self, label: str) -> dict[str, Setting]:
        values: dict[str, Setting] = {}
        for name in self.getDevicePropertyNames(label):
            with suppress(DeviceError):
                values[name] = self.getProperty(label, name)
        return values

    def set_property(self, label: str, name: str, value: Setting) -> None:
        if name not in (names := self.getDevicePropertyNames(label)):
            raise DeviceError(f'"{label}" has no property {name}. It has: {", ".join(names)}.')
        text = str(int(value) if isinstance(value, bool) else value)
        allowed = self.getAllowedPropertyValues(label, name)
        if allowed and text not in allowed:
            raise DeviceError(f'"{label}" refuses {name} = {text}. It offers {", ".join(allowed)}.')
        self.setProperty(label, name, text)
        self.waitForDevice(label)
        if not _same(found := self.getProperty(label, name), text):
            raise DeviceError(
                f'{name} of "{label}" was set to {text} but reads {found}. Try that value in '
                "Micro-Manager."
            )

    def start_displays(self, label: str | None) -> None:
        """Of the SLMs that were left out in loading, the one with that label, or else all."""
        running = self.getLoadedDevices()
        for display, calls in self._shared.configuration.display_calls().items():
            if display not in running and label in (None, display):
                for method, *arguments in calls:
                    getattr(self, method)(*arguments)

    def keep_shut(self, shutter: str) -> None:
        """Even if the lab's Shutdown preset opens it."""
        self._shared.shutters.add(shutter)

    def close(self) -> None:
        with _lock:
            core, self._core = self._core, None
            if core is not None:
                self._shared.users -= 1
                if not self._shared.users:
                    del _cores[self._config], _shared[self._config]
                    _shut_down(core, self._config, self._shared.shutters)

    @contextmanager
    def closed_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise


def _load(config: Path, adapters: Path | None) -> tuple[Any, Configuration]:
    level = logging.root.level
    try:
        from pymmcore import CMMCore
        from pymmcore_plus import CMMCorePlus, find_micromanager
    except ImportError as error:
        raise DeviceError(
            f"pymmcore-plus cannot be imported ({error}). Install it: pip install pymmcore-plus"
        ) from error
    logging.root.setLevel(level)  # its import sets the whole program's logging to DEBUG
    if not config.is_file():
        raise DeviceError(f"There is no file {config}. Set `config` to Micro-Manager's .cfg file.")
    folder = str(adapters) if adapters else find_micromanager()
    if not folder or not Path(folder).is_dir():
        problem = f"There is no folder {folder}" if folder else "No Micro-Manager was found"
        raise DeviceError(f"{problem}. Set `adapters` to the folder that Micro-Manager is in.")
    configuration = Configuration(config)
    _drop_unopenable_log()
    core = CMMCorePlus(mm_path=folder)
    # No events are wanted, and one that reaches Python from the core's thread at exit aborts it.
    CMMCore.registerCallback(core, None)
    note("Micro-Manager", "load", config, "with", folder, core.getAPIVersionInfo())
    try:
        with configuration.without_displays() as copy:
            core.loadSystemConfiguration(copy)
        _apply_preset(core, STARTUP)
        # Otherwise every frame would open the shutter: darks too, and without permission.
        core.setAutoShutter(False)
    except BaseException as error:
        with suppress(Exception):
            _shut_down(core, config, set())
        if not isinstance(error, Exception):
            raise
        raise DeviceError(
            f"Micro-Manager cannot load {config} ({_one_line(error)}). Close Micro-Manager itself, "
            f"switch on every device in the file, and check that the adapters in {folder} are of "
            f'the version that pymmcore needs: "{core.getAPIVersionInfo()}".'
        ) from error
    return core, configuration


def _drop_unopenable_log() -> None:
    """pymmcore-plus hands the core a log in the user's folder, and fails if that does not open."""
    logger = logging.getLogger("pymmcore-plus")
    for handler in list(logger.handlers):
        if isinstance(handler, logging.FileHandler) and not opens_narrowly(handler.baseFilename):
            logger.removeHandler(handler)
            handler.close()


def _apply_preset(core: Any, preset: str) -> None:
    if core.isConfigDefined(SYSTEM, preset):
        note("Micro-Manager", "apply the preset", preset)
        core.setConfig(SYSTEM, preset)
        core.waitForConfig(SYSTEM, preset)


def _shut_down(core: Any, config: Path, shutters: set[str]) -> None:
    """Unloading applies no preset. The core's `reset` does, but tells nobody if that fails."""
    try:
        try:
            _apply_preset(core, SHUTDOWN)
        finally:
            for shutter in shutters:
                if _reads_as_open(core, shutter):
                    core.setShutterOpen(shutter, False)
                    core.waitForDevice(shutter)
    except Exception as error:
        warn_light_may_be_on(
            f"The devices of {config.name} could not be shut down: {_one_line(error)}"
        )
    finally:
        core.unloadAllDevices()


def _reads_as_open(core: Any, shutter: str) -> bool:
    with suppress(Exception):  # it was confirmed shut, and the preset may have cut its power
        return core.getShutterOpen(shutter)
    return False


def _legible(answer: Any, config: Path) -> Any:
    """An adapter's own words may be in a Windows code page, whose bytes come as surrogates."""
    if isinstance(answer, tuple):
        return tuple(_legible(part, config) for part in answer)
    if isinstance(answer, str) and not answer.isascii():
        return text_of(answer.encode(errors="surrogateescape"), config)
    return answer


def _same(found: str, wanted: str) -> bool:
    with suppress(ValueError):  # numbers come back with four decimals, at the device's own steps
        return abs(float(found) - float(wanted)) <= 1e-4 + 0.01 * abs(float(wanted))
    return found == wanted


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split()) or type(error).__name__
