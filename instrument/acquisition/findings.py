"""Tries a bench's devices together, and says what would spoil a measurement."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from instrument.acquisition.camera_frames import (
    ceiling,
    is_lit,
    sample,
    saturated_share,
    take_frame,
    wrong_depth,
)
from instrument.acquisition.exposure import DARK_CURE, choose_exposure, missed_exposure
from instrument.acquisition.mask_supply import masks_for
from instrument.acquisition.review import LEAST_MASK_EFFECT, SLM_CURE
from instrument.acquisition.saturation import does_harm
from instrument.acquisition.settling import SETTLED, MaskPair
from instrument.bench import Bench
from instrument.devices import Devices
from instrument.errors import DeviceError, InstrumentError

EXPOSURE_SETTLE_MS = 250.0  # at least, since settle_ms is itself in doubt
DIM_LEVEL = 0.1  # of full scale
STRAY_SHARE = 0.25  # of the lit image


@dataclass(frozen=True)
class Finding:
    subject: str
    level: Literal["ok", "warning", "failed"]
    message: str


def examine(bench: Bench, devices: Devices) -> Iterator[Finding]:
    """Stops at a fault that makes the later tests meaningless. The light is left on."""
    yield from _identities(devices)
    if devices.light.state().selected is not None:
        devices.light.select(None)
    masks = list(masks_for(bench, devices.slm.state(), range(2)))
    settle_ms = max(bench.slm.settle_ms, EXPOSURE_SETTLE_MS)
    try:
        choose_exposure(
            devices,
            masks,
            settle_ms=settle_ms,
            exposure_ms=bench.camera.exposure_ms,
            allow_saturation=bench.camera.allow_saturation,
            average=bench.acquisition.average,
        )
    except DeviceError:
        raise
    except InstrumentError as error:
        yield Finding("image", "failed", str(error))
        return
    state = devices.camera.state()
    if miss := missed_exposure(bench.camera.exposure_ms, state):
        yield Finding("exposure", "warning", miss)
    devices.slm.show(masks[0], settle_ms)
    devices.light.switch(False)
    dark = take_frame(devices.camera, state)
    devices.light.switch(True)
    image = _image(devices, dark, bench.camera.allow_saturation)
    yield image
    if image.level != "failed":
        yield from _response(MaskPair(devices, masks, dark, bench.slm.settle_ms), bench)


def _identities(devices: Devices) -> Iterator[Finding]:
    camera, slm = devices.camera.state(), devices.slm.state()
    size = f"{camera.shape[1]} x {camera.shape[0]}, {camera.bit_depth} bits"
    yield Finding("camera", "ok", f"{camera.model}, serial {camera.serial}, {size}")
    yield Finding("slm", "ok", f"{slm.model}, {slm.shape[1]} x {slm.shape[0]}, {slm.levels} levels")
    yield Finding("light", "ok", devices.light.state().model)


def _image(devices: Devices, dark: np.ndarray, allow_saturation: bool) -> Finding:
    state = devices.camera.state()
    frame = take_frame(devices.camera, state)
    at = "" if state.exposure_ms is None else f" at {state.exposure_ms:g} ms"
    top = ceiling(frame, state)
    if fault := wrong_depth(top, state):
        return Finding("image", "failed", fault)
    saturated = saturated_share(frame, top)
    signal, level = sample(frame) - sample(dark), float(np.median(sample(dark)))
    bright = float(np.quantile(signal, 0.999)) / top
    if does_harm([frame], top, allow_saturation):
        cure = "Shorten exposure_ms, dim the source or lower the gain."
        message = f"The image is saturated{at}: {saturated:.1%} of its pixels. {cure}"
        return Finding("image", "failed", message)
    if not is_lit(frame, dark, state):
        if level > STRAY_SHARE * top:
            message = (
                "The image is as bright with the light off as on. Either the source is dark and "
                "this is room light, or the light's driver does not control the beam."
            )
        else:
            message = f"The image is dark{at}. {DARK_CURE} Then try a longer exposure_ms."
        return Finding("image", "failed", message)
    if level > DIM_LEVEL * top and level > STRAY_SHARE * signal.mean():
        message = (
            f"With the light off the camera still reads {level / top:.0%} of full scale. Shield it "
            "from room light, or lower its black level."
        )
        return Finding("image", "warning", message)
    message = f"Bright parts reach {bright:.0%} of full scale{at}."
    if saturated >= 0.001:
        message = f"{saturated:.1%} of the pixels saturate{at}, which does no harm."
    if bright < DIM_LEVEL:
        return Finding("image", "warning", f"{message} That is dim: lengthen exposure_ms.")
    return Finding("image", "ok", message)


def _response(pair: MaskPair, bench: Bench) -> Iterator[Finding]:
    if pair.effect < LEAST_MASK_EFFECT:
        yield Finding("masks", "failed", f"The SLM does not change the image. {SLM_CURE}")
        return
    yield Finding("masks", "ok", f"Another mask changes the image by {pair.effect:.0%}.")
    stated = bench.slm.settle_ms
    if pair.unrest > SETTLED:
        message = (
            f"The image still changes by {pair.unrest:.0%} after {pair.patience_ms:g} ms, so the "
            "settling time cannot be measured. Look for vibration, draughts or a moving object."
        )
        yield Finding("settling", "failed", message)
        return
    needed = pair.settling_ms(stated)
    message = f"The image settles within {needed:.0f} ms, and settle_ms is {stated:g}"
    if needed > stated:
        cure = f"which is too short. Set settle_ms = {10 * np.ceil(0.15 * needed):.0f} under [slm]."
        yield Finding("settling", "failed", f"{message}, {cure}")
    else:
        yield Finding("settling", "ok", f"{message}.")
