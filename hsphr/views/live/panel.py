"""The devices' side of the live view.

One thread, the one that opened the devices, works them. The server's threads only leave requests
and pick up the latest snapshot, so no browser can hold the devices up.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hsphr.errors import HsphrError
from hsphr.views.live import patterns
from hsphr.views.live.logbook import Logbook
from instrument.bench import Bench
from instrument.bench.editing import save_exposure
from instrument.devices import Devices
from instrument.errors import DeviceError, InstrumentError
from instrument.masks import make_mask
from instrument.safety import warn_light_may_be_on
from instrument.stopping import StopAsked
from reconstruct.numerics.stacks import Array

MASK = "measurement mask"
PATTERNS = (*patterns.DRAWINGS, MASK)
SAVES = ("save_frame", "save_exposure")
SHORTEST_CYCLE_S = 0.05
LIGHT_POLL_S = 1.0
MOST_FAILURES = 3
AUTO_STEPS = 12
AUTO_FILL = 0.8


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class Pattern(Strict):
    name: str = "flat"
    grey: int = Field(default=0, ge=0)
    size_px: int = Field(default=8, ge=1, le=4096)


class PanelRequest(Strict):
    """Carried out in this order."""

    light: bool | None = None
    passband: int | None = Field(default=None, ge=-1)  # -1: the whole spectrum
    pattern: Pattern | None = None
    exposure_ms: float | Literal["auto"] | None = None
    save_exposure: Literal["current", "auto"] | None = None  # into the bench file
    save_frame: str | None = None  # the name of its sample
    stop: bool | None = None


@dataclass(frozen=True)
class Snapshot:
    number: int = 0
    frame: Array | None = None
    state: dict[str, Any] = field(default_factory=dict)


class Panel:
    def __init__(self, bench: Bench, devices: Devices, logbook: Logbook) -> None:
        self._bench, self._devices, self._logbook = bench, devices, logbook
        self._slm, self._camera = devices.slm.state(), devices.camera.state()
        self._light, self._light_read_at = devices.light.state(), time.monotonic()
        self._pattern = Pattern()
        self._lock = threading.Lock()
        self._waiting: dict[str, Any] = {"pattern": self._pattern}
        if bench.camera.exposure_ms != "auto" and self._camera.exposure_ms is not None:
            self._waiting["exposure_ms"] = bench.camera.exposure_ms
        self._auto_steps = 0
        self._fault = self._saved = ""
        self._stated_exposure = bench.camera.exposure_ms
        self._to_save: dict[str, Any] = {}
        self._asked_on = False
        self.snapshot = Snapshot()
        self._publish()

    def take_over(self, earlier: "Panel") -> None:
        """The view comes back as a job found it, but with the light off."""
        self.snapshot = replace(self.snapshot, number=earlier.snapshot.number)
        if earlier._slm == self._slm:
            self._waiting["pattern"] = self._pattern = earlier._pattern
            self._publish()  # the page fills its controls from the first state that it sees
        exposure_ms = earlier._camera.exposure_ms
        unedited = earlier._stated_exposure == self._stated_exposure
        if unedited and exposure_ms and self._camera.exposure_ms is not None:
            self._waiting["exposure_ms"] = exposure_ms

    @property
    def wants_stop(self) -> bool:
        """Whether to give up waiting for the source to warm up, or for an operator."""
        return bool(self._waiting.get("stop")) or self._waiting.get("light") is False

    def put_out(self) -> None:
        """From any thread. An operator who was never asked for light is not asked now."""
        if self._asked_on or self._light.on or self._waiting.get("light"):
            self.ask(PanelRequest(light=False))

    def ask(self, request: PanelRequest) -> None:
        """From any thread. A later request replaces a waiting one of the same kind."""
        self._check(request)
        with self._lock:
            self._waiting.update({name: value for name, value in request if value is not None})

    def _check(self, request: PanelRequest) -> None:
        pattern, exposure = request.pattern, request.exposure_ms
        if pattern and (pattern.name not in PATTERNS or pattern.grey >= self._slm.levels):
            raise ValueError(f"Choose a listed pattern, and a grey level under {self._slm.levels}.")
        if request.passband is not None and request.passband >= len(self._light.passbands):
            raise ValueError("The source has no such passband.")
        if self._camera.exposure_ms is None and (exposure is not None or request.save_exposure):
            raise ValueError("This camera has no exposure control.")
        if isinstance(exposure, float) and exposure <= 0:
            raise ValueError("The exposure must be above 0 ms.")

    def run(self) -> None:
        """Until it is asked to stop. A device that keeps failing ends it with its error."""
        failures = 0
        while True:
            began = time.monotonic()
            with self._lock:
                waiting, self._waiting = self._waiting, {}
            if waiting.get("stop"):
                return
            self._carry_out(waiting)
            try:
                self._look()
                failures = 0
            except DeviceError as error:
                failures += 1
                if failures >= MOST_FAILURES:
                    raise
                self._fault = str(error)
                self._publish()
            time.sleep(max(began + SHORTEST_CYCLE_S - time.monotonic(), 0))

    def _carry_out(self, waiting: dict[str, Any]) -> None:
        actions: dict[str, Callable[[Any], None]] = {
            "light": self._switch,
            "passband": self._select,
            "pattern": self._show,
            "exposure_ms": self._expose,
        }
        if waiting:
            self._fault = self._saved = ""
        self._to_save |= {name: waiting[name] for name in SAVES if name in waiting}
        for name in (name for name in actions if name in waiting):
            try:
                actions[name](waiting[name])
            except InstrumentError as error:
                self._fault = str(error)
            except StopAsked:
                pass  # the request that asked is carried out next
            self._publish()

    def _switch(self, on: bool) -> None:
        self._light = replace(self._light, on=None)
        self._publish(switching=True)
        self._asked_on = on or self._asked_on
        try:
            self._devices.light.switch(on)
        except DeviceError as error:
            if not on:
                warn_light_may_be_on(f"Switching it off could not be confirmed: {error}")
            raise
        self._asked_on = on
        self._read_light()

    def _select(self, index: int) -> None:
        self._publish(switching=True)
        self._devices.light.select(self._light.passbands[index] if index >= 0 else None)
        self._read_light()

    def _read_light(self) -> None:
        self._light = replace(self._light, on=None)  # unknown, should it fail to answer
        self._light = self._devices.light.state()
        self._light_read_at = time.monotonic()

    def _show(self, pattern: Pattern) -> None:
        bench = self._bench
        if pattern.name == MASK:
            kind, seed = bench.masks.kind, bench.masks.seed
            grey = make_mask(kind, 0, optics=bench.optics, slm=self._slm, seed=seed)
        else:
            grey = patterns.draw(pattern.name, pattern.grey, pattern.size_px, self._slm)
        self._devices.slm.show(grey, bench.slm.settle_ms)
        self._pattern = pattern

    def _expose(self, exposure_ms: float | str) -> None:
        self._auto_steps = 0
        if not isinstance(exposure_ms, str):
            self._devices.camera.set_exposure(exposure_ms)
            self._camera = self._devices.camera.state()
        elif self._light.on is False:
            raise InstrumentError("Switch the light on before choosing an exposure.")
        else:
            self._auto_steps = AUTO_STEPS

    def _look(self) -> None:
        if time.monotonic() - self._light_read_at > LIGHT_POLL_S:
            self._read_light()
        frame = self._devices.camera.grab()
        self._publish(frame)
        if self._auto_steps:
            self._step_exposure(frame)
        elif self._to_save:
            self._save(frame)

    def _save(self, frame: Array) -> None:
        """After a new frame, so that what is saved is of the settings that are recorded with it."""
        asked, self._to_save = self._to_save, {}
        try:
            if "save_frame" in asked:
                facts = {key: self.snapshot.state[key] for key in ("camera", "light", "pattern")}
                pitch_um = self._bench.camera.pixel_pitch_um
                path = self._logbook.save_frame(frame, pitch_um, asked["save_frame"], facts)
                self._saved = f"The frame is saved as {path}."
            if "save_exposure" in asked:
                self._save_exposure(asked["save_exposure"])
        except (InstrumentError, HsphrError) as error:
            self._fault = str(error)
        self._publish()

    def _save_exposure(self, which: str) -> None:
        exposure_ms: float | Literal["auto"] = "auto"
        if which == "current" and self._camera.exposure_ms:
            exposure_ms = float(f"{self._camera.exposure_ms:.6g}")
        save_exposure(self._bench.path, exposure_ms)
        self._stated_exposure = exposure_ms
        self._saved = f"The exposure is saved in {self._bench.path.name}."
        if exposure_ms != "auto" and self._pattern.name != MASK:
            self._saved += f" Masks give brighter spots: try it under the {MASK}."

    def _step_exposure(self, frame: Array) -> None:
        """One step for each frame, so that the picture and the light's switch stay alive."""
        steps, now = self._auto_steps - 1, self._camera.exposure_ms or 1.0
        fill = np.percentile(frame, 99.9) / (2**self._camera.bit_depth - 1)
        factor = 0.25 if fill >= 1 else AUTO_FILL / max(fill, 0.2)
        wanted = min(now * float(factor), max(now, 1000.0))
        self._auto_steps = 0
        if abs(wanted / now - 1) > 0.05:
            self._expose(wanted)
            self._auto_steps = steps

    def _publish(self, frame: Array | None = None, switching: bool = False) -> None:
        state = {
            "camera": asdict(self._camera),
            "slm": asdict(self._slm),
            "light": asdict(self._light),
            "pattern": self._pattern.model_dump(),
            "switching": switching,
            "fault": self._fault,
            "saved": self._saved,
            "stated_exposure_ms": self._stated_exposure,
            "allow_saturation": self._bench.camera.allow_saturation,
        }
        last = self.snapshot
        if frame is None:
            self.snapshot = Snapshot(last.number, last.frame, state)
        else:
            self.snapshot = Snapshot(last.number + 1, frame, state)
