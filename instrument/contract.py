"""What `instrument.devices` promises, as clauses that can be tried on any open bench.

The test suite holds every driver to them, and `hsphr check --report` a lab's own devices.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from instrument.acquisition.exposure import choose_exposure
from instrument.bench import Bench
from instrument.devices import Devices, LightSource, Passband
from instrument.errors import DeviceError
from instrument.masks import make_mask
from instrument.safety import needs_permission

CLOCK_TICK_MS = 16  # Windows'


class BrokenClauseError(Exception):
    """A device did not do as the contract says."""


class NotTriedError(Exception):
    """The clause cannot be tried on this bench."""


@dataclass(frozen=True)
class Trial:
    bench: Bench
    devices: Devices
    clock_ms: Callable[[], float] = lambda: 1000 * time.perf_counter()  # the SLM's


def a_frame_is_as_the_camera_describes_it(trial: Trial) -> None:
    state, frame = trial.devices.camera.state(), trial.devices.camera.grab()
    _require(state.model, "The camera has no model's name.")
    _require(frame.shape == tuple(state.shape), f"The frame is {frame.shape}, not {state.shape}.")
    _require(frame.dtype == np.uint16, f"The frame holds {frame.dtype}, not uint16.")
    _require(frame.max() < 2**state.bit_depth, f"{frame.max()} is beyond {state.bit_depth} bits.")


def a_frame_is_the_callers_to_keep(trial: Trial) -> None:
    frame = trial.devices.camera.grab()
    frame[:] = 7
    later = [trial.devices.camera.grab() for _ in range(5)]  # more than a producer has buffers
    shared = any(np.shares_memory(frame, other) for other in later)
    _require((frame == 7).all() and not shared, "A later frame used the memory of an earlier one.")


def exposure_is_the_nearest_offered_and_is_read_back(trial: Trial) -> None:
    camera = trial.devices.camera
    state = camera.state()
    if state.exposure_ms is None:
        _require_refusal(lambda: camera.set_exposure(5.0), "An exposure that it cannot set")
        return
    offered = state.exposure_range_ms
    exposures_ms: list[Any] = [2.345, np.float32(7.1), *([offered[0] / 2] if offered else [])]
    for asked in exposures_ms:
        found, read = camera.set_exposure(asked), camera.state().exposure_ms
        nearest = float(np.clip(asked, *(offered or (0, np.inf))))
        _require(found == read, f"It answered {found} ms, but reads {read} ms.")
        close = abs(found - nearest) <= max(0.02 * nearest, 0.1)
        _require(close, f"Asked for {asked:g} ms, it took {found:g} ms, not {nearest:g} ms.")
        again = camera.set_exposure(found)
        _require(again == found, f"Asked for its own {found} ms, it took {again} ms.")
        _require(camera.grab().shape == tuple(state.shape), "The frame's shape changed.")
    camera.set_exposure(state.exposure_ms)


def the_slm_takes_its_whole_range_and_waits_for_it_to_settle(trial: Trial) -> None:
    state = trial.devices.slm.state()
    dtype = np.uint8 if state.levels <= 256 else np.uint16
    # Strided and read-only, as a view into a capture is.
    grey: np.ndarray = np.broadcast_to(dtype(state.levels - 1), state.shape)
    started = trial.clock_ms()
    trial.devices.slm.show(grey, 60)
    waited = trial.clock_ms() - started
    _require(waited >= 60 - CLOCK_TICK_MS, f"Asked to settle for 60 ms, it took {waited:.0f} ms.")


def the_slm_refuses_what_it_cannot_show_exactly(trial: Trial) -> None:
    slm = trial.devices.slm
    (rows, columns), levels = slm.state().shape, slm.state().levels
    wrong: dict[str, np.ndarray] = {
        "A column too few": np.zeros((rows, columns - 1), np.uint8),
        "A row too many": np.zeros((rows + 1, columns), np.uint8),
        "Half a grey level": np.full((rows, columns), 0.5),
    }
    if levels < 2**16:
        wrong["A level beyond its last"] = np.full((rows, columns), levels, np.uint16)
    for what, grey in wrong.items():
        _require_refusal(partial(slm.show, grey, 0), what)
    slm.show(np.zeros((rows, columns), np.uint8), 0)


def a_passband_that_is_not_offered_is_refused(trial: Trial) -> None:
    _require_refusal(lambda: trial.devices.light.select(Passband(123.0, 4.0)), "123 nm")


def switching_sets_the_light_rather_than_toggling_it(trial: Trial) -> None:
    with _light_of(trial) as light:
        for on in (False, False, True, True, False):
            light.switch(on)
            _require(light.state().on in (on, None), f"Switched to {on}, it reads {not on}.")


def selecting_a_passband_does_not_switch_the_light(trial: Trial) -> None:
    with _light_of(trial) as light:
        for on in (False, True):
            light.switch(on)
            for passband in (*light.state().passbands, None):
                light.select(passband)
                state = light.state()
                _require(state.selected == passband, f"For {passband}, it has {state.selected}.")
                _require(state.on in (on, None), f"Selecting {passband} switched the light.")


def every_frame_belongs_to_the_mask_shown_before_it(trial: Trial) -> None:
    bench, camera, slm = trial.bench, trial.devices.camera, trial.devices.slm
    masks = [make_mask("smooth", n, optics=bench.optics, slm=slm.state()) for n in range(3)]

    def frame_of(index: int, grabs: int) -> np.ndarray:
        slm.show(masks[index], bench.slm.settle_ms)
        return [camera.grab() for _ in range(grabs)][-1].astype(np.float32)

    with _light_of(trial) as light:
        exposure_ms, settle_ms = bench.camera.exposure_ms, bench.slm.settle_ms
        choose_exposure(trial.devices, masks, settle_ms=settle_ms, exposure_ms=exposure_ms)
        known = [frame_of(index, grabs=5) for index in range(3)]  # by then none is an old frame
        for index in (0, 2, 1, 2, 0, 1):
            frame = frame_of(index, grabs=1)
            distances = np.array([np.std(frame - other) for other in known])
            _require(
                distances[index] < 0.5 * np.delete(distances, index).min(),
                f"A frame of mask {index} differs from those of masks 0, 1 and 2 by "
                f"{', '.join(f'{distance:.3g}' for distance in distances)} counts rms.",
            )
        light.switch(False)
        dark = camera.grab().mean()
        _require(dark < frame.mean() - 0.1 * frame.std(), "With the light off it is as bright.")


def a_closed_camera_or_slm_refuses_work_and_may_be_closed_again(trial: Trial) -> None:
    camera, slm = trial.devices.camera, trial.devices.slm
    grey = np.zeros(slm.state().shape, np.uint8)
    for device in (camera, slm, camera, slm):
        device.close()
    _require_refusal(camera.grab, "Asking a closed camera for a frame")
    _require_refusal(lambda: slm.show(grey, 0), "An image for a closed SLM")


CLAUSES: tuple[Callable[[Trial], None], ...] = (
    a_frame_is_as_the_camera_describes_it,
    a_frame_is_the_callers_to_keep,
    exposure_is_the_nearest_offered_and_is_read_back,
    the_slm_takes_its_whole_range_and_waits_for_it_to_settle,
    the_slm_refuses_what_it_cannot_show_exactly,
    a_passband_that_is_not_offered_is_refused,
    switching_sets_the_light_rather_than_toggling_it,
    selecting_a_passband_does_not_switch_the_light,
    every_frame_belongs_to_the_mask_shown_before_it,
    a_closed_camera_or_slm_refuses_work_and_may_be_closed_again,  # last: it spends the devices
)


@contextmanager
def _light_of(trial: Trial) -> Iterator[LightSource]:
    if needs_permission(trial.bench) and not trial.bench.light.allow_emission:
        raise NotTriedError("The bench file does not allow emission.")
    light = trial.devices.light
    try:
        yield light
    finally:
        light.switch(False)
    light.select(None)


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise BrokenClauseError(otherwise)


def _require_refusal(call: Callable[[], object], what: str) -> None:
    try:
        call()
    except DeviceError:
        return
    raise BrokenClauseError(f"{what} was not refused.")
