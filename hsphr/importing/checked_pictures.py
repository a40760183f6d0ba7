"""Pictures of one size and type, checked as they are read."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hsphr.errors import HsphrError
from hsphr.files.frame_checks import looks_like_grey_levels
from hsphr.files.limits import check_stack_size
from hsphr.importing.pictures import Picture
from reconstruct.numerics.stacks import Array

_MOST_LEVELS = 2**16


class Series:
    def __init__(self, pictures: list[Picture], like: "Series | None" = None) -> None:
        """All must match the first picture, or that of `like`."""
        self.pictures = pictures
        self.first: Picture = like.first if like else pictures[0]
        image = self.first.read()
        self.shape = (len(pictures), *image.shape)
        self.stored_dtype = image.dtype
        self.dtype: Any = image.dtype
        self.full_scale = 1  # which is read as 1
        self.highest = -np.inf  # of what has been read
        check_stack_size(self.shape, self.first.label)

    def __iter__(self) -> Iterator[Array]:
        images = (image.astype(self.dtype) for _, image in self.as_stored())
        return images if self.full_scale == 1 else (image / self.full_scale for image in images)

    def as_stored(self) -> Iterator[tuple[Picture, Array]]:
        for picture in self.pictures:
            image = picture.read()
            self._check(picture, image)
            self.highest = max(self.highest, float(image.max()))
            yield picture, image

    def _check(self, picture: Picture, image: Array) -> None:
        if image.shape != self.shape[1:]:
            raise HsphrError(
                f"{picture.label} is {image.shape[1]} x {image.shape[0]} pixels, but "
                f"{self.first.label} is {self.shape[2]} x {self.shape[1]}. Leave out the one that "
                "does not belong."
            )
        if bad := np.count_nonzero(~(np.abs(image) <= np.finfo(np.float32).max)):
            raise HsphrError(
                f"{picture.label} holds NaN or infinity in {bad} pixels. Replace them with "
                "numbers, or leave that image out."
            )
        # A mean of darks may be float; but 8-bit beside 16-bit files are on different scales.
        if image.dtype != self.stored_dtype and image.dtype.kind == self.stored_dtype.kind == "u":
            raise HsphrError(
                f"{picture.label} is {8 * image.itemsize}-bit, but {self.first.label} is "
                f"{8 * self.stored_dtype.itemsize}-bit. Save them all alike."
            )
        if image.dtype.kind == "f" and np.dtype(self.dtype).kind != "f" and np.any(image % 1):
            raise HsphrError(
                f"{picture.label} holds fractions, but {self.first.label} whole numbers. Save "
                "them all alike."
            )


def camera_series(pictures: list[Picture], like: Series | None = None) -> Series:
    series = Series(pictures, like)
    counts = series.stored_dtype in (np.uint8, np.uint16) and not like
    series.dtype = np.uint16 if counts else np.float32
    return series


def phase_series(pictures: list[Picture]) -> Series:
    series = Series(pictures)
    for picture, image in series.as_stored():
        if image.dtype.kind != "f" or looks_like_grey_levels(image):
            raise HsphrError(
                f"{picture.label} holds whole numbers up to {image.max():g}, which look like grey "
                "levels and not radians. Give it as --slm-images."
            )
    series.dtype = np.float32
    return series


def amplitude_series(pictures: list[Picture], notes: list[str]) -> Series:
    """Whole numbers are grey levels, of which the top one lets all the light through."""
    series, whole = Series(pictures), True
    for picture, image in series.as_stored():
        whole &= not np.any(image % 1)
        if image.min() < 0 or not image.any():
            raise HsphrError(
                f"{picture.label} runs from {image.min():g} to {image.max():g}. An amplitude is "
                "never negative, and lets some light through: give a sign as a phase of pi, and "
                "frames without light as --darks."
            )
    if whole and series.highest > 1:
        series.full_scale = max(256, 2 ** int(series.highest).bit_length()) - 1
        notes.append(f"In --mask-amplitude, grey {series.full_scale} is taken as amplitude 1.")
    series.dtype = np.float32
    return series


def grey_series(
    pictures: list[Picture], levels: int | None, notes: list[str]
) -> tuple[Series, int]:
    """Also the number of grey levels that the SLM has."""
    series = Series(pictures)
    if series.stored_dtype == np.uint8 and levels is None:
        return series, 256
    for picture, image in series.as_stored():
        if image.min() < 0 or np.any(image % 1):
            raise HsphrError(
                f"{picture.label} runs from {image.min():g} to {image.max():g}, and is not whole "
                "grey levels. Give phases in radians as --mask-phase-rad."
            )
        if image.max() >= (levels or _MOST_LEVELS):
            raise HsphrError(
                f"{picture.label} reaches {image.max():g}, but an SLM of {levels or _MOST_LEVELS} "
                "grey levels stops one short of that. Check the images and --slm-levels."
            )
    if levels is None:
        levels = max(256, 2 ** int(series.highest).bit_length())
        notes.append(
            f"Grey levels reach {series.highest:g}, so the SLM is taken to have {levels}; "
            "--slm-levels overrides that."
        )
    series.dtype = np.uint8 if levels <= 256 else np.uint16
    return series, levels
