"""Images that are grey in all but form."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from instrument.errors import InstrumentError

_LUMA = (0.299, 0.587, 0.114)


def to_grey(pixels: NDArray[Any], name: object, colour_to_grey: bool = False) -> NDArray[Any]:
    """Drop the colour axis, if any, of an image that is grey in all but form."""
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    if pixels.ndim == 2:
        return pixels
    colours = [pixels[..., index] for index in range(1 if pixels.shape[-1] < 3 else 3)]
    # Some SLMs listen to one colour of the video signal, so their images fill only that one.
    used = [colour for colour in colours if colour.any()] or colours
    if len(used) != 2 and all(np.array_equal(used[0], other) for other in used[1:]):
        return np.ascontiguousarray(used[0])
    if not colour_to_grey:
        raise InstrumentError(
            f"{name} is a colour image: its red, green and blue differ. Save it as greyscale, "
            "without a false-colour map."
        )
    grey = pixels[..., :3] @ np.array(_LUMA)
    return (grey if pixels.dtype.kind == "f" else grey.round()).astype(pixels.dtype)
