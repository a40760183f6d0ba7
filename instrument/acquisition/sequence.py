"""Fills a capture: darks, frames, the drift frame and the reference, whichever are missing."""

from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from instrument.acquisition import review
from instrument.acquisition.camera_frames import (
    Change,
    ceiling,
    compare,
    full_scale,
    saturated_share,
    take_frame,
)
from instrument.acquisition.exposure import TRIED_MASKS, choose_exposure, shorten_exposure
from instrument.acquisition.mask_supply import give_way, masks_for
from instrument.acquisition.mask_watch import MaskWatch
from instrument.acquisition.saturation import unsaturated_parts
from instrument.acquisition.specification import CaptureSpec, refuse_changes, require_same_devices
from instrument.capture import Capture, CaptureWriter, Description
from instrument.capture.description import now
from instrument.devices import Devices, settings_of
from instrument.driver_choice import is_own_driver
from instrument.errors import DeviceError
from instrument.masks import flat_grey
from instrument.safety import tell
from instrument.stopping import WorkerThreads

OnProgress = Callable[[str, int, int], None]  # stage, done, total

# Beyond these, frames from before and after a break are not of one scene.
RESUME_PATTERN_CHANGE = 0.2
RESUME_POWER_CHANGE = 0.2


def set_up(
    spec: CaptureSpec, devices: Devices, progress: OnProgress, brightening: float = 1.0
) -> None:
    """Set the exposure for a new capture, with room for a sample that gets that much brighter."""
    slm, camera = devices.slm.state(), spec.bench.camera
    tried = min(spec.masks, TRIED_MASKS) if camera.allow_saturation else spec.masks
    spec.flatness(slm.shape)
    _whole_spectrum(devices)

    def counted(mask: np.ndarray, done: int) -> np.ndarray:
        progress("Choosing the exposure", done, tried)
        return mask

    with closing(masks_for(spec.bench, slm, range(tried))) as masks:
        choose_exposure(
            devices,
            map(counted, masks, range(tried)),
            settle_ms=spec.bench.slm.settle_ms,
            exposure_ms=camera.exposure_ms,
            allow_saturation=camera.allow_saturation,
            average=spec.bench.acquisition.average,
            brightening=brightening,
        )


def begin(spec: CaptureSpec, devices: Devices, path: Path) -> CaptureWriter:
    layout = spec.layout(devices.camera.state(), devices.slm.state())
    return CaptureWriter.create(path, spec.describe(devices), layout, spec.calibration_arrays)


def set_as_recorded(recorded: Description, devices: Devices, path: Path) -> None:
    """Set the devices as they were for a capture, and refuse if they are not the same."""
    exposure_ms = recorded.camera.exposure_ms if recorded.camera else None
    if exposure_ms is not None:
        devices.camera.set_exposure(exposure_ms)
    _whole_spectrum(devices)
    require_same_devices(recorded, devices, path)


def _whole_spectrum(devices: Devices) -> None:
    if devices.light.state().selected is not None:
        devices.light.select(None)


class CaptureSequence:
    def __init__(
        self,
        spec: CaptureSpec,
        devices: Devices,
        writer: CaptureWriter,
        progress: OnProgress,
        retried_before: int = 0,
    ) -> None:
        assert writer.description.camera and writer.description.slm
        self._spec, self._devices, self._writer, self._progress = spec, devices, writer, progress
        self._camera, self._slm = writer.description.camera, writer.description.slm
        self._arrays = writer.arrays
        self._retried_before = retried_before  # frames of other captures, in the camera's count
        [unrecorded] = masks_for(spec.bench, self._slm, [spec.masks])
        self._watch = MaskWatch(self, self._camera, unrecorded)

    def restore(self) -> None:
        """Set the devices as they were, and refuse if they or the scene are not the same."""
        set_as_recorded(self._writer.description, self._devices, self._writer.path)
        frames, masks = self._arrays["frames"], self._arrays["masks"]
        finished = frames.records.keys() & masks.records.keys()
        if not frames.records and self._spec.bench.camera.exposure_ms == "auto":
            self._choose_exposure_again()
        # With only the reference to go, the object may rightly be out.
        if finished and (len(finished) < len(frames) or self._lacks("drift")):
            self._require_same_scene(max(finished))

    def borrow_darks(self, other: Capture) -> None:
        """In place of its own, for a light that nobody is there to switch off."""
        self._borrow(other, "darks")

    def borrow_reference(self, other: Capture) -> None:
        """In place of its own, for an object that must stay where it is."""
        self._writer.describe(reference_exposure_ms=other.description.reference_exposure_ms)
        self._borrow(other, "reference")
        self._borrow(other, "reference_dark")

    def _borrow(self, other: Capture, name: str) -> None:
        for index in self._arrays[name].missing if name in self._arrays else ():
            facts = other.arrays[name].records[index]
            self._arrays[name].write(index, other.arrays[name][index], facts)

    def complete(self, take_object_out: Callable[[], None]) -> Capture:
        if self._lacks("flatness") and (flatness := self._spec.flatness()) is not None:
            self._arrays["flatness"].write(0, flatness)
        self._writer.store_calibration(self._spec.calibration_arrays)
        self._record_darks()
        self._record_frames()
        if self._lacks("drift"):
            self._record_drift()
        exposure_ms = self._devices.camera.state().exposure_ms
        if self._lacks("reference") or self._lacks("reference_dark"):
            self.record_reference(take_object_out)
        if not self._spec.bench.light.by_hand:
            # Off before the capture is complete, after which --resume leaves the bench alone.
            with suppress(DeviceError):  # closing the bench tries again, and tells
                self._devices.light.switch(False)
        return self._finish(exposure_ms)

    def _choose_exposure_again(self) -> None:
        """What stopped the first frame, such as an SLM that was off, may have misled the search."""
        set_up(self._spec, self._devices, self._progress)
        self._camera = self._devices.camera.state()
        self._writer.describe(
            camera=self._camera, camera_settings=settings_of(self._devices.camera)
        )
        for name in {"darks", "dark"} & self._arrays.keys():
            self._arrays[name].records.clear()

    def _finish(self, exposure_ms: float | None) -> Capture:
        about, records = self._writer.description, self._arrays["frames"].records.values()
        top = full_scale(self._camera)
        retried = self._devices.camera.state().retried_frames - self._retried_before
        self._writer.describe(
            camera=replace(self._camera, retried_frames=retried),
            saturation=min(record.get("ceiling", top) for record in records),
            warnings=(*self._spec.warnings, *review.warnings_of(about, self._arrays, exposure_ms)),
            sample=self._spec.sample,
        )
        if count := self._watch.shown_again:
            tell(f"Warning: masks that the SLM did not take at first were sent again: {count}.")
        return self._writer.finish()

    def _lacks(self, name: str) -> bool:
        return name in self._arrays and bool(self._arrays[name].missing)

    def dark(self) -> np.ndarray | None:
        dark = self._arrays.get("dark")
        return dark[0] if dark and not dark.missing else None

    def show(self, grey: np.ndarray) -> None:
        self._devices.slm.show(grey, self._spec.bench.slm.settle_ms)

    def take(self) -> np.ndarray:
        frame = take_frame(self._devices.camera, self._camera, self._writer.description.average)
        self._devices.slm.state()  # which raises if its window went during the exposure
        return frame

    def require_light(self, on: bool) -> None:
        """Asked after a frame, since an interlock or a hand can change the light at any time."""
        if self._devices.light.state().on not in (on, None):
            raise DeviceError(
                f"The light went {'off' if on else 'on'} by itself, so the frame in hand was not "
                "kept. Check its interlock, its key and its cable."
            )

    def _take_twice(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        self._devices.light.switch(True)
        frames = self._watch.frame_of(self._arrays["masks"][index]), self.take()
        self.require_light(True)
        return frames

    def _change_since(self, index: int, again: np.ndarray, repeat: np.ndarray) -> Change:
        frames, dark = (self._arrays["frames"][index], again, repeat), self.dark()
        top = min(ceiling(frame, self._camera) for frame in frames)
        earlier, again, repeat = unsaturated_parts(frames, top, dark)
        return compare(earlier, again, repeat, dark)

    def _require_same_scene(self, index: int) -> None:
        change = self._change_since(index, *self._take_twice(index))
        changes = []
        if change.pattern > RESUME_PATTERN_CHANGE:
            changes.append(f"mask {index} gives another image, so the object or a part has moved")
        if abs(change.power) > RESUME_POWER_CHANGE:
            changes.append(f"the image's brightness differs by {change.power:+.0%}")
        refuse_changes(changes, self._writer.path)

    def _record_darks(self) -> None:
        if not (self._lacks("darks") or self._lacks("dark")):
            return
        darks = self._arrays["darks"]
        for index in darks.missing:
            self._progress("Darks", index, len(darks))
            self._devices.light.switch(False)
            frame = self.take()
            self.require_light(False)
            darks.write(index, frame, {"time": now()})
        self._writer.average_darks()

    def _record_frames(self) -> None:
        """While a mask settles, it and the frame before are stored. Only then is it exposed."""
        frames, masks = self._arrays["frames"], self._arrays["masks"]
        wanted = sorted({*frames.missing, *masks.missing})
        if not wanted:
            return
        self._devices.light.switch(True)
        self._watch.start()
        coming = masks_for(self._spec.bench, self._slm, wanted)
        with closing(coming), WorkerThreads(3) as workers:
            storing: list[Callable[[], None]] = []
            for index, mask in zip(wanted, coming, strict=True):
                storing.append(workers.start(self._store_mask, index, mask))
                self.show(mask)
                for wait in storing:
                    wait()
                self._progress("Frames", len(frames.records), len(frames))
                storing = [self._expose_and_store(index, mask, workers)]
            storing[0]()
        self._progress("Frames", len(frames), len(frames))

    def _store_mask(self, index: int, mask: np.ndarray) -> None:
        give_way(self._spec.bench)
        self._arrays["masks"].write(index, mask)

    def _expose_and_store(
        self, index: int, mask: np.ndarray, workers: WorkerThreads
    ) -> Callable[[], None]:
        frame, time = self._watch.take(mask), now()
        # A serial light is slow to answer, so it is asked meanwhile. A user's own driver is
        # called from this thread only.
        if is_own_driver(self._spec.bench.light.driver):
            self.require_light(True)
            confirm = None
        else:
            confirm = workers.start(self.require_light, True)

        def store() -> None:
            give_way(self._spec.bench)
            top = ceiling(frame, self._camera)
            facts = {"time": time, "ceiling": top, "saturated_share": saturated_share(frame, top)}
            self._arrays["frames"].write(index, frame, facts, confirm)

        return workers.start(store)

    def _record_drift(self) -> None:
        again, repeat = self._take_twice(0)
        frames, dark = self._arrays["frames"], self.dark()
        drift = asdict(self._change_since(0, again, repeat))
        if len(frames) > 1:
            drift["between_masks"] = compare(frames[-1], again, repeat, dark).pattern
        self._writer.describe(drift=drift)
        self._arrays["drift"].write(0, again, {"time": now()})

    def record_reference(self, take_object_out: Callable[[], None]) -> None:
        light = self._devices.light
        light.switch(False)
        take_object_out()
        self._progress("Reference", 0, 1)
        flat = flat_grey(0.0, self._slm)
        self.show(flat)
        # Without a dense object in it, the beam may be far brighter.
        exposure_ms = shorten_exposure(self._devices)
        self._watch.forget()
        frame = self._watch.frame_of(flat)
        self.require_light(True)
        light.switch(False)
        if "reference_dark" in self._arrays:
            count = len(self._arrays["darks"])
            total = sum(self.take().astype(np.float32) for _ in range(count))
            self._arrays["reference_dark"].write(0, np.asarray(total) / count)
        self._writer.describe(reference_exposure_ms=exposure_ms)
        self._arrays["reference"].write(0, frame, {"time": now()})
