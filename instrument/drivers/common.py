"""What the drivers have in common: their options' base class and the checks of a request."""

import time
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from instrument.devices import Passband, SlmState
from instrument.errors import DeviceError

Grey = NDArray[np.uint8] | NDArray[np.uint16]


class DriverOptions(BaseModel):
    # Serial numbers are often typed without quotation marks.
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True
    )


class Filter(DriverOptions):
    centre_nm: float = Field(ge=100, le=20_000)
    width_nm: float = Field(gt=0)

    @property
    def passband(self) -> Passband:
        return Passband(self.centre_nm, self.width_nm)


def checked_grey(grey: Grey, slm: SlmState) -> Grey:
    """The image in the panel's own type. Display libraries crop, stretch and wrap in silence."""
    if grey.shape != slm.shape:
        raise DeviceError(
            f"The SLM has {slm.shape[0]} rows and {slm.shape[1]} columns, but the image has the "
            f"shape {grey.shape}. Make the masks for this panel."
        )
    fits_by_type = grey.dtype == np.uint8 and slm.levels >= 256
    if not fits_by_type and (
        grey.dtype.kind not in "ui" or grey.min() < 0 or grey.max() >= slm.levels
    ):
        raise DeviceError(
            f"The SLM shows whole grey levels from 0 to {slm.levels - 1}, but the image holds "
            f"{grey.dtype} values from {grey.min()} to {grey.max()}. Make the masks for this panel."
        )
    if slm.levels <= 256:
        return np.ascontiguousarray(grey, np.uint8)
    return np.ascontiguousarray(grey, np.uint16)


def check_passband(passband: Passband | None, offered: Collection[Passband], model: str) -> None:
    if passband is not None and passband not in offered:
        raise DeviceError(
            f"The {model} has no passband of {passband.width_nm:g} nm at {passband.centre_nm:g} "
            "nm. List it in the bench file's [light] table."
        )


def sleep_ms(duration_ms: float) -> None:
    time.sleep(max(duration_ms, 0) / 1000)
