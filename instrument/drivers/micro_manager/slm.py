"""An SLM of Micro-Manager's, at the 256 grey levels that its interface has."""

from instrument.devices import Setting, SlmState
from instrument.drivers.common import Grey, checked_grey, sleep_ms
from instrument.drivers.micro_manager.core import CoreLink, CoreOptions

# GenericSLM can invert an image, or draw it in one colour, of which the panel may read another.
PLAIN_PROPERTIES = {"Inversion": "Off", "MonochromeColor": "White"}


class MicroManagerSlm:
    class Options(CoreOptions):
        device: str | None = None

    def __init__(self, options: Options) -> None:
        self._core = core = CoreLink(options)
        with core.closed_on_failure():
            core.start_displays(options.device or core.getSLMDevice() or None)
            self._label = label = core.choose("SLM", "device", options.device, core.getSLMDevice())
            for name, value in PLAIN_PROPERTIES.items():
                if core.hasProperty(label, name):
                    core.set_property(label, name, value)
            shape = (core.getSLMHeight(label), core.getSLMWidth(label))
            self._state = SlmState(f"{label} (Micro-Manager)", shape)

    def state(self) -> SlmState:
        return self._state

    def read_settings(self) -> dict[str, Setting]:
        return self._core.properties_of(self._label)

    def show(self, grey: Grey, settle_ms: float) -> None:
        self._core.setSLMImage(self._label, checked_grey(grey, self._state))
        self._core.displaySLMImage(self._label)
        self._core.waitForDevice(self._label)
        sleep_ms(settle_ms)

    def close(self) -> None:
        self._core.close()
